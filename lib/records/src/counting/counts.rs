//! The `tallies`, `stats.daily` and `stats.monthly` topics.

use std::ops::{AddAssign, SubAssign};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Binary, Day, DayOrMonth, Domain, Invalid, Json, Month, QualityChange, Record, Upgrade, Verdict, Version};

/// For an imported count, so that totals cannot overflow.
const MAX_COUNT: u64 = 1_000_000_000_000_000;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Counts {
    /// Recipients of ok and unsure mail.
    pub ok: u64,
    /// Recipients of spam.
    pub spam: u64,
    /// Recipients of infected mail.
    pub virus: u64,
}

impl Counts {
    pub fn sum(&self) -> u64 {
        self.ok.saturating_add(self.spam).saturating_add(self.virus)
    }

    pub fn count(&mut self, verdict: Verdict) {
        match verdict {
            Verdict::Ok | Verdict::Unsure => self.ok += 1,
            Verdict::Spam => self.spam += 1,
            Verdict::Virus => self.virus += 1,
        }
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.ok = self.ok.saturating_add(other.ok);
        self.spam = self.spam.saturating_add(other.spam);
        self.virus = self.virus.saturating_add(other.virus);
    }
}

impl SubAssign for Counts {
    fn sub_assign(&mut self, other: Self) {
        self.ok = self.ok.saturating_sub(other.ok);
        self.spam = self.spam.saturating_sub(other.spam);
        self.virus = self.virus.saturating_sub(other.virus);
    }
}

impl Binary for Counts {
    const KIND: &'static str = "a total";
}

/// Counts for a domain's day, on their way to its total.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub domain: Domain,
    pub day: Day,
    pub counts: Counts,
    pub source: TallySource,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum TallySource {
    /// One batch of verdicts. It must be added exactly once.
    Batch,
    /// Another site, or a file. It replaces what the same one gave for that day before.
    Import(String),
    /// All that the series has had so far. Only its highest tally counts, so any can come twice, or be lost.
    Series(Series),
    /// Another site's whole month, whose first day is the tally's. It counts as far as that site's days fall short of it.
    ImportedMonth(String),
    /// It has these in place of counts: a series' so far, or with none, one batch's.
    Quality(QualityChange, Option<Series>),
}

/// The verdicts that were written to one partition on one day.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Series {
    pub partition: u32,
    pub written: Day,
    /// When its first and its latest verdict were written, in Unix milliseconds. A series that starts again because its
    /// state was lost overlaps the earlier one if it has read the same verdicts again, and otherwise does not.
    pub span: [i64; 2],
}

impl Series {
    pub fn overlaps(self, [first, last]: [i64; 2]) -> bool {
        self.span[0] <= last && first <= self.span[1]
    }

    pub fn including(self, [first, last]: [i64; 2]) -> Self {
        Self { span: [self.span[0].min(first), self.span[1].max(last)], ..self }
    }
}

#[derive(Deserialize)]
struct TallyV1 {
    domain: Domain,
    day: Day,
    counts: Counts,
    source: Option<String>,
}

impl From<TallyV1> for Tally {
    fn from(TallyV1 { domain, day, counts, source }: TallyV1) -> Self {
        Self { domain, day, counts, source: source.map_or(TallySource::Batch, TallySource::Import) }
    }
}

impl Tally {
    pub fn to_record(&self) -> Record {
        Record::new(self.domain.as_str(), self.encode())
    }
}

/// Reads `domain:period:ok:spam:virus`. A month's has a source with no name.
impl FromStr for Tally {
    type Err = Invalid;

    fn from_str(line: &str) -> Result<Self, Invalid> {
        let fields: Vec<_> = line.split(':').map(str::trim).collect();
        let [domain, day, ok, spam, virus] = fields[..] else {
            return Err(Invalid::new(line, "a line such as example.org:20261201:11111:3333:222"));
        };
        let count = |text: &str| {
            text.parse()
                .ok()
                .filter(|count| *count <= MAX_COUNT)
                .ok_or_else(|| Invalid::new(text, "a count from 0 to 10^15"))
        };
        let counts = Counts { ok: count(ok)?, spam: count(spam)?, virus: count(virus)? };
        let period: DayOrMonth = day.parse()?;
        let source = match period {
            DayOrMonth::Day(_) => TallySource::Batch,
            DayOrMonth::Month(_) => TallySource::ImportedMonth(String::new()),
        };
        Ok(Self { domain: domain.parse()?, day: period.first_day(), counts, source })
    }
}

impl Binary for Tally {
    const KIND: &'static str = "a tally";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<TallyV1>, Self::upgraded_from::<Self>];
}

/// A recipient domain's running total for a day. It replaces earlier records with the same key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DailyCounts {
    pub version: Version,
    pub domain: Domain,
    pub day: Day,
    #[serde(flatten)]
    pub counts: Counts,
}

impl Json for DailyCounts {
    const KIND: &'static str = "a daily count";
}

/// A recipient domain's running total for a month. It replaces earlier records with the same key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct MonthlyCounts {
    pub version: Version,
    pub domain: Domain,
    pub month: Month,
    #[serde(flatten)]
    pub counts: Counts,
}

impl Json for MonthlyCounts {
    const KIND: &'static str = "a monthly count";
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_printed_line_reads_back_and_a_damaged_one_never_panics() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let day = Day::of(jiff::Timestamp::from_second(rng.i64(0..1 << 32)).unwrap());
            let counts @ Counts { ok, spam, virus } = Counts { ok: rng.u64(..MAX_COUNT), spam: rng.u64(..9), virus: 0 };
            let mut line = format!("Example.ORG:{day}:{ok}:{spam}:{virus}");
            assert_eq!(
                line.parse(),
                Ok(Tally { domain: "example.org".parse().unwrap(), day, counts, source: TallySource::Batch })
            );
            line.insert(rng.usize(12..20), rng.choice(['é', ':', '-', '7']).unwrap());
            assert!(line.parse::<Tally>().is_err(), "{line}");
        }
    }

    #[test]
    fn an_impossible_month_day_or_count_is_refused() {
        for rest in
            ["202613:1:2:3", "20260230:1:2:3", "19691231:1:2:3", "20261201:-1:2:3", "20261201:1:2", "20261201:1::3"]
        {
            assert!(format!("example.org:{rest}").parse::<Tally>().is_err(), "{rest}");
        }
    }
}
