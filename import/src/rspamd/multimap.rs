//! Rspamd's multimaps. One with an action becomes entries in the lists, and one with a score becomes a rule.

use siftline_records::{Observed, Scope};
use siftline_tokenize::content::check_pattern;

use super::dump::{Dump, Entry, without_kind};
use crate::imported::{Rule, checked_score, network};
use crate::source::{self, Line};
use crate::{Imported, perl};

/// Any other could be a condition.
const KNOWN_KEYS: [&str; 13] = [
    "type",
    "map",
    "filter",
    "header",
    "regexp",
    "symbol",
    "score",
    "description",
    "action",
    "prefilter",
    "message",
    "group",
    "extract_from",
];

struct Multimap<'a> {
    entry: Entry<'a>,
    kind: &'a str,
    filter: &'a str,
    is_regexp: bool,
    lines: Vec<(Line, String)>,
}

fn first_word(line: &str) -> &str {
    line.split_whitespace().next().unwrap_or_default()
}

impl Multimap<'_> {
    /// The field that has the address that it looks up, if it looks one up.
    fn address_field(&self) -> Option<&str> {
        match self.kind {
            "from" if self.entry.text("extract_from") == Some("mime") => Some("From"),
            "from" if self.entry.text("extract_from") == Some("both") => Some("MAIL FROM,From"),
            "from" => Some("MAIL FROM"),
            "header" if self.filter.starts_with("email") && self.filter != "email:name" => self.entry.text("header"),
            _ => None,
        }
    }

    /// The addresses that a line stands for, with `*` for any text.
    fn globs(&self, line: &str) -> Result<Vec<String>, String> {
        let key = first_word(line);
        match self.filter {
            _ if key.contains(['*', '?']) => Err(format!("{key:?} matches no address in Rspamd either")),
            "email:domain" => Ok(vec![format!("*@{key}")]),
            "email:domain:tld" => Ok(vec![format!("*@{key}"), format!("*@*.{key}")]),
            "email:user" => Ok(vec![format!("{key}@*")]),
            "" | "email" | "email:addr" if key.contains('@') => Ok(vec![key.to_owned()]),
            // With no filter, Rspamd looks the local part and the domain up too.
            "" if !key.contains('.') => Ok(vec![format!("{key}@*")]),
            "" => Ok(vec![format!("*@{key}")]),
            other => Err(format!("Siftline cannot match {key:?} by the filter {other}")),
        }
    }

    fn list(&self, imported: &mut Imported, allowed: bool) -> Result<(), String> {
        let place = match self.address_field().map(str::to_ascii_lowercase).as_deref() {
            Some("mail from,from") if !self.is_regexp => "pattern",
            Some("mail from") if !self.is_regexp => "envelope",
            Some("from") if !self.is_regexp => "author",
            _ if self.kind == "ip" => "",
            _ => return Err("Siftline's lists hold only senders' addresses and clients' networks".into()),
        };
        for (line, text) in &self.lines {
            imported.attempt(line, self.entry.key, |imported| match place {
                "" => imported.list(&Scope::Site, &network(first_word(text))?.to_string(), allowed),
                _ => self
                    .globs(text)?
                    .iter()
                    .try_for_each(|glob| imported.list(&Scope::Site, &format!("{place}:{glob}"), allowed)),
            });
        }
        Ok(())
    }

    fn block_types(&self, imported: &mut Imported) {
        for (line, text) in &self.lines {
            match first_word(text).trim_start_matches('.').to_ascii_lowercase() {
                extension
                    if (1..=20).contains(&extension.len())
                        && extension.bytes().all(|byte| byte.is_ascii_alphanumeric()) =>
                {
                    imported.block_type(extension);
                }
                _ => imported.leave(line, format!("{}: {text:?} is not an extension", self.entry.key)),
            }
        }
    }

    fn pattern(&self, line: &str) -> Result<String, String> {
        let line = source::decoded(line)?;
        let whole = |pattern: String| format!(r"(?i:\A(?:{pattern})\n?\z)");
        let has_weight = |word: &str| word.rsplit_once(':').is_some_and(|(_, weight)| weight.parse::<f64>().is_ok());
        if line.split_whitespace().skip(1).last().is_some_and(has_weight) {
            return Err("it has a weight of its own, and a rule has one score".into());
        }
        match self.address_field() {
            Some(_) if !self.is_regexp => Ok(whole(
                self.globs(line)?
                    .iter()
                    .map(|glob| perl::escaped(glob).replace(r"\*", ".*"))
                    .collect::<Vec<_>>()
                    .join("|"),
            )),
            Some(_) if !["", "email", "email:addr"].contains(&self.filter) => {
                Err("its patterns are for a part of an address".into())
            }
            None if !self.is_regexp => Ok(whole(perl::escaped(line))),
            _ => {
                let (pattern, flags) = if line.starts_with('/') { perl::split(line)? } else { (line, "") };
                // With no filter, Rspamd also tries it on the domain alone, and on the local part.
                let anchors_at_sign = self.address_field().is_some() && self.filter.is_empty();
                let dialect = perl::Dialect { is_unicode: flags.contains('u'), anchors_at_sign };
                Ok(format!("(?:{})", perl::translated(pattern, flags, dialect)?))
            }
        }
    }

    fn rule(&self, imported: &mut Imported, name: &str, score: f64) -> Result<(), String> {
        let on = |place| Rule { place: Some(place), ..Rule::default() };
        let on_field = |field: &str, form| Rule { field: Some(field.into()), form, ..on("field") };
        let rule = match (self.address_field(), self.kind, self.filter) {
            (Some(field), ..) => on_field(field, Some("address")),
            (_, "header", "") => on_field(self.entry.text("header").ok_or("it names no header")?, None),
            (_, "header", "email:name") => {
                on_field(self.entry.text("header").ok_or("it names no header")?, Some("name"))
            }
            (_, "content", "headers") => on_field("*", Some("raw")),
            (_, "content", "text" | "oneline") => on("paragraphs"),
            (_, "content", "rawtext" | "body") => on("raw"),
            (_, "content", "full") => on("source"),
            (_, "url", "full") => on("uris"),
            (_, kind, filter) => return Err(format!("Siftline's rules cannot look at {kind} {filter}").trim().into()),
        };
        if !Observed::is_name(name) || imported.rules.iter().any(|other| other.name.eq_ignore_ascii_case(name)) {
            return Err("its symbol is another map's too, or is not a name that a rule can have".into());
        }
        let mut patterns = Vec::new();
        for (line, text) in &self.lines {
            imported.attempt(line, name, |_| {
                let pattern = self.pattern(text)?;
                check_pattern(&pattern, 1).map(|()| patterns.push(pattern))
            });
        }
        let pattern =
            Some(patterns.join("|")).filter(|pattern| !pattern.is_empty()).ok_or("its map has nothing to match")?;
        check_pattern(&pattern, 1)?;
        let description = self.entry.text("description").map(str::to_owned);
        imported.rules.push(Rule {
            name: name.into(),
            pattern: Some(pattern),
            score: Some(checked_score(score)),
            description,
            ..rule
        });
        Ok(())
    }
}

