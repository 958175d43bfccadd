//! Makes the imported preferences and list entries equal to the directory's. Nothing changes while that is down.

use std::sync::Arc;
use std::time::{Duration, Instant};

use itertools::{EitherOrBoth, Itertools};
use parking_lot::Mutex;
use siftline_bus::{Error, Lookup, Lookups, Scratch, Stop, Stored, clock};
use siftline_records::{Binary, Invalid, Listed, Preference, Record, Scope, Setting, Topic};

use crate::{Console, Fault, HeldMail};

const TOPICS: [Topic; 2] = [Topic::Lists, Topic::Preferences];
/// It rests for at least so many times as long as a reading took.
const REST_FACTOR: u32 = 10;
/// With no source, there can still be entries from one that has been taken out of the settings.
const IDLE_INTERVAL: Duration = Duration::from_secs(24 * 3600);
const KEPT_AT_ONCE: usize = 10_000;
const IMPORTED: &str = "imported ";

/// What a row of the directory's comes to, with the earlier rows that are in `read`. The inner error is what is wrong with it.
fn record(read: &dyn Lookup, [whose, name, value]: [&str; 3]) -> Result<Result<(Topic, Record), Invalid>, Error> {
    let name = name.trim().to_ascii_lowercase();
    if name == "allow" || name == "block" {
        let entry = || Ok(Listed { imported: true, ..Listed::new(whose.parse()?, value.parse()?, name == "allow") });
        return Ok(entry().map(|listed| (Topic::Lists, listed.to_record())));
    }
    // The site's are in its configuration.
    let scope = match whose
        .parse()
        .and_then(|scope| if scope == Scope::Site { whose.parse().map(Scope::Domain) } else { Ok(scope) })
    {
        Ok(scope) => scope,
        Err(cause) => return Ok(Err(cause)),
    };
    let earlier = read.load(Topic::Preferences, format!("{IMPORTED}{scope}"))?;
    let mut preference =
        if let Some(Setting::Imported(_, earlier)) = earlier { earlier } else { Preference::default() };
    Ok(preference.set(&name, value).map(|()| (Topic::Preferences, Setting::Imported(scope, preference).to_record())))
}

/// Whether the directory may change a stored record. An entry that was made here stands while it is current.
fn is_imported(topic: Topic, value: &[u8], is_in_directory: bool) -> Result<bool, Error> {
    if topic != Topic::Lists {
        return Ok(true);
    }
    let listed = Listed::decode(value)?;
    Ok(listed.imported || is_in_directory && !listed.is_current(clock::now()))
}

/// The records that bring `ours` into line with `theirs`.
fn changes<'a>(
    topic: Topic,
    ours: &'a dyn Lookup,
    theirs: &'a dyn Lookup,
) -> impl Iterator<Item = Result<Record, Error>> {
    let prefix = if topic == Topic::Lists { "" } else { IMPORTED };
    let [ours, theirs] = [ours, theirs].map(|tables| tables.walk(topic, prefix));
    let key = |stored: &Result<Stored, Error>| stored.as_ref().ok().map(|(key, _)| key.clone());
    let change = move |pair: EitherOrBoth<Result<Stored, Error>>| {
        let (old, new) = pair.left_and_right();
        Ok(match (old.transpose()?, new.transpose()?) {
            (Some(old), Some(new)) if old == new => None,
            (Some((_, old)), new) if !is_imported(topic, &old, new.is_some())? => None,
            (_, Some((key, value))) => Some(Record::new(key, value)),
            (old, None) => old.map(|(key, _)| Record::new(key, "")),
        })
    };
    ours.merge_join_by(theirs, move |old, new| key(old).cmp(&key(new))).filter_map(move |pair| change(pair).transpose())
}

impl Console {
    /// Into tables on disk, since a large site's would not fit in memory. None if it is asked to stop.
    fn read_directory(&self, stop: &Stop) -> Result<Option<Scratch>, Fault> {
        let read = Scratch::anew_in(&self.import_folder, &TOPICS)?;
        let failure = Mutex::new(Ok(()));
        let passed_over = Mutex::new((0, None));
        let visit = |row: [&str; 3]| {
            let taken = record(&read, row).and_then(|record| match record {
                Ok((topic, record)) => read.put(topic, &record),
                Err(cause) => {
                    let (count, first) = &mut *passed_over.lock();
                    *count += 1;
                    first.get_or_insert_with(|| format!("{}: {cause}", row[0]));
                    Ok(())
                }
            });
            taken.unwrap_or_else(|error| *failure.lock() = Err(error));
        };
        let Some(outcome) = self.mailer.runtime.block_on(stop.until(self.directory.preferences(&visit))) else {
            return Ok(None);
        };
        outcome.map_err(Fault::Failed)?;
        failure.into_inner()?;
        if let (count, Some(first)) = passed_over.into_inner() {
            tracing::warn!("{count} preferences in the directory are passed over, such as {first}");
        }
        Ok(Some(read))
    }

    /// Returns how long to rest.
    pub(crate) fn import(&self, held_mail: &HeldMail, stop: &Stop) -> Result<Duration, Fault> {
        let started = Instant::now();
        let theirs: Arc<dyn Lookup> = match self.directory.interval().map(|_| self.read_directory(stop)).transpose()? {
            Some(Some(read)) => Arc::new(read),
            Some(None) => return Ok(Duration::ZERO),
            None => Arc::new(Lookups::default()),
        };
        for topic in TOPICS {
            for some in &changes(topic, self.view.lists.tables(), &*theirs).chunks(KEPT_AT_ONCE) {
                held_mail.keep(topic, some.collect::<Result<Vec<_>, _>>()?)?;
            }
        }
        Ok(self.directory.interval().unwrap_or(IDLE_INTERVAL).max(REST_FACTOR * started.elapsed()))
    }
}
