//! Times of arrival, and the UTC days and months that they fall in.

use std::borrow::Cow;
use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::Invalid;

/// Parses an RFC 3339 time.
pub fn parse_time(text: &str) -> Result<Timestamp, Invalid> {
    let time = text.trim().parse().ok().filter(|time| *time >= Timestamp::UNIX_EPOCH);
    time.ok_or_else(|| Invalid::new(text, "an RFC 3339 time from 1970 on, such as 2026-12-01T08:30:00Z"))
}

/// Sixteen digits for a key, which sort later times first.
pub fn newest_first(time: Timestamp) -> String {
    format!("{:016x}", !(time.as_microsecond() as u64))
}

/// A UTC day. It is `2026-12-01` in JSON, and displays as `20261201`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Day(Date);

impl Day {
    pub fn of(time: Timestamp) -> Self {
        Self(Offset::UTC.to_datetime(time).date())
    }

    pub fn month(self) -> Month {
        Month(self.0.first_of_month())
    }
}

/// Reads it as it displays.
impl FromStr for Day {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_plain = text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit());
        let date = text.parse().ok().filter(|date: &Date| is_plain && date.year() >= 1970);
        date.map(Self).ok_or_else(|| Invalid::new(text, "a day such as 20261201"))
    }
}

impl From<Day> for String {
    fn from(day: Day) -> Self {
        day.0.to_string()
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{:02}", self.month(), self.0.day())
    }
}

impl JsonSchema for Day {
    fn schema_name() -> Cow<'static, str> {
        "Day".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"description": "A UTC day.", "type": "string", "format": "date"})
    }
}

/// A UTC month. It is `2026-12` in JSON, and displays as `202612`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Month(Date);

impl TryFrom<String> for Month {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        format!("{text}-01").parse().map(Self).map_err(|_| Invalid::new(&text, "a month such as 2026-12"))
    }
}

impl From<Month> for String {
    fn from(month: Month) -> Self {
        format!("{:04}-{:02}", month.0.year(), month.0.month())
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}{:02}", self.0.year(), self.0.month())
    }
}

impl JsonSchema for Month {
    fn schema_name() -> Cow<'static, str> {
        "Month".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"description": "A UTC month.", "type": "string", "pattern": "^[0-9]{4}-[0-9]{2}$"})
    }
}

/// One end of a range of dates, as a person or a spreadsheet writes it. The year comes first, unless dots show that the day does.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum DayOrMonth {
    Day(Day),
    Month(Month),
}

impl DayOrMonth {
    pub fn first_day(self) -> Day {
        match self {
            Self::Day(day) => day,
            Self::Month(month) => Day(month.0),
        }
    }

    pub fn last_day(self) -> Day {
        match self {
            Self::Day(day) => day,
            Self::Month(month) => Day(month.0.last_of_month()),
        }
    }

    /// The days from one end to the other. An end that is not given is open.
    pub fn range(from: Option<Self>, to: Option<Self>) -> Result<RangeInclusive<Day>, Invalid> {
        let first = from.map_or(Day(Date::ZERO), Self::first_day);
        let last = to.map_or(Day(Date::MAX), Self::last_day);
        match first <= last {
            true => Ok(first..=last),
            false => Err(Invalid::new(&String::from(last), "on or after the first day")),
        }
    }

    /// Whether any of its days is in the range.
    pub fn overlaps(self, days: &RangeInclusive<Day>) -> bool {
        self.first_day() <= *days.end() && *days.start() <= self.last_day()
    }
}

impl FromStr for DayOrMonth {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parts = Vec::from_iter(text.trim().split(['-', '/', '.']));
        let digits = match parts[..] {
            [digits] => digits.to_owned(),
            [year, month] if year.len() == 4 => format!("{year}{month:0>2}"),
            [year, month, day] if year.len() == 4 => format!("{year}{month:0>2}{day:0>2}"),
            [day, month, year] if year.len() == 4 && text.contains('.') => format!("{year}{month:0>2}{day:0>2}"),
            [_, _, year] if year.len() == 4 => {
                return Err(Invalid::new(text, "plain about which is the month: put the year first, as in 2026-12-01"));
            }
            _ => String::new(),
        };
        let month = || format!("{digits}01").parse().map(|day: Day| Self::Month(day.month()));
        let read = digits.parse().map(Self::Day).or_else(|_| month()).ok();
        let read = read.filter(|read| parts.len() != 2 || matches!(read, Self::Month(_)));
        read.ok_or_else(|| Invalid::new(text, "a day such as 20261201, or a month such as 202612"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_day_is_utc_whatever_the_offset() {
        let day = Day::of(parse_time("2026-11-30T19:30:00-05:00").unwrap());
        assert_eq!((day.to_string(), day.month().to_string()), ("20261201".into(), "202612".into()));
    }

    #[test]
    fn a_day_or_a_month_is_read_only_where_it_is_plain() {
        let last = |text: &str| text.parse().ok().map(|read: DayOrMonth| read.last_day().to_string());
        assert_eq!(
            ["2028-02", "202802", "2028-02-29", "2028/2/29", "29.02.2028"].map(last),
            [const { Some("20280229") }; 5].map(|one| one.map(String::from))
        );
        assert_eq!(["2026-1201", "2026", "01-12-2026", "202613", ""].map(last), [const { None }; 5]);
    }

    #[test]
    fn a_time_needs_its_offset_and_a_plausible_year() {
        for text in ["2026-12-01", "2026-12-01T08:30:00", "1969-12-31T23:59:59Z", "yesterday"] {
            assert!(parse_time(text).is_err(), "{text}");
        }
    }
}
