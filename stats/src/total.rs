//! Adds tallies up, and publishes the totals that changed.

use std::collections::BTreeMap;

use siftline_bus::{Context, Error, Failure, Stage};
use siftline_records::{
    Binary, Counts, DailyCounts, Day, Domain, Json, Month, MonthlyCounts, Record, Tally, Topic, Version,
};

#[derive(Default)]
pub(crate) struct Totaller {
    days: BTreeMap<(Domain, Day), Counts>,
    months: BTreeMap<(Domain, Month), Counts>,
}

impl Stage for Totaller {
    fn handle(&mut self, record: &Record, _: &mut Context) -> Result<(), Failure> {
        let Tally { domain, day, counts } = Tally::decode(&record.value)?;
        *self.months.entry((domain.clone(), day.month())).or_default() += counts;
        *self.days.entry((domain, day)).or_default() += counts;
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        for ((domain, day), added) in std::mem::take(&mut self.days) {
            let key = format!("{domain}:{day}");
            let total = DailyCounts { version: Version, domain, day, counts: add(context, &key, added)? };
            context.publish(Topic::StatsDaily, None, Record::new(key, total.to_json()));
        }
        for ((domain, month), added) in std::mem::take(&mut self.months) {
            let key = format!("{domain}:{month}");
            let total = MonthlyCounts { version: Version, domain, month, counts: add(context, &key, added)? };
            context.publish(Topic::StatsMonthly, None, Record::new(key, total.to_json()));
        }
        Ok(())
    }
}

fn add(context: &mut Context, key: &str, added: Counts) -> Result<Counts, Error> {
    let mut total: Counts = context.load(key.as_bytes())?.unwrap_or_default();
    total += added;
    context.put(key.as_bytes(), total.encode())?;
    Ok(total)
}
