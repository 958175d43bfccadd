//! Running tallies, which let a step be given any record twice.
//!
//! A mirror copies each topic at its own pace, so after a failover no two agree. `count` therefore sends all that a
//! *series* has had so far: the verdicts of one domain and day, written to one partition on one day. `total` keeps each
//! series' highest tally. A tally can then come twice, or be lost, and `count` knows a repeated verdict by its id. So
//! whenever these steps are unsure of their place, they go back 100,000 records, and write their outputs again.

use std::collections::BTreeMap;
use std::ops::AddAssign;
use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Republishing};
use siftline_records::{Binary, Counts, Day, Domain, Position, QualityChange, Series, Tally, TallySource, Topic};

/// Of the key under which a series' tally is kept. No id has a space in it.
const TALLIES: &[u8] = b" ";

pub(crate) const REPUBLISHING: Republishing = Republishing {
    topics: &[Topic::Tallies],
    prefix: TALLIES,
    record: |_, value| Some((Topic::Tallies, Tally::decode(value).ok()?.to_record())),
    latest_at_each_start: true,
};

/// What a tally can carry.
pub(crate) trait Figures: Copy + Default + AddAssign + Serialize + DeserializeOwned + 'static {
    /// In the keys of `total`, it tells these from other figures.
    const MARK: &str;

    /// It grows with everything that is added.
    fn size(self) -> u64;
    /// With no series, they are one batch's.
    fn into_tally(self, domain: Domain, day: Day, series: Option<Series>) -> Tally;
    fn of_series(tally: Tally) -> Option<(Self, Series)>;
}

impl Figures for Counts {
    const MARK: &str = "";

    fn size(self) -> u64 {
        self.sum()
    }

    fn into_tally(self, domain: Domain, day: Day, series: Option<Series>) -> Tally {
        Tally { domain, day, counts: self, source: series.map_or(TallySource::Batch, TallySource::Series) }
    }

    fn of_series(tally: Tally) -> Option<(Self, Series)> {
        if let TallySource::Series(series) = tally.source { Some((tally.counts, series)) } else { None }
    }
}

impl Figures for QualityChange {
    const MARK: &str = "q";

    fn size(self) -> u64 {
        self.added.figures().into_iter().chain(self.withdrawn.figures()).fold(0, u64::saturating_add)
    }

    fn into_tally(self, domain: Domain, day: Day, series: Option<Series>) -> Tally {
        Tally { domain, day, counts: Counts::default(), source: TallySource::Quality(self, series) }
    }

    fn of_series(tally: Tally) -> Option<(Self, Series)> {
        if let TallySource::Quality(change, series) = tally.source { Some((change, series?)) } else { None }
    }
}

/// What a step has found in its present batch.
pub(crate) struct Batch<F> {
    /// Without Kafka the steps commit together, so a tally can simply be added.
    on_kafka: bool,
    /// By the day of the mail, and on Kafka that of the record.
    sums: BTreeMap<(Domain, Day, Option<Day>), (F, Series)>,
}

impl<F: Figures> Batch<F> {
    pub(crate) fn new(on_kafka: bool) -> Self {
        Self { on_kafka, sums: BTreeMap::new() }
    }

    /// `position` is that of the record which they are from.
    pub(crate) fn add(&mut self, position: Position, domain: Domain, day: Day, figures: F) {
        let span = [position.time.as_millisecond(); 2];
        let own = Series { partition: position.partition, written: Day::of(position.time), span };
        let key = (domain, day, self.on_kafka.then_some(own.written));
        let (sum, series) = self.sums.entry(key).or_insert((F::default(), own));
        *sum += figures;
        *series = series.including(span);
    }

    pub(crate) fn publish(&mut self, context: &mut Context) -> Result<(), Error> {
        for ((domain, day, written), (mut sum, mut series)) in std::mem::take(&mut self.sums) {
            let Some(written) = written else {
                context.publish(Topic::Tallies, None, sum.into_tally(domain, day, None).to_record());
                continue;
            };
            let key = [TALLIES, format!("{written} {day} {domain}").as_bytes()].concat();
            if let Some((earlier_sum, earlier)) = context.load(&key)?.and_then(F::of_series) {
                sum += earlier_sum;
                series = series.including(earlier.span);
            }
            let tally = sum.into_tally(domain, day, Some(series));
            context.put(&key, tally.encode())?;
            context.publish(Topic::Tallies, None, tally.to_record());
        }
        Ok(())
    }
}

/// What is added to a total, and what is taken out of it.
#[derive(Default, Clone, Copy)]
pub(crate) struct Change<F> {
    pub(crate) added: F,
    pub(crate) replaced: F,
}

impl<F: Figures> AddAssign for Change<F> {
    fn add_assign(&mut self, other: Self) {
        self.added += other.added;
        self.replaced += other.replaced;
    }
}

/// Each series so far, with its highest tally.
#[derive(Default, Serialize, Deserialize)]
struct Highest<F>(Vec<(Series, F)>);

impl<F: Figures> Binary for Highest<F> {
    const KIND: &'static str = "a series'";
}

/// Takes in a series' tally, in `total`. `kept` is how long after its day a series can still be heard of.
pub(crate) fn raise<F: Figures>(
    context: &mut Context,
    Tally { domain, day, .. }: &Tally,
    figures: F,
    series: Series,
    kept: Duration,
) -> Result<Change<F>, Error> {
    let prefix = format!("{domain}:{}/", F::MARK);
    let key = format!("{prefix}{}:{day}", series.written);
    let stored: Option<Highest<F>> = context.load(key.as_bytes())?;
    if stored.is_none() {
        let oldest = Day::of(context.position.time.min(context.expiry_time).saturating_sub(kept).unwrap_or_default());
        let oldest = oldest.min(series.written).to_string();
        for rest in context.scan(prefix.as_bytes())?.into_keys().take_while(|rest| **rest < *oldest.as_bytes()) {
            context.put(&[prefix.as_bytes(), &rest].concat(), Bytes::new())?;
        }
    }
    let mut highest = stored.unwrap_or_default();
    let is_same = |(known, _): &mut (Series, F)| known.partition == series.partition && known.overlaps(series.span);
    let mut whole = series;
    let mut replaced = F::default();
    for (known, earlier) in highest.0.extract_if(.., is_same) {
        whole = whole.including(known.span);
        replaced += earlier;
    }
    if figures.size() <= replaced.size() {
        return Ok(Change::default());
    }
    highest.0.push((whole, figures));
    context.put(key.as_bytes(), highest.encode())?;
    Ok(Change { added: figures, replaced })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn golden_bytes() {
        let series = Series { partition: 2, written: "20261201".parse().unwrap(), span: [6, 7] };
        let highest = Highest(vec![(series, Counts { ok: 3, spam: 4, virus: 5 })]);
        let numbers = [6u64, 7, 3, 4, 5].map(u64::to_le_bytes).concat();
        assert_eq!(
            highest.encode(),
            [&b"\x01\x01\0\0\0\0\0\0\0\x02\0\0\0\x0a\0\0\0\0\0\0\x002026-12-01"[..], &numbers].concat()
        );
    }
}
