//! A list or a table, as people type it or a spreadsheet saves it.
//!
//! It can start with Excel's `sep=` line, a title, and a row of headings. With headings it is CSV. Without them, each line is
//! taken whole, since it can as well be from a Postfix map, or pasted from a mail program.

use crate::{decoded, without_comment};

const SEPARATORS: [char; 4] = ['\t', ';', ',', '|'];
const MAX_TITLE_LINES: usize = 10;

/// How to know the columns that are wanted, by words in their headings.
pub struct Columns {
    /// The first of these that any heading has decides.
    pub choices: &'static [&'static [&'static str]],
    /// A heading with one of these is of something else, as "Sender name" is.
    pub others: &'static [&'static str],
}

impl Columns {
    pub fn excludes(&self, heading: &str) -> bool {
        self.others.iter().any(|word| has_word(heading, word))
    }
}

pub struct Table<'a> {
    /// In lower case.
    headings: Option<Row>,
    separator: char,
    body: &'a str,
    first_line: u64,
}

pub struct Row {
    pub line: u64,
    pub cells: Vec<String>,
}

impl Row {
    /// Spreadsheets do not quote a cell such as `#12`, so that is no comment.
    fn is_blank(&self) -> bool {
        let is_comment = |text: &str| text.starts_with(' ') || self.cells.len() == 1 || has_value(text);
        self.cells[0].strip_prefix('#').is_some_and(is_comment) || self.cells.concat().trim_matches('\u{1a}').is_empty()
    }

    /// Whether it has text beyond the last of these headings, as when a cell has a separator and no quotes.
    pub fn is_wider_than(&self, headings: &Self) -> bool {
        self.cells.iter().skip(headings.cells.len()).any(|cell| !cell.is_empty())
    }

    /// Empty if the row is too short to have it.
    pub fn cell(&self, column: usize) -> Result<&str, String> {
        decoded(self.cells.get(column).map_or("", |cell| without_comment(cell))).map_err(|cause| cause.to_string())
    }
}

fn is_blank(line: &str) -> bool {
    // A column of row numbers can have the heading `#`.
    let is_comment = line.trim_start().strip_prefix('#').is_some_and(|rest| !rest.starts_with(SEPARATORS));
    is_comment || line.trim_matches([' ', '\t', ',', ';', '"', '\n', '\u{1a}']).is_empty()
}

/// Whether it has an address, or starts a cell with a domain or a network. No title or heading does.
fn has_value(line: &str) -> bool {
    let is_value = |word: &str| {
        let word = word.trim_matches(['"', '.', ':']);
        let is_date = word.matches('.').count() < 3 && word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        word.contains(['.', ':']) && !is_date
    };
    line.contains('@') || line.split(SEPARATORS).filter_map(|cell| cell.split_whitespace().next()).any(is_value)
}

/// A short word, such as "to", must stand alone. A longer one can be part of another, as in `EmailAddresses`.
fn has_word(heading: &str, word: &str) -> bool {
    match word.len() {
        ..=3 => heading.split(|character: char| !character.is_alphabetic()).any(|own| own == word),
        _ => heading.contains(word),
    }
}

fn reader(text: &str, separator: char) -> csv::Reader<&[u8]> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(separator as u8);
    builder.from_reader(text.as_bytes())
}

impl<'a> Table<'a> {
    /// Its headings are the last line before any value that names a wanted column, and that `is_entry` does not claim.
    pub fn of(text: &'a str, wanted: &Columns, is_entry: impl Fn(&str) -> bool) -> Self {
        let first = text.split_inclusive('\n').next().unwrap_or_default();
        let declared = SEPARATORS.into_iter().find(|separator| {
            first.trim_matches(['"', '\n']).to_ascii_lowercase().starts_with(&format!("sep={separator}"))
        });
        let mut end = if declared.is_some() { first.len() } else { 0 };
        let first_line = 1 + u64::from(declared.is_some());
        let mut table = Self { headings: None, separator: ',', body: &text[end..], first_line };
        let mut titles = 0;
        for (line, number) in text[end..].split_inclusive('\n').zip(first_line..) {
            end += line.len();
            if is_blank(line) {
                continue;
            }
            let line = without_comment(line.trim_end_matches('\n'));
            titles += 1;
            if titles > MAX_TITLE_LINES || has_value(line) || is_entry(line.trim()) {
                break;
            }
            let lower = line.to_lowercase();
            if wanted.choices.concat().iter().any(|word| has_word(&lower, word)) {
                let separator = declared.or(SEPARATORS.into_iter().find(|one| line.contains(*one))).unwrap_or(',');
                let record = reader(&lower, separator).into_records().next().and_then(Result::ok).unwrap_or_default();
                let headings = Row { line: number, cells: record.iter().map(|cell| cell.trim().to_owned()).collect() };
                table = Self { headings: Some(headings), separator, body: &text[end..], first_line: number + 1 };
            }
        }
        table
    }

