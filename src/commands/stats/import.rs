//! `stats import`: other sites' daily and monthly lines.

mod sources;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow, ensure};
use siftline_records::{Counts, Day, Domain, Tally, TallySource, Topic};
use siftline_textfile::{Columns, Row, Table};

use self::sources::{Days, Sources};

use crate::commands::orders;
use crate::config::Config;
use crate::terminal::Batch;

const MAX_FILE_BYTES: u64 = 256 << 20;
const COLUMNS: [Columns; 5] = [
    Columns { choices: &[&["domain"]], others: &[] },
    Columns { choices: &[&["day", "date"], &["month"]], others: &[] },
    Columns { choices: &[&["ok"], &["ham"]], others: &[] },
    Columns { choices: &[&["spam"]], others: &[] },
    Columns { choices: &[&["virus"]], others: &[] },
];

/// A domain, a day, and whether it stands for that day's month.
type Period = (Domain, Day, bool);

/// Each line, with its number, in the form that `stats` prints by default.
fn lines(text: &str) -> Result<Vec<(u64, String)>> {
    let table = Table::of(text, &COLUMNS[0], |_| false);
    let Some(headings) = table.headings() else {
        // Files that were joined end to end can each have had a byte order mark.
        let plain = |line: &str| line.trim().trim_matches(['\u{feff}', '\u{1a}']).replace([',', ';', '\t'], ":");
        return Ok(table.lines().map(|(number, line)| (number, plain(line))).collect());
    };
    let column = |wanted: &Columns| match table.columns(wanted)[..] {
        [column] => Ok(column),
        _ => Err(anyhow!("line {}: just one column must have the heading {:?}", headings.line, wanted.choices[0][0])),
    };
    let columns = COLUMNS.iter().map(column).collect::<Result<Vec<_>>>()?;
    let line = |row: Row| {
        if row.is_wider_than(headings) {
            return Err(format!("line {}: it has more cells than there are headings", row.line));
        }
        let cells = columns.iter().map(|column| row.cell(*column)).collect::<Result<Vec<_>, _>>();
        Ok((row.line, cells.map_err(|cause| format!("line {}: {cause}", row.line))?.join(":")))
    };
    // Joined files each have their headings.
    let is_heading = |row: &Row| {
        row.cells
            .iter()
            .map(|cell| cell.trim_start_matches('\u{feff}').to_lowercase())
            .eq(headings.cells.iter().cloned())
    };
    let rows = table.rows().filter(|row| !row.as_ref().is_ok_and(is_heading));
    rows.map(|row| row.and_then(line).map_err(Error::msg)).collect()
}

/// Lines for one domain and period are added together. One bad line refuses the file.
fn read(path: &Path, has_site: bool) -> Result<BTreeMap<Period, Counts>> {
    let text = siftline_textfile::read_text(path, "a file of counts", MAX_FILE_BYTES)?;
    let mut sums = BTreeMap::new();
    for (number, line) in lines(&text)? {
        let Tally { domain, day, counts, source } = line.parse().with_context(|| format!("line {number}"))?;
        let is_month = matches!(source, TallySource::ImportedMonth(_));
        ensure!(has_site || !is_month, "line {number}: a month needs --site, so that its days are not counted again");
        *sums.entry((domain, day, is_month)).or_default() += counts;
    }
    ensure!(!sums.is_empty(), "it has no counts");
    Ok(sums)
}

/// A file's lines, and whose they are.
fn identified(file: &Path, site: Option<&str>, known: &Sources) -> Result<(BTreeMap<Period, Counts>, String)> {
    let sums = read(file, site.is_some())?;
    let source = site.map_or_else(|| known.of(&days(&sums)), |site| Ok(format!("site {site}")))?;
    Ok((sums, source))
}

fn days(sums: &BTreeMap<Period, Counts>) -> Days {
    sums.iter().map(|((domain, day, _), counts)| ((domain.clone(), *day), *counts)).collect()
}

pub(super) fn run(config: &Config, site: Option<&str>, removes: bool, files: &[PathBuf]) -> Result<()> {
    let mut batch = Batch::new(None);
    let mut known = if site.is_none() { Sources::read(config)? } else { Sources::default() };
    for file in files {
        let read = identified(file, site, &known).map_err(|cause| format!("{}: {cause:#}", file.display()));
        let Some((mut sums, source)) = batch.usable(read) else { continue };
        if removes {
            sums.values_mut().for_each(|counts| *counts = Counts::default());
        }
        known.note(&source, days(&sums));
        let total = sums.len() as u64;
        let records = sums.into_iter().map(|((domain, day, is_month), counts)| {
            let kind = if is_month { TallySource::ImportedMonth } else { TallySource::Import };
            Tally { domain, day, counts, source: kind(source.clone()) }.to_record()
        });
        orders::tell(orders::send(config, Topic::Tallies, records)?, |new| match removes {
            true => format!("{}: {new} removed, {} not known", file.display(), total - new),
            false => format!("{}: {new} imported, {} already known", file.display(), total - new),
        })?;
    }
    batch.finish(None)
}