pub(super) fn import(imported: &mut Imported, dump: &Dump, place: &Line, entry: Entry) -> Result<(), String> {
    if let Some(other) = entry.entries().find(|inner| !KNOWN_KEYS.contains(&inner.key)) {
        return Err(format!("without its {}, it would mean something else", other.key));
    }
    let multimap = Multimap {
        entry,
        kind: entry.text("type").ok_or("it has no type")?,
        filter: entry.text("filter").unwrap_or_default(),
        is_regexp: entry.flag("regexp") == Some(true)
            || entry.texts_of("map").iter().any(|map| without_kind(map).0.is_some_and(|kind| kind.starts_with("re")))
            || entry.text("type") == Some("content"),
        lines: dump.map(place, entry.get("map").ok_or("it has no map")?)?,
    };
    let symbol = entry.text("symbol").unwrap_or(entry.key);
    let score = dump.score(symbol).or_else(|| entry.get("score")?.number()).filter(|score| score.is_normal());
    match (entry.text("action"), score) {
        (Some("reject"), _) if (multimap.kind, multimap.filter) == ("filename", "extension") => {
            multimap.block_types(imported);
            Ok(())
        }
        (Some("accept" | "no action"), _) => multimap.list(imported, true),
        (Some("reject"), _) => multimap.list(imported, false),
        (Some(action), _) => Err(format!("Siftline's lists can allow or block, but not {action}")),
        (None, Some(score)) => multimap.rule(imported, symbol, score),
        (None, None) => Err("it has neither an action nor a score".into()),
    }
}
