//! The names in an SPF record, which can be made from the sender and the client (RFC 7208, 7).

use std::net::IpAddr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const MAX_NAME_BYTES: usize = 253;
/// Of a name as it is written. Each macro can grow to hundreds of bytes, of which only the last are kept.
const MAX_TEMPLATE_BYTES: usize = 1024;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(super) struct Facts<'a> {
    pub(super) client: IpAddr,
    pub(super) local: &'a str,
    pub(super) sender_domain: &'a str,
    pub(super) helo: &'a str,
}

/// `%{LETTER NUMBER r DELIMITERS}`
struct Macro {
    letter: char,
    /// How many parts, from the right.
    kept: usize,
    is_reversed: bool,
    delimiters: String,
}

enum Piece {
    Text(String),
    Macro(Macro),
}

pub(super) struct Template(Vec<Piece>);

impl Macro {
    fn parse(text: &str) -> Option<Self> {
        let letter = text.chars().next().filter(|letter| "slodiphv".contains(letter.to_ascii_lowercase()))?;
        let rest = text[1..].trim_start_matches(|digit: char| digit.is_ascii_digit());
        let kept = text[1..text.len() - rest.len()].parse().unwrap_or(usize::MAX);
        let delimiters = rest.strip_prefix(['r', 'R']).unwrap_or(rest);
        (kept > 0 && delimiters.chars().all(|mark| ".-+,/_=".contains(mark))).then(|| Self {
            letter,
            kept,
            is_reversed: delimiters.len() < rest.len(),
            delimiters: if delimiters.is_empty() { "." } else { delimiters }.to_owned(),
        })
    }

    fn expand(&self, facts: &Facts, domain: &str, client_name: &str) -> String {
        let value = match (self.letter.to_ascii_lowercase(), facts.client) {
            ('s', _) => format!("{}@{}", facts.local, facts.sender_domain),
            ('l', _) => facts.local.into(),
            ('o', _) => facts.sender_domain.into(),
            ('d', _) => domain.into(),
            ('h', _) => facts.helo.into(),
            ('p', _) => client_name.into(),
            ('v', client) => if client.is_ipv6() { "ip6" } else { "in-addr" }.into(),
            (_, IpAddr::V4(client)) => client.to_string(),
            (_, IpAddr::V6(client)) => client.octets().map(|byte| format!("{:x}.{:x}", byte >> 4, byte & 15)).join("."),
        };
        let mut parts = Vec::from_iter(value.split(|mark| self.delimiters.contains(mark)));
        if self.is_reversed {
            parts.reverse();
        }
        let value = parts[parts.len().saturating_sub(self.kept)..].join(".");
        if self.letter.is_ascii_uppercase() { utf8_percent_encode(&value, ESCAPED).to_string() } else { value }
    }
}

fn is_top_label(label: &str) -> bool {
    label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        && !label.bytes().all(|byte| byte.is_ascii_digit())
        && label.trim_matches('-') == label
}

impl Template {
    /// `text` is ASCII.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut rest = Some(text).filter(|text| text.len() <= MAX_TEMPLATE_BYTES)?;
        let mut pieces = Vec::new();
        while let Some((before, after)) = rest.split_once('%') {
            pieces.push(Piece::Text(before.into()));
            let piece;
            (piece, rest) = match after.split_at_checked(1)? {
                ("%", rest) => (Piece::Text("%".into()), rest),
                ("_", rest) => (Piece::Text(" ".into()), rest),
                ("-", rest) => (Piece::Text("%20".into()), rest),
                ("{", rest) => {
                    let (inner, rest) = rest.split_once('}')?;
                    (Piece::Macro(Macro::parse(inner)?), rest)
                }
                _ => return None,
            };
            pieces.push(piece);
        }
        pieces.push(Piece::Text(rest.into()));
        Some(Self(pieces))
    }

    /// One that ends with a macro, or with a top-level domain.
    pub(super) fn of_domain(text: &str) -> Option<Self> {
        let template = Self::parse(text)?;
        let Some(Piece::Text(end)) = template.0.last() else { return None };
        let has_top_label =
            end.strip_suffix('.').unwrap_or(end).rsplit_once('.').is_some_and(|(_, top)| is_top_label(top));
        (has_top_label || end.is_empty() && !text.is_empty()).then_some(template)
    }

    pub(super) fn needs_client_name(&self) -> bool {
        self.0.iter().any(|piece| matches!(piece, Piece::Macro(Macro { letter: 'p' | 'P', .. })))
    }

    /// A name that is too long loses labels from its left.
    pub(super) fn expand(&self, facts: &Facts, domain: &str, client_name: &str) -> String {
        let expand = |piece: &Piece| match piece {
            Piece::Text(text) => text.clone(),
            Piece::Macro(own) => own.expand(facts, domain, client_name),
        };
        let whole = String::from_iter(self.0.iter().map(expand));
        let mut name = whole.strip_suffix('.').unwrap_or(&whole);
        while name.len() > MAX_NAME_BYTES {
            name = name.split_once('.').map_or("", |(_, rest)| rest);
        }
        name.to_owned()
    }
}
