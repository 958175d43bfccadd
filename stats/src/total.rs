//! Adds tallies up, and publishes the totals that changed.

use std::collections::BTreeMap;

use siftline_bus::{Context, Error, Failure, Stage};
use siftline_records::{
    Binary, Counts, DailyCounts, Day, Domain, Json, Month, MonthlyCounts, Record, Reply, Tally, Topic, Version,
};

/// What a batch adds to a total, and what it takes out.
#[derive(Default, Clone, Copy)]
struct Change {
    added: Counts,
    replaced: Counts,
}

#[derive(Default)]
pub(crate) struct Totaller {
    days: BTreeMap<(Domain, Day), Change>,
    months: BTreeMap<(Domain, Month), Change>,
}

impl Stage for Totaller {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let Tally { domain, day, counts, source } = Tally::decode(&record.value)?;
        let mut replaced = Counts::default();
        if let Some(source) = source {
            let key = format!("{domain}:{day}:{source}");
            let earlier: Option<Counts> = context.load(key.as_bytes())?;
            context.reply(&Reply::Done((earlier != Some(counts)).into()));
            context.put(key.as_bytes(), counts.encode())?;
            replaced = earlier.unwrap_or_default();
        }
        for change in
            [self.months.entry((domain.clone(), day.month())).or_default(), self.days.entry((domain, day)).or_default()]
        {
            change.added += counts;
            change.replaced += replaced;
        }
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        for ((domain, day), change) in std::mem::take(&mut self.days) {
            let key = format!("{domain}:{day}");
            let total = DailyCounts { version: Version, domain, day, counts: apply(context, &key, change)? };
            context.publish(Topic::StatsDaily, None, Record::new(key, total.to_json()));
        }
        for ((domain, month), change) in std::mem::take(&mut self.months) {
            let key = format!("{domain}:{month}");
            let total = MonthlyCounts { version: Version, domain, month, counts: apply(context, &key, change)? };
            context.publish(Topic::StatsMonthly, None, Record::new(key, total.to_json()));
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
