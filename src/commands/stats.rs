//! `stats`: prints the totals, by domain and then by period.

mod import;
mod verify;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::Result;
use serde_json::json;
use siftline_records::{
    Counts, DailyCounts, DailyQuality, Day, DayOrMonth, Domain, Json, MonthlyCounts, Quality, Topic,
};

use crate::arguments::{Format, Stats, StatsAction};
use crate::config::Config;
use crate::{lookup, terminal};

struct Row {
    domain: Domain,
    period: DayOrMonth,
    figures: Vec<u64>,
    json: String,
}

impl Row {
    fn of_counts(daily: bool, value: &[u8]) -> Result<Self> {
        let figures = |Counts { ok, spam, virus }| vec![ok, spam, virus];
        Ok(if daily {
            let total = DailyCounts::from_json(value)?;
            Self {
                json: total.to_json(),
                domain: total.domain,
                period: DayOrMonth::Day(total.day),
                figures: figures(total.counts),
            }
        } else {
            let total = MonthlyCounts::from_json(value)?;
            Self {
                json: total.to_json(),
                domain: total.domain,
                period: DayOrMonth::Month(total.month),
                figures: figures(total.counts),
            }
        })
    }

    fn line(self, format: Format) -> String {
        let (compact, iso): (String, String) = match self.period {
            DayOrMonth::Day(day) => (day.to_string(), day.into()),
            DayOrMonth::Month(month) => (month.to_string(), month.into()),
        };
        let cells = |period| {
            Vec::from_iter([self.domain.to_string(), period].into_iter().chain(self.figures.iter().map(u64::to_string)))
        };
        match format {
            Format::Lines => cells(compact).join(":"),
            Format::Csv => cells(iso).join(","),
            Format::Json => self.json,
        }
    }
}

/// There is no topic of months, so those are summed here.
fn quality_rows(daily: bool, totals: Vec<DailyQuality>) -> Vec<Row> {
    let mut rows = Vec::new();
    let mut months = BTreeMap::<_, Quality>::new();
    for total in totals {
        let figures = total.quality.figures().into();
        match daily {
            true => rows.push(Row {
                json: total.to_json(),
                domain: total.domain,
                period: DayOrMonth::Day(total.day),
                figures,
            }),
            false => *months.entry((total.domain, total.day.month())).or_default() += total.quality,
        }
    }
    for ((domain, month), quality) in months {
        let mut object = json!({"version": 1, "domain": domain, "month": month});
        Quality::NAMES.into_iter().zip(quality.figures()).for_each(|(name, count)| object[name] = count.into());
        rows.push(Row {
            json: object.to_string(),
            domain,
            period: DayOrMonth::Month(month),
            figures: quality.figures().into(),
        });
    }
    rows
}

fn rows(config: &Config, options: &Stats, days: &RangeInclusive<Day>) -> Result<Vec<Row>> {
    let prefix = options.domain.as_ref().map_or(String::new(), |domain| format!("{domain}:"));
    let values = |topic| anyhow::Ok(lookup::list(config, topic, &prefix)?.into_iter().map(|(_, value)| value));
    let mut rows = match options.quality {
        true => {
            let totals = values(Topic::StatsQuality)?.map(|value| DailyQuality::from_json(&value));
            quality_rows(options.daily, totals.collect::<Result<_, _>>()?)
        }
        false => {
            let totals = values(if options.daily { Topic::StatsDaily } else { Topic::StatsMonthly })?;
            totals.map(|value| Row::of_counts(options.daily, &value)).collect::<Result<_>>()?
        }
    };
    rows.retain(|row| row.period.overlaps(days));
    rows.sort_by(|a, b| (&a.domain, a.period.first_day()).cmp(&(&b.domain, b.period.first_day())));
    Ok(rows)
}

pub(crate) fn run(config: &Config, options: &Stats) -> Result<()> {
    match &options.action {
        Some(StatsAction::Import { site, remove, files }) => {
            return import::run(config, site.as_deref(), *remove, files);
        }
        Some(StatsAction::Verify { days }) => return verify::run(config, days),
        None => {}
    }
    let rows = rows(config, options, &DayOrMonth::range(options.from, options.to)?)?;
    let period = if options.daily { "day" } else { "month" };
    let names = if options.quality { Quality::NAMES.join(",") } else { "ok,spam,virus".into() };
    let heading = (options.format == Format::Csv).then(|| format!("domain,{period},{names}"));
    terminal::print(heading.into_iter().chain(rows.into_iter().map(|row| row.line(options.format))))
}
