//! An `Authentication-Results` field (RFC 8601).

use crate::syntax::{pieces, unquoted};

/// Its value in lower case, without comments or quotes.
pub struct Results(String);

/// `METHOD=RESULT PROPERTY=VALUE …`
#[derive(Clone, Copy)]
pub struct Clause<'a> {
    pub method: &'a str,
    pub result: &'a str,
    properties: &'a str,
}

impl Results {
    pub const NAME: &str = "Authentication-Results";

    pub fn parse(value: &[u8]) -> Self {
        let mut text = Vec::with_capacity(value.len());
        for piece in pieces(value) {
            match piece.bytes {
                [byte] => text.push(*byte),
                _ if piece.comment().is_some() => text.push(b' '),
                // What is quoted is the sender's own text, so it cannot end a clause.
                quoted => text.extend(unquoted(quoted).iter().filter(|byte| !b"; \t\r\n=".contains(byte))),
            }
        }
        text.retain(|byte| byte.is_ascii() && !b"\"\\".contains(byte));
        text.make_ascii_lowercase();
        Self(String::from_utf8(text).unwrap_or_default())
    }

    /// The name of the server that wrote it. Microsoft's leave it out.
    pub fn server(&self) -> &str {
        let first = self.0.split(';').next().and_then(|clause| clause.split_whitespace().next()).unwrap_or_default();
        if first.contains('=') { "" } else { first.trim_end_matches('.') }
    }

    pub fn is_by(&self, server: &str) -> bool {
        self.server().eq_ignore_ascii_case(server.trim_end_matches('.'))
    }

    pub fn clauses(&self) -> impl Iterator<Item = Clause<'_>> {
        self.0.split(';').filter_map(|text| {
            let (method, rest) = text.split_once('=')?;
            let (result, properties) = rest.trim_start().split_once(char::is_whitespace).unwrap_or((rest.trim(), ""));
            // A method can have a version, as in `dkim/1`.
            Some(Clause { method: method.split('/').next()?.trim(), result, properties })
        })
    }
}

impl<'a> Clause<'a> {
    /// The domain in the first of its properties that has one of these names.
    pub fn domain(&self, names: &[&str]) -> Option<&'a str> {
        let mut properties = self.properties.split_whitespace().filter_map(|property| property.split_once('='));
        let (_, value) = properties.find(|(name, _)| names.contains(name))?;
        Some(value.rsplit('@').next()?.trim_end_matches(['>', '.']))
    }
}