    pub fn headings(&self) -> Option<&Row> {
        self.headings.as_ref()
    }

    pub fn columns(&self, wanted: &Columns) -> Vec<usize> {
        let headings = self.headings.as_ref().map_or(&[][..], |row| &row.cells);
        let named = |words: &&[&str]| {
            let is_wanted =
                |heading: &str| words.iter().any(|word| has_word(heading, word)) && !wanted.excludes(heading);
            Vec::from_iter((0..headings.len()).filter(|column| is_wanted(&headings[*column])))
        };
        wanted.choices.iter().map(named).find(|columns| !columns.is_empty()).unwrap_or_default()
    }

    /// For one with no columns: each line and its number, without any comment.
    pub fn lines(&self) -> impl Iterator<Item = (u64, &'a str)> {
        let lines = (self.first_line..).zip(self.body.lines()).filter(|(_, line)| !is_blank(line));
        lines.map(|(number, line)| (number, without_comment(line)))
    }

    /// For one with headings. A cell can have several lines, as an address book's notes do.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row, String>> {
        let rows = reader(self.body, self.separator).into_records().map(move |record| {
            let record = record.map_err(|cause| cause.to_string())?;
            // That is where the row before it ended.
            let (byte, line) = record.position().map_or((0, 1), |position| (position.byte(), position.line()));
            let lines = || self.body[byte as usize..].lines();
            let skipped = lines().take_while(|line| line.is_empty()).count();
            let line = self.first_line + line - 1 + skipped as u64;
            let more_lines = record.as_slice().matches('\n').count();
            let quotes = lines().skip(skipped).take(1 + more_lines).map(|line| line.matches('"').count());
            if more_lines > 0 && !quotes.sum::<usize>().is_multiple_of(2) {
                return Err(format!("line {line}: a quotation mark is not closed"));
            }
            Ok(Row { line, cells: record.iter().map(|cell| cell.trim().to_owned()).collect() })
        });
        rows.filter(|row| !row.as_ref().is_ok_and(Row::is_blank))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAIL: Columns = Columns { choices: &[&["mail"]], others: &["type"] };

    fn read(text: &str) -> Result<Vec<(u64, String)>, String> {
        let table = Table::of(text, &MAIL, |_| false);
        let column = table.columns(&MAIL)[0];
        table.rows().map(|row| row.and_then(|row| Ok((row.line, row.cell(column)?.to_owned())))).collect()
    }

    #[test]
    fn a_cell_is_found_with_its_line_however_the_table_was_saved() {
        for (text, line) in [
            ("Name,Email\nAnn,a@x.example", 2),
            ("sep=;\nName, first;Email\n\n;\n# note\nAnn;a@x.example # hers", 6),
            ("Our mail users, 01.12.2026\n\nE-mail type\tE-mail\nSMTP\t\"a@x.example\"\n\u{1a}", 4),
            ("#|Email\n#12|a@x.example\n#b@y.example|c@z.example", 2),
            ("Notes,Email\n\"one\nb@y.example\",a@x.example\n", 2),
            ("Email,Notes\na@x.example,\"one\ntwo\"\n", 2),
        ] {
            assert_eq!(read(text), Ok(vec![(line, "a@x.example".into())]), "{text}");
        }
    }

    #[test]
    fn an_open_quote_does_not_swallow_the_rest() {
        for text in
            ["Name,Email\n\"Ann,a@x.example\nBob,b@x.example\n", "Email,Name\na@x.example,\"Ann\nb@x.example,Bob\n"]
        {
            assert_eq!(read(text), Err("line 2: a quotation mark is not closed".into()));
        }
    }

    #[test]
    fn any_text_is_read_without_a_panic() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["mail", "sep=", ";", ",", "\"", "\n", " #", "\u{e9}", "@", "."];
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(..12)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let table = Table::of(&text, &MAIL, |_| false);
            let last = text.lines().count() as u64;
            assert!(
                table
                    .rows()
                    .flatten()
                    .map(|row| row.line)
                    .chain(table.lines().map(|(line, _)| line))
                    .all(|line| line <= last),
                "{text:?}"
            );
        }
    }
}
