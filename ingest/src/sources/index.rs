//! An INDEX: `ham|spam PATH [REPORTER]` lines, with paths relative to it.

use std::path::Path;

use siftline_records::Label;
use siftline_textfile::{decoded, lines, read_text};

use super::entry::{BadInput, Entry};

const MAX_INDEX_BYTES: u64 = 1 << 30;

#[derive(Debug)]
pub struct Row {
    pub label: Label,
    /// Named as the index names it.
    pub entry: Entry,
    pub reporter: Option<String>,
}

/// Blank lines and `#` comments are skipped. A bad line is an error in its place.
pub fn read_index(path: &Path) -> Result<Vec<Result<Row, BadInput>>, BadInput> {
    let text = read_text(path, "an index", MAX_INDEX_BYTES).map_err(|cause| BadInput::new(path.display(), cause))?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let read = |(number, line)| {
        let bad = |cause: &str| BadInput::new(format!("{}:{number}", path.display()), cause);
        let line = decoded(line).map_err(|cause| bad(&cause.to_string()))?;
        row(line, folder).ok_or_else(|| bad("expected `ham PATH` or `spam PATH`"))
    };
    let rows = Vec::from_iter(lines(&text).map(read));
    match rows.iter().any(Result::is_ok) {
        true => Ok(rows),
        false => {
            Err(rows.into_iter().find_map(Result::err).unwrap_or(BadInput::new(path.display(), "it lists no messages")))
        }
    }
}

fn row(line: &str, folder: &Path) -> Option<Row> {
    let (word, rest) = line.split_once(char::is_whitespace)?;
    let label = [Label::Ham, Label::Spam].into_iter().find(|label| label.to_string().eq_ignore_ascii_case(word))?;
    let rest = rest.trim_start();
    // A path may have spaces, so the last word is a reporter only if the whole is not a file.
    let is_reporter =
        |path: &str, last: &str| !folder.join(rest).exists() && (last.contains('@') || folder.join(path).is_file());
    let (name, reporter) = match rest.rsplit_once(char::is_whitespace) {
        Some((path, last)) if is_reporter(path.trim_end(), last) => (path.trim_end(), Some(last.to_owned())),
        _ => (rest, None),
    };
    Some(Row { label, entry: Entry::file(name.to_owned(), folder.join(name)), reporter })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_reads_as_people_save_it() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("café menu.eml"), "Subject: a\n").unwrap();
        let index = b"# caf\xe9\r\n\r\nHAM\tcaf\xc3\xa9 menu.eml \r\nSpam  caf\xc3\xa9 menu.eml ann@example.org\r\njunk x\r\nham caf\xe9";
        std::fs::write(folder.path().join("index"), index).unwrap();

        let mut rows = read_index(&folder.path().join("index")).unwrap();
        assert!(rows.pop().unwrap().unwrap_err().to_string().contains("index:6: it has bytes that are not UTF-8"));
        assert!(rows.pop().unwrap().unwrap_err().to_string().ends_with("index:5: expected `ham PATH` or `spam PATH`"));
        let read = |row: Row| (row.label, row.entry.read(bytesize::ByteSize::kb(1)).unwrap().0, row.reporter);
        let rows: Vec<_> = rows.into_iter().map(Result::unwrap).map(read).collect();
        let name = "café menu.eml".to_owned();
        assert_eq!(rows, [(Label::Ham, name.clone(), None), (Label::Spam, name, Some("ann@example.org".into()))]);
    }
}
