//! The language that a user reads, and the time zone that they are in.

use serde::{Deserialize, Serialize};

use crate::Invalid;

/// What is not set is left to a wider scope.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Locale {
    /// A language tag, in lower case.
    pub language: Option<String>,
    /// A name in the tz database.
    pub time_zone: Option<String>,
}

fn given(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty() && !text.eq_ignore_ascii_case("default"))
}

impl Locale {
    /// It takes the POSIX spelling too, such as `fi_FI.UTF-8`.
    pub fn parse_language(text: &str) -> Result<Option<String>, Invalid> {
        let Some(text) = given(text) else { return Ok(None) };
        let tag = text.split('.').next().unwrap_or(text).replace('_', "-").to_ascii_lowercase();
        let is_part =
            |part: &str| (2..=8).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let is_tag = tag.len() <= 35 && tag.split('-').all(is_part) && tag.find('-').unwrap_or(tag.len()) <= 3;
        if is_tag { Ok(Some(tag)) } else { Err(Invalid::new(text, "a language's code, such as fi")) }
    }

    pub fn parse_time_zone(text: &str) -> Result<Option<String>, Invalid> {
        let Some(text) = given(text) else { return Ok(None) };
        let zone = jiff::tz::TimeZone::get(&text.replace(' ', "_")).ok();
        let name = zone.and_then(|zone| zone.iana_name().map(str::to_owned));
        name.map(Some).ok_or_else(|| Invalid::new(text, "a time zone that this system has, such as Europe/Helsinki"))
    }

    pub fn or(self, wider: Self) -> Self {
        Self { language: self.language.or(wider.language), time_zone: self.time_zone.or(wider.time_zone) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn languages_and_zones_are_read_as_people_write_them() {
        let language = |text| Locale::parse_language(text).map(Option::unwrap_or_default).ok();
        assert_eq!(["FI", " pt_BR.UTF-8", "default"].map(language), ["fi", "pt-br", ""].map(|tag| Some(tag.into())));
        assert_eq!(["Finnish", "../en", "e"].map(language), [None, None, None]);
        let zone = |text| Locale::parse_time_zone(text).ok().flatten();
        assert_eq!(["america/new york", "utc"].map(zone), ["America/New_York", "UTC"].map(|name| Some(name.into())));
        assert_eq!(["Mars/Olympus", "../../etc/passwd"].map(zone), [None, None]);
    }
}
