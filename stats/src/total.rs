//! Adds tallies up, and publishes the totals that changed.
//!
//! Its keys are `DOMAIN:PERIOD` for a total, `DOMAIN:PERIOD:SOURCE` for what an import gave, and `DOMAIN:/WRITTEN:DAY` for
//! what the series of one day have given. Those of quality have a `q` after the first colon.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Failure, Republishing, Stage};
use siftline_records::{
    Binary, Counts, DailyCounts, DailyQuality, Day, Domain, Json, Month, MonthlyCounts, QualityChange, Record, Reply,
    Tally, TallySource, Topic, Version,
};

use crate::series::{self, Figures};

type Change = series::Change<Counts>;

pub(crate) const REPUBLISHING: Republishing = Republishing {
    topics: &[Topic::StatsDaily, Topic::StatsMonthly, Topic::StatsQuality],
    prefix: b"",
    record: |key, value| {
        let (domain, period) = str::from_utf8(key).ok()?.split_once(':')?;
        let domain = domain.parse().ok()?;
        if let Some(day) = period.strip_prefix(QualityChange::MARK) {
            return Some(quality(domain, day.parse().ok()?, QualityChange::decode(value).ok()?));
        }
        let counts = Counts::decode(value).ok()?;
        match period.parse() {
            Ok(day) => Some(daily(domain, day, counts)),
            Err(_) => Some(monthly(domain, format!("{period}01").parse::<Day>().ok()?.month(), counts)),
        }
    },
    latest_at_each_start: false,
};

fn quality(domain: Domain, day: Day, total: QualityChange) -> (Topic, Record) {
    let key = format!("{domain}:{day}");
    let value = DailyQuality { version: Version, domain, day, quality: total.net() };
    (Topic::StatsQuality, Record::new(key, value.to_json()))
}

fn daily(domain: Domain, day: Day, counts: Counts) -> (Topic, Record) {
    let key = format!("{domain}:{day}");
    (Topic::StatsDaily, Record::new(key, DailyCounts { version: Version, domain, day, counts }.to_json()))
}

fn monthly(domain: Domain, month: Month, counts: Counts) -> (Topic, Record) {
    let key = format!("{domain}:{month}");
    (Topic::StatsMonthly, Record::new(key, MonthlyCounts { version: Version, domain, month, counts }.to_json()))
}

/// The domain, the day and the source of a key, as it is stored, that has what an import gave.
pub fn imported_day(stored_key: &[u8]) -> Option<(Domain, Day, &str)> {
    let (domain, rest) = str::from_utf8(stored_key.strip_prefix(b"/")?).ok()?.split_once(':')?;
    let (day, source) = rest.split_once(':')?;
    Some((domain.parse().ok()?, day.parse().ok()?, source))
}

/// What a site gave for a month, and what it has given for the days of that month.
#[derive(Default, Clone, Copy, Serialize, Deserialize)]
struct ImportedMonth {
    whole: Counts,
    days: Counts,
}

impl Binary for ImportedMonth {
    const KIND: &'static str = "an imported month's";
}

impl ImportedMonth {
    /// What the month's total has from it, besides those days.
    fn rest(self) -> Counts {
        let mut rest = self.whole;
        rest -= self.days;
        rest
    }

    fn key(Tally { domain, day, .. }: &Tally, source: &str) -> String {
        format!("{domain}:{}:{source}", day.month())
    }

    /// Stores `new` in its place, and returns what that does to the month's total.
    fn replace(self, context: &mut Context, key: &str, new: Self) -> Result<Change, Error> {
        context.put(key.as_bytes(), new.encode())?;
        Ok(Change { added: new.rest(), replaced: self.rest() })
    }

    fn import(context: &mut Context, tally: &Tally, source: &str) -> Result<Change, Error> {
        let key = Self::key(tally, source);
        let earlier: Option<Self> = context.load(key.as_bytes())?;
        context.reply(&Reply::Done(earlier.is_none_or(|earlier| earlier.whole != tally.counts).into()));
        let mut days = Counts::default();
        for number in 1..=31 {
            let day = format!("{}:{}{number:02}:{source}", tally.domain, tally.day.month());
            days += context.load(day.as_bytes())?.unwrap_or_default();
        }
        earlier.unwrap_or_default().replace(context, &key, Self { whole: tally.counts, days })
    }

    /// `day` is what an import has done to one of its days.
    fn follow(context: &mut Context, key: &str, day: Change) -> Result<Change, Error> {
        let Some(earlier) = context.load::<Self>(key.as_bytes())? else { return Ok(Change::default()) };
        let mut new = earlier;
        new.days += day.added;
        new.days -= day.replaced;
        earlier.replace(context, key, new)
    }
}

pub(crate) struct Totaller {
    /// How long after its day a series can still be heard of.
    series_kept: Duration,
    days: BTreeMap<(Domain, Day), Change>,
    months: BTreeMap<(Domain, Month), Change>,
    qualities: BTreeMap<(Domain, Day), series::Change<QualityChange>>,
}

