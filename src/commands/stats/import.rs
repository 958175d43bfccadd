//! `stats import`: other sites' daily and monthly lines.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use siftline_records::{Counts, Day, Domain, Tally, TallySource, Topic};
use xxhash_rust::xxh3::Xxh3;

use crate::commands::orders;
use crate::config::Config;
use crate::terminal::Batch;

const MAX_FILE_BYTES: u64 = 256 << 20;

/// A domain, a day, and whether it stands for that day's month.
type Period = (Domain, Day, bool);

/// Lines for one domain and period are added together. One bad line refuses the file.
fn read(path: &Path, has_site: bool) -> Result<BTreeMap<Period, Counts>> {
    let text = siftline_textfile::read_text(path, "a file of counts", MAX_FILE_BYTES)?;
    let mut sums = BTreeMap::new();
    for (line, number) in text.lines().zip(1..) {
        // Files that were joined end to end can each have had a byte order mark.
        let line =
            line.trim_matches(|character: char| character.is_whitespace() || "\u{feff}\u{1a}".contains(character));
        if !line.is_empty() && !line.starts_with('#') {
            let Tally { domain, day, counts, source } = line.parse().with_context(|| format!("line {number}"))?;
            let is_month = matches!(source, TallySource::ImportedMonth(_));
            ensure!(
                has_site || !is_month,
                "line {number}: a month needs --site, so that its days are not counted again"
            );
            *sums.entry((domain, day, is_month)).or_default() += counts;
        }
    }
    ensure!(!sums.is_empty(), "it has no counts");
    Ok(sums)
}

pub(super) fn run(config: &Config, site: Option<&str>, files: &[PathBuf]) -> Result<()> {
    let mut batch = Batch::new(None);
    for file in files {
        let Some(sums) =
            batch.usable(read(file, site.is_some()).map_err(|cause| format!("{}: {cause:#}", file.display())))
        else {
            continue;
        };
        // A file is known by what it says, so its name, order and encoding do not matter.
        let mut content = Xxh3::new();
        for ((domain, day, _), Counts { ok, spam, virus }) in &sums {
            content.update(format!("{domain}:{day}:{ok}:{spam}:{virus}\n").as_bytes());
        }
        let source = site.map_or_else(|| format!("file {:032x}", content.digest128()), |site| format!("site {site}"));
        let total = sums.len() as u64;
        let records = sums.into_iter().map(|((domain, day, is_month), counts)| {
            let kind = if is_month { TallySource::ImportedMonth } else { TallySource::Import };
            Tally { domain, day, counts, source: kind(source.clone()) }.to_record()
        });
        orders::tell(orders::send(config, Topic::Tallies, records)?, |new| {
            format!("{}: {new} imported, {} already known", file.display(), total - new)
        })?;
    }
    batch.finish(None)
}
