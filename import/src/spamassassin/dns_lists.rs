//! The rules that ask DNS lists.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use regex::Regex;

use crate::imported::Answers;

/// Lists answer within 127.0.0.0 to 127.0.20.255.
const LAST_NETWORK: u8 = 20;
const MAX_CODES: usize = 64;

pub(super) struct Query {
    /// Empty if it is that of another rule in its set.
    zone: String,
    set: String,
    pub(super) kind: &'static str,
    test: String,
}

impl Query {
    /// None if the function asks no list about the client.
    pub(super) fn of_function(call: &str) -> Option<Self> {
        let (function, rest) = call.split_once('(')?;
        let arguments: Vec<_> = rest.split(['\'', '"']).skip(1).step_by(2).collect();
        let (set, zone, test) = match (function.trim(), &arguments[..]) {
            ("check_rbl", [set, zone]) | ("check_rbl_txt", [set, zone, ..]) => (set, *zone, ""),
            ("check_rbl", [set, zone, test]) => (set, *zone, *test),
            ("check_rbl_sub", [set, test]) => (set, "", *test),
            _ => return None,
        };
        Some(Self { zone: zone.into(), set: (*set).into(), kind: "block", test: test.into() })
    }

    /// From what follows the name in `urirhsbl` and `urirhssub`.
    pub(super) fn of_links(text: &str) -> Self {
        let mut words = text.split_whitespace().map(str::to_owned);
        Self {
            zone: words.next().unwrap_or_default(),
            set: String::new(),
            kind: "links",
            test: words.nth(1).unwrap_or_default(),
        }
    }

    pub(super) fn zones<'a>(all: impl Iterator<Item = &'a Self>) -> HashMap<&'a str, &'a str> {
        all.filter(|query| !query.zone.is_empty()).map(|query| (&*query.set, &*query.zone)).collect()
    }

    pub(super) fn zone<'a>(&'a self, by_set: &HashMap<&str, &'a str>) -> Result<&'a str, String> {
        let own = Some(&*self.zone).filter(|zone| !zone.is_empty()).or_else(|| by_set.get(&*self.set).copied());
        own.ok_or_else(|| format!("no rule names the zone of {}", self.set))
    }

    pub(super) fn answers(&self) -> Result<Answers, String> {
        let test = &*self.test;
        if test.is_empty() || test.parse::<Ipv4Addr>().is_ok() {
            return Ok(Answers { codes: Vec::from_iter((!test.is_empty()).then(|| test.to_owned())), bits: 0 });
        }
        if let Ok(bits) = test.parse() {
            return Ok(Answers { codes: Vec::new(), bits });
        }
        let unread = || format!("the answers that {test:?} stands for cannot be listed");
        let pattern = Regex::new(test).map_err(|_| unread())?;
        let usual = (0..=LAST_NETWORK).flat_map(|network| (0..=255).map(move |last| format!("127.0.{network}.{last}")));
        let codes: Vec<_> = usual.filter(|code| pattern.is_match(code)).collect();
        if (1..=MAX_CODES).contains(&codes.len()) { Ok(Answers { codes, bits: 0 }) } else { Err(unread()) }
    }
}