impl Totaller {
    pub(crate) fn new(retry_window: Duration) -> Self {
        // `count` keeps a series for two windows, can begin it one late, and its last tally can wait for one more.
        Self {
            series_kept: 4 * retry_window,
            days: BTreeMap::new(),
            months: BTreeMap::new(),
            qualities: BTreeMap::new(),
        }
    }
}

impl Stage for Totaller {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let tally = Tally::decode(&record.value)?;
        let Tally { ref domain, day, counts, ref source } = tally;
        let month = (domain.clone(), day.month());
        let own = match source {
            TallySource::ImportedMonth(source) => {
                let change = ImportedMonth::import(context, &tally, source)?;
                *self.months.entry(month).or_default() += change;
                return Ok(());
            }
            &TallySource::Quality(added, series) => {
                *self.qualities.entry((domain.clone(), day)).or_default() += match series {
                    Some(series) => series::raise(context, &tally, added, series, self.series_kept)?,
                    None => series::Change { added, replaced: QualityChange::default() },
                };
                return Ok(());
            }
            TallySource::Batch if context.is_reread => return Ok(()),
            TallySource::Batch => Change { added: counts, replaced: Counts::default() },
            TallySource::Import(source) => {
                let key = format!("{domain}:{day}:{source}");
                let earlier: Option<Counts> = context.load(key.as_bytes())?;
                let is_new = earlier.unwrap_or_default() != counts;
                context.reply(&Reply::Done(is_new.into()));
                // No total is begun for a line that adds nothing, such as the removal of one that was never imported.
                if earlier.is_none() && !is_new {
                    return Ok(());
                }
                context.put(key.as_bytes(), counts.encode())?;
                let own = Change { added: counts, replaced: earlier.unwrap_or_default() };
                let rest = ImportedMonth::follow(context, &ImportedMonth::key(&tally, source), own)?;
                *self.months.entry(month.clone()).or_default() += rest;
                own
            }
            // Even one that changes nothing has its totals written again, in case their topics have lost them.
            TallySource::Series(series) => series::raise(context, &tally, counts, *series, self.series_kept)?,
        };
        *self.months.entry(month).or_default() += own;
        *self.days.entry((domain.clone(), day)).or_default() += own;
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        for ((domain, day), change) in std::mem::take(&mut self.days) {
            let counts = apply(context, &format!("{domain}:{day}"), change)?;
            let (topic, record) = daily(domain, day, counts);
            context.publish(topic, None, record);
        }
        for ((domain, month), change) in std::mem::take(&mut self.months) {
            let counts = apply(context, &format!("{domain}:{month}"), change)?;
            let (topic, record) = monthly(domain, month, counts);
            context.publish(topic, None, record);
        }
        for ((domain, day), series::Change { added, replaced }) in std::mem::take(&mut self.qualities) {
            let key = format!("{domain}:{}{day}", QualityChange::MARK);
            let mut total: QualityChange = context.load(key.as_bytes())?.unwrap_or_default();
            total += added;
            total.added -= replaced.added;
            total.withdrawn -= replaced.withdrawn;
            context.put(key.as_bytes(), total.encode())?;
            let (topic, record) = quality(domain, day, total);
            context.publish(topic, None, record);
        }
        Ok(())
    }
}

fn apply(context: &mut Context, key: &str, Change { added, replaced }: Change) -> Result<Counts, Error> {
    let mut total: Counts = context.load(key.as_bytes())?.unwrap_or_default();
    total += added;
    total -= replaced;
    context.put(key.as_bytes(), total.encode())?;
    Ok(total)
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Retention};
    use siftline_records::{Series, Step};

    use super::*;

    #[test]
    fn the_tallies_of_a_series_can_come_twice_in_any_order_or_not_at_all() {
        let mut rng = fastrand::Rng::with_seed(1);
        let retention = Retention::default();
        let day: Day = "20261201".parse().unwrap();
        let tally = |number: u32, ok| {
            // The third follows the first in its partition, as it does when the verdicts and their state are both lost.
            let first = i64::from(number / 2) * 1000;
            let source =
                TallySource::Series(Series { partition: number % 2, written: day, span: [first, first + ok as i64] });
            Tally { domain: "example.org".parse().unwrap(), day, counts: Counts { ok, spam: ok / 2, virus: 0 }, source }
        };
        let mut tallies: Vec<_> = (0..100).map(|_| tally(rng.u32(..3), rng.u64(..50))).collect();
        tallies.extend((0..3).map(|number| tally(number, 50)));
        rng.shuffle(&mut tallies);
        let mut runner = ManualRunner::new(Step::Total, &retention).unwrap();
        let mut totaller = Totaller::new(retention.retry_window());
        let mut outputs = Vec::new();
        for batch in tallies.chunks(7) {
            outputs = runner.run(&mut totaller, batch.iter().map(Tally::to_record)).unwrap();
        }
        let expected = daily("example.org".parse().unwrap(), day, Counts { ok: 150, spam: 75, virus: 0 });
        assert!(outputs.iter().any(|output| (output.topic, output.record.clone()) == expected), "{outputs:?}");
    }
}
