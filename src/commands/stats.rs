//! `stats`: prints the totals, by domain and then by period.

mod import;
mod verify;

use std::io::{BufWriter, Write};

use anyhow::Result;
use siftline_records::{Counts, DailyCounts, DayOrMonth, DecodeError, Domain, Json, MonthlyCounts, Topic};

use crate::arguments::{Format, Stats, StatsAction};
use crate::config::Config;
use crate::lookup;

struct Row {
    domain: Domain,
    /// As `20261201`, and as `2026-12-01`.
    period: (String, String),
    days: DayOrMonth,
    counts: Counts,
    json: String,
}

fn row(daily: bool, value: &[u8]) -> Result<Row, DecodeError> {
    Ok(if daily {
        let total = DailyCounts::from_json(value)?;
        Row {
            json: total.to_json(),
            domain: total.domain,
            period: (total.day.to_string(), total.day.into()),
            days: DayOrMonth::Day(total.day),
            counts: total.counts,
        }
    } else {
        let total = MonthlyCounts::from_json(value)?;
        Row {
            json: total.to_json(),
            domain: total.domain,
            period: (total.month.to_string(), total.month.into()),
            days: DayOrMonth::Month(total.month),
            counts: total.counts,
        }
    })
}

pub(crate) fn run(config: &Config, options: &Stats) -> Result<()> {
    match &options.action {
        Some(StatsAction::Import { site, files }) => return import::run(config, site.as_deref(), files),
        Some(StatsAction::Verify { days }) => return verify::run(config, days),
        None => {}
    }
    let (topic, heading) = if options.daily { (Topic::StatsDaily, "day") } else { (Topic::StatsMonthly, "month") };
    let prefix = options.domain.as_ref().map_or(String::new(), |domain| format!("{domain}:"));
    let days = DayOrMonth::range(options.from, options.to)?;
    let totals = lookup::list(config, topic, &prefix)?;
    let mut rows = totals.iter().map(|(_, value)| row(options.daily, value)).collect::<Result<Vec<_>, _>>()?;
    rows.retain(|row| row.days.overlaps(&days));
    rows.sort_by(|a, b| (&a.domain, &a.period).cmp(&(&b.domain, &b.period)));

    let mut output = BufWriter::new(std::io::stdout());
    if options.format == Format::Csv {
        writeln!(output, "domain,{heading},ok,spam,virus")?;
    }
    for Row { domain, period: (compact, iso), counts: Counts { ok, spam, virus }, json, .. } in rows {
        match options.format {
            Format::Lines => writeln!(output, "{domain}:{compact}:{ok}:{spam}:{virus}")?,
            Format::Csv => writeln!(output, "{domain},{iso},{ok},{spam},{virus}")?,
            Format::Json => writeln!(output, "{json}")?,
        }
    }
    Ok(output.flush()?)
}
