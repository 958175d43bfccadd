//! `stats verify`: counts days again from `verdicts`, and compares that with `stats.daily`.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;
use siftline_bus::Tables;
use siftline_bus::kafka::Cluster;
use siftline_records::{Counts, DailyCounts, Day, Json, Step, Topic};
use siftline_stats::Recount;

use crate::config::Config;
use crate::{backend, terminal};

/// Returns the last day that may lack some of its verdicts, if any have expired.
fn add_verdicts(config: &Config, cluster: &Cluster, recount: &mut Recount) -> Result<Option<Day>> {
    let expiring = Timestamp::now().saturating_sub(config.retention.verdicts)?;
    let mut incomplete = None;
    for (partition, offsets) in (0..).zip(cluster.extent(Topic::Verdicts)?) {
        let has_expired = offsets.start > 0;
        let mut first = None;
        recount.begin_partition();
        cluster.read_partition(Topic::Verdicts, partition, offsets, |position, value| {
            first.get_or_insert(position.time);
            recount.add_verdict(value, position.time);
            Ok(())
        })?;
        if has_expired {
            incomplete = incomplete.max(Some(Day::of(first.map_or(expiring, |first| first.min(expiring)))));
        }
    }
    Ok(incomplete)
}

pub(super) fn run(config: &Config, days: &[Day]) -> Result<()> {
    ensure!(config.on_kafka(), "only Kafka keeps the verdicts to count again: give --brokers HOST:PORT");
    let cluster = backend::ready_cluster(config)?;
    let mut recount = Recount::new(config.counting());
    let incomplete = add_verdicts(config, &cluster, &mut recount)?;
    if let Some(day) = days.iter().find(|day| Some(**day) <= incomplete) {
        bail!("{day} cannot be counted again, since some of its verdicts may have expired (retention.verdicts)");
    }
    let days: BTreeSet<_> = match days {
        [] => recount.counts.keys().map(|(day, _)| *day).filter(|day| Some(*day) > incomplete).collect(),
        named => named.iter().copied().collect(),
    };
    cluster.scan(Topic::State(Step::Total), &mut |key, value| {
        recount.add_import(key, value);
        Ok(())
    })?;
    let first_day = recount.counts.keys().map(|(day, _)| *day).min();
    let mut both: BTreeMap<_, [Counts; 2]> =
        recount.counts.into_iter().map(|(key, counts)| (key, [Counts::default(), counts])).collect();
    cluster.scan(Topic::StatsDaily, &mut |_, value| {
        let DailyCounts { domain, day, counts, .. } = DailyCounts::from_json(value)?;
        both.entry((day, domain)).or_default()[0] = counts;
        Ok(())
    })?;
    both.retain(|(day, _), _| days.contains(day));
    let checked = both.len();
    ensure!(checked > 0, "there is nothing to compare: `verdicts` has no whole day, or none of those that were named");
    both.retain(|_, [published, recounted]| published != recounted);
    terminal::print(both.iter().map(|((day, domain), counts)| {
        let [published, recounted] = counts.map(|Counts { ok, spam, virus }| format!("{ok}:{spam}:{virus}"));
        format!("{domain}:{day} published {published} recounted {recounted}")
    }))?;
    let scope = format!("{checked} totals, of {} days", days.len());
    if both.is_empty() {
        terminal::note(format_args!("no difference in {scope}"));
        return Ok(());
    }
    let lag = [Step::Count, Step::Total].into_iter().map(|step| cluster.lag_meter(step)?.read(None));
    let is_moving = lag.sum::<Result<u64, _>>()? > 0 || both.keys().any(|(day, _)| *day == Day::of(Timestamp::now()));
    let is_short = |((day, _), [published, recounted]): (&(Day, _), &[Counts; 2])| {
        Some(*day) == first_day && recounted.sum() < published.sum()
    };
    let cause = match (both.iter().all(is_short), is_moving) {
        (true, _) => {
            ". That is the first day in `verdicts`, which a mirror or a topic that was made again has only part of"
        }
        (false, true) => ". Mail that is being counted can cause some",
        (false, false) => "",
    };
    bail!("{} differences in {scope}{cause}", both.len())
}
