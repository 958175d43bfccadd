//! Tells whose counts a file has, where no `--site` says so.
//!
//! Files of several sites are to be added up, and a site's file that has grown is not to be counted twice. Only the lines
//! can tell which a file is.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use siftline_records::{Binary, Counts, Day, Domain, Topic};
use xxhash_rust::xxh3::Xxh3;

use crate::backend;
use crate::config::Config;

const UNNAMED: &str = "file ";

pub(super) type Days = BTreeMap<(Domain, Day), Counts>;

/// What each file has given so far.
#[derive(Default)]
pub(super) struct Sources(BTreeMap<String, Days>);

#[derive(Debug, PartialEq)]
enum Relation {
    Unrelated,
    /// It has the same counts, except that the earlier one's last day may not have been over.
    Continues,
    Unclear {
        same: usize,
        changed: usize,
    },
}

fn relation(earlier: &Days, new: &Days) -> Relation {
    let last_day = earlier.keys().map(|(_, day)| *day).max();
    let shared = new.iter().filter_map(|(key @ (_, day), counts)| Some((Some(*day), earlier.get(key)?, counts)));
    let (same, changed): (Vec<_>, Vec<_>) = shared.partition(|(_, old, new)| old == new);
    let has_grown = |(day, old, new): &(_, &Counts, &Counts)| {
        *day == last_day && new.ok >= old.ok && new.spam >= old.spam && new.virus >= old.virus
    };
    let has_same_past = same.iter().any(|(day, ..)| *day != last_day);
    match (same.len(), changed.len()) {
        (0, _) => Relation::Unrelated,
        (_, 0) => Relation::Continues,
        _ if has_same_past && changed.iter().all(has_grown) => Relation::Continues,
        // Two sites' small domains often have the same counts by chance.
        (same, changed) if same < changed => Relation::Unrelated,
        (same, changed) => Relation::Unclear { same, changed },
    }
}

impl Sources {
    pub(super) fn read(config: &Config) -> Result<Self> {
        let mut sources = Self::default();
        backend::scan(config, Topic::State(siftline_records::Step::Total), &mut |key, value| {
            if let Some((domain, day, source)) =
                siftline_stats::imported_day(key).filter(|(.., one)| one.starts_with(UNNAMED))
            {
                sources.note(source, [((domain, day), Counts::decode(value)?)]);
            }
            Ok(())
        })?;
        Ok(sources)
    }

    pub(super) fn note(&mut self, source: &str, days: impl IntoIterator<Item = ((Domain, Day), Counts)>) {
        let known = self.0.entry(source.to_owned()).or_default();
        for (key, counts) in days {
            // That is how a removed line is stored.
            if counts == Counts::default() {
                known.remove(&key)
            } else {
                known.insert(key, counts)
            };
        }
    }

    /// The source that this file's lines are to replace those of.
    pub(super) fn of(&self, days: &Days) -> Result<String> {
        // A file is known by what it says, so its name, order and encoding do not matter.
        let mut content = Xxh3::new();
        for ((domain, day), Counts { ok, spam, virus }) in days {
            content.update(format!("{domain}:{day}:{ok}:{spam}:{virus}\n").as_bytes());
        }
        let own = format!("{UNNAMED}{:032x}", content.digest128());
        if self.0.contains_key(&own) {
            return Ok(own);
        }
        let relations =
            Vec::from_iter(self.0.iter().map(|(source, earlier)| (source, earlier, relation(earlier, days))));
        let continued = relations.iter().filter(|(.., relation)| *relation == Relation::Continues);
        let shared_lines = |earlier: &Days| days.keys().filter(|key| earlier.contains_key(key)).count();
        if let Some((source, ..)) = continued.max_by_key(|(_, earlier, _)| shared_lines(earlier)) {
            return Ok((*source).clone());
        }
        for (.., relation) in relations {
            if let Relation::Unclear { same, changed } = relation {
                bail!(
                    "{same} of its lines were imported before, and {changed} with other counts, so it may be a correction \
                     or another site's. For a correction, first import the earlier file with --remove. For another site, \
                     give --site"
                );
            }
        }
        Ok(own)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each line is a domain's letter, a day of one month, and its ok.
    fn days(lines: &[(char, u8, u64)]) -> Days {
        let line = |&(name, day, ok): &(char, u8, u64)| {
            let key = (format!("{name}.example").parse().unwrap(), format!("202612{day:02}").parse().unwrap());
            (key, Counts { ok, ..Counts::default() })
        };
        lines.iter().map(line).collect()
    }

    #[test]
    fn a_file_that_has_grown_is_told_from_another_site_s() {
        let earlier = days(&[('a', 1, 10), ('b', 1, 1), ('a', 2, 20)]);
        for (lines, expected) in [
            (&[('a', 1, 10), ('b', 1, 1), ('a', 2, 20), ('a', 3, 5)][..], Relation::Continues),
            (&[('a', 1, 10), ('b', 1, 1), ('a', 2, 25), ('a', 3, 5)], Relation::Continues),
            (&[('a', 2, 20), ('a', 3, 5)], Relation::Continues),
            (&[('a', 1, 7), ('b', 1, 1), ('a', 2, 8)], Relation::Unrelated),
            (&[('a', 3, 10)], Relation::Unrelated),
            (&[('a', 1, 11), ('b', 1, 1), ('a', 2, 20)], Relation::Unclear { same: 2, changed: 1 }),
        ] {
            assert_eq!(relation(&earlier, &days(lines)), expected, "{lines:?}");
        }
    }
}
