//! The syntax of an SPF record (RFC 7208, 12). A mistake anywhere spoils all of it.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::macros::Template;
use crate::AuthResult;

const VERSION: &[u8] = b"v=spf1";

/// How many leading bits of an address must match.
#[derive(Clone, Copy)]
pub(super) struct Lengths {
    pub(super) ipv4: u8,
    pub(super) ipv6: u8,
}

/// With no template, the record's own domain is meant.
pub(super) enum Mechanism {
    All,
    Network(IpNet),
    Include(Template),
    A(Option<Template>, Lengths),
    Mx(Option<Template>, Lengths),
    Ptr(Option<Template>),
    Exists(Template),
}

pub(super) struct Record {
    pub(super) directives: Vec<(AuthResult, Mechanism)>,
    pub(super) redirect: Option<Template>,
}

/// Takes a length such as `/24` off the end. With none it is the most. None if it is too large, or starts with a zero.
fn take_length(text: &mut &str, mark: &str, most: u8) -> Option<u8> {
    let is_number = |digits: &str| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    let Some((rest, digits)) = text.rsplit_once(mark).filter(|(_, digits)| is_number(digits)) else {
        return Some(most);
    };
    *text = rest;
    digits.parse().ok().filter(|length| *length <= most && (digits == "0" || !digits.starts_with('0')))
}

impl Mechanism {
    fn parse(text: &str) -> Option<Self> {
        let (name, mut rest) = text.split_at(text.find([':', '/']).unwrap_or(text.len()));
        let name = name.to_ascii_lowercase();
        let target = |text: &str| Template::of_domain(text.strip_prefix(':')?);
        let optional_target = |text: &str| if text.is_empty() { Some(None) } else { target(text).map(Some) };
        Some(match &*name {
            "all" if rest.is_empty() => Self::All,
            "include" => Self::Include(target(rest)?),
            "exists" => Self::Exists(target(rest)?),
            "ptr" => Self::Ptr(optional_target(rest)?),
            "a" | "mx" => {
                let ipv6 = take_length(&mut rest, "//", 128)?;
                let lengths = Lengths { ipv4: take_length(&mut rest, "/", 32)?, ipv6 };
                (if name == "a" { Self::A } else { Self::Mx })(optional_target(rest)?, lengths)
            }
            "ip4" => {
                let length = take_length(&mut rest, "/", 32)?;
                Self::Network(IpNet::new(rest.strip_prefix(':')?.parse::<Ipv4Addr>().ok()?.into(), length).ok()?)
            }
            "ip6" => {
                let length = take_length(&mut rest, "/", 128)?;
                Self::Network(IpNet::new(rest.strip_prefix(':')?.parse::<Ipv6Addr>().ok()?.into(), length).ok()?)
            }
            _ => return None,
        })
    }
}

fn is_modifier_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

impl Record {
    pub(super) fn is_spf(text: &[u8]) -> bool {
        text.split(|byte| *byte == b' ').next().is_some_and(|first| first.eq_ignore_ascii_case(VERSION))
    }

    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok().filter(|text| text.bytes().all(|byte| (b' '..=b'~').contains(&byte)))?;
        let mut record = Self { directives: Vec::new(), redirect: None };
        let mut explanation = None;
        for term in text.split(' ').filter(|term| !term.is_empty()).skip(1) {
            if let Some((name, value)) = term.split_once('=').filter(|(name, _)| is_modifier_name(name)) {
                let is_valid = match &*name.to_ascii_lowercase() {
                    "redirect" => record.redirect.replace(Template::of_domain(value)?).is_none(),
                    "exp" => explanation.replace(Template::of_domain(value)?).is_none(),
                    _ => Template::parse(value).is_some(),
                };
                is_valid.then_some(())?;
                continue;
            }
            let (outcome, mechanism) = match term.split_at(1) {
                ("+", rest) => (AuthResult::Pass, rest),
                ("-", rest) => (AuthResult::Fail, rest),
                ("~", rest) => (AuthResult::SoftFail, rest),
                ("?", rest) => (AuthResult::Neutral, rest),
                _ => (AuthResult::Pass, term),
            };
            record.directives.push((outcome, Mechanism::parse(mechanism)?));
        }
        Some(record)
    }
}
