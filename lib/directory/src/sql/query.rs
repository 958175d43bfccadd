//! Turns a site's query into one with parameters, so that an address is never part of its text.

use crate::template;

#[derive(Clone, Copy)]
pub(super) enum Dialect {
    Postgres,
    MySql,
}

pub(super) struct Query {
    pub(super) text: String,
    /// One for each parameter.
    pub(super) templates: Vec<String>,
    /// Whether it has Postfix's placeholders, and not `$1` or `?`.
    pub(super) is_postfix_map: bool,
}

/// Cuts it into quoted strings, comments, placeholders and single characters.
fn tokens(mut rest: &str, dialect: Dialect) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = rest.chars().next() {
        let end_of = |closer: &str| rest[2..].find(closer).map_or(rest.len(), |at| 2 + at + closer.len());
        let length = match first {
            '\'' | '"' | '`' => quoted_length(rest, dialect),
            '-' if rest.starts_with("-- ") => end_of("\n"),
            '/' if rest.starts_with("/*") => end_of("*/"),
            _ if ["$1", "%s", "%u", "%d"].iter().any(|placeholder| rest.starts_with(placeholder)) => 2,
            _ => first.len_utf8(),
        };
        tokens.push(&rest[..length]);
        rest = &rest[length..];
    }
    tokens
}

fn quoted_length(text: &str, dialect: Dialect) -> usize {
    let bytes = text.as_bytes();
    let mut at = 1;
    while at < bytes.len() {
        let is_quote = bytes[at] == bytes[0];
        let is_escape = bytes[at] == b'\\' && matches!(dialect, Dialect::MySql);
        if is_quote && bytes.get(at + 1) != Some(&bytes[0]) {
            return at + 1;
        }
        at += if is_quote || is_escape { 2 } else { 1 };
    }
    bytes.len()
}

impl Query {
    pub(super) fn parse(text: &str, dialect: Dialect) -> Self {
        let tokens = tokens(text, dialect);
        // Beside `$1`, a question mark is one of PostgreSQL's operators. Beside either, '%s' is a pattern for LIKE.
        let native = ["$1", "?"].into_iter().find(|placeholder| tokens.contains(placeholder));
        let mut query = Self { text: String::new(), templates: Vec::new(), is_postfix_map: false };
        for token in tokens {
            let string = ['\'', '"'].iter().find_map(|quote| token.strip_prefix(*quote)?.strip_suffix(*quote));
            let inner = string.unwrap_or(if token.starts_with('%') { token } else { "" });
            let template = if Some(token) == native || native.is_none() && ["$1", "?"].contains(&inner) {
                "%s".to_owned()
            } else if native.is_none() && template::has_placeholder(inner) {
                query.is_postfix_map = true;
                inner.replace("''", "'")
            } else {
                query.text += token;
                continue;
            };
            query.templates.push(template);
            query.text += &match dialect {
                Dialect::Postgres => format!("${}", query.templates.len()),
                Dialect::MySql => "?".into(),
            };
        }
        query
    }

    /// A part that the address lacks is NULL, which matches nothing.
    pub(super) fn values(&self, address: &str) -> Vec<Option<String>> {
        self.templates.iter().map(|one| template::expand(one, address, str::to_owned)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_placeholder_becomes_a_parameter() {
        for (written, text, values) in [
            ("a='%s' OR b=\"@%d\" OR c=%u", "a=$1 OR b=$2 OR c=$3", &["o'b@x", "@x", "o'b"][..]),
            ("a LIKE '%%%u''s' -- it's ?\n", "a LIKE $1 -- it's ?\n", &["%o'b's"]),
            ("a='$1' OR b='?'", "a=$1 OR b=$2", &["o'b@x"; 2]),
            ("a=? OR b=? AND c LIKE '%smith'", "a=$1 OR b=$2 AND c LIKE '%smith'", &["o'b@x"; 2]),
            ("a ? $1 AND b <> '?'", "a ? $1 AND b <> '?'", &["o'b@x"]),
        ] {
            let query = Query::parse(written, Dialect::Postgres);
            assert_eq!(query.text, text);
            assert_eq!(Vec::from_iter(query.values("o'b@x").into_iter().flatten()), values);
        }
        assert_eq!(Query::parse("'%u'", Dialect::MySql).values("@x"), [None]);
    }

    #[test]
    fn cutting_any_text_loses_nothing() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["'", "\"", "\\", "-- ", "/*", "*/", "%", "s", "$1", "é", "\n"];
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(..8)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            assert_eq!(tokens(&text, Dialect::MySql).concat(), text);
        }
    }
}
