//! SpamAssassin's rules, with their scores and flags. A later line replaces an earlier one.

use std::collections::{BTreeMap, HashMap, HashSet};

use siftline_records::Observed;
use siftline_tokenize::content::{Meta, check_pattern};

use super::directives::Directive;
use super::dns_lists::Query;
use super::replace_tags::ReplaceTags;
use crate::imported::{Rule, checked_score};
use crate::source::Line;
use crate::{Imported, perl};

const MAX_COUNT: u32 = 1000;
const MAX_RULES: usize = 5000;
/// Fields that SpamAssassin makes up from what it has worked out, by how their names start.
const MADE_UP_FIELDS: [&str; 5] = ["x-spam-relays-", "all-", "x-relay-countries", "x-languages", "x-asn"];

struct Definition {
    line: Line,
    kind: String,
    text: String,
}

#[derive(Default)]
pub(super) struct Rules {
    definitions: BTreeMap<String, Definition>,
    /// Without the network or Bayes, with the network, with Bayes, and with both.
    scores: HashMap<String, (Line, [f64; 4])>,
    flags: HashMap<String, String>,
    descriptions: HashMap<String, String>,
    link_lists: BTreeMap<String, Query>,
    tags: ReplaceTags,
    lacks_bayes: bool,
    lacks_dns: bool,
    skips_client_lists: bool,
    skips_link_lists: bool,
}

/// The field, or fields, and their form.
fn fields(named: &str) -> Result<(String, Option<&'static str>), String> {
    let (name, modifier) = named.split_once(':').unwrap_or((named, ""));
    let form = match modifier {
        "" => None,
        "raw" => Some("raw"),
        "addr" => Some("address"),
        "name" => Some("name"),
        _ => return Err(format!("Siftline has no :{modifier} of a field")),
    };
    let field = match &*name.to_ascii_lowercase() {
        _ if name == "ALL" => "*",
        "tocc" => "To,Cc",
        _ if name == "MESSAGEID" => "X-Message-Id,Resent-Message-Id,X-Original-Message-ID,Message-Id",
        "envelopefrom" => "MAIL FROM",
        lower if MADE_UP_FIELDS.iter().any(|start| lower.starts_with(start)) => {
            return Err(format!("{name} is not in the message: SpamAssassin makes it up"));
        }
        _ => name,
    };
    Ok((field.to_owned(), form))
}

/// The rule without its pattern, and that pattern as Perl has it.
fn header_rule(text: &str) -> Result<(Rule, &str), String> {
    let rule = |named: &str| {
        fields(named.trim()).map(|(field, form)| Rule {
            place: Some("field"),
            field: Some(field),
            form,
            ..Rule::default()
        })
    };
    if let Some(named) = text.strip_prefix("exists:") {
        return Ok((rule(named)?, "/./s"));
    }
    let at = ["=~", "!~"].iter().filter_map(|operator| text.find(operator)).min().ok_or("it has no =~ or !~")?;
    let (pattern, if_missing) = match text[at + 2..].rsplit_once("[if-unset:") {
        Some((pattern, value)) => (pattern, Some(value.trim().trim_end_matches(']').to_owned())),
        None => (&text[at + 2..], None),
    };
    Ok((Rule { negate: text[at..].starts_with('!').then_some(true), if_missing, ..rule(&text[..at])? }, pattern))
}

impl Rules {
    fn take_score(&mut self, line: &Line, name: &str, text: &str) -> Result<(), String> {
        let numbers = text
            .split_whitespace()
            .map(|word| word.trim_matches(['(', ')']).parse::<f64>().ok().filter(|one| one.is_finite()));
        let numbers: Vec<_> = numbers.collect::<Option<_>>().unwrap_or_default();
        let mut scores = <[f64; 4]>::try_from(numbers.repeat(if numbers.len() == 1 { 4 } else { 1 }))
            .map_err(|_| "it needs one number, or four")?;
        if text.starts_with('(') {
            let (_, earlier) =
                self.scores.get(name).ok_or("it adds to a score that is not in the files that were read")?;
            scores.iter_mut().zip(earlier).for_each(|(score, earlier)| *score += earlier);
        }
        self.scores.insert(name.into(), (line.clone(), scores));
        Ok(())
    }

    /// None if it is not about rules.
    pub(super) fn take(&mut self, Directive { line, name: kind, value }: &Directive) -> Option<Result<(), String>> {
        let (name, text) =
            value.split_once(char::is_whitespace).map_or((&**value, ""), |(name, text)| (name, text.trim()));
        let is_on = ["1", "yes"].contains(&&*value.to_ascii_lowercase());
        match &**kind {
            "header" | "body" | "rawbody" | "uri" | "full" | "meta" | "mimeheader" | "uri_detail" | "askdns" => {
                self.definitions
                    .insert(name.into(), Definition { line: line.clone(), kind: kind.clone(), text: text.into() });
            }
            "urirhsbl" | "urirhssub" => drop(self.link_lists.insert(name.into(), Query::of_links(text))),
            "score" => return Some(self.take_score(line, name, text)),
            "tflags" => drop(self.flags.insert(name.into(), text.into())),
            "describe" => drop(self.descriptions.insert(name.into(), text.into())),
            "use_bayes" => self.lacks_bayes = !is_on,
            "skip_rbl_checks" => self.skips_client_lists = is_on,
            "skip_uribl_checks" => self.skips_link_lists = is_on,
            "dns_available" => self.lacks_dns = ["0", "no"].contains(&&*value.to_ascii_lowercase()),
            other => return Some(self.tags.take(other.strip_prefix("replace_")?, value)),
        }
        Some(Ok(()))
    }

    fn flag(&self, rule: &str, start: &str) -> Option<&str> {
        self.flags.get(rule)?.split_whitespace().find_map(|flag| flag.strip_prefix(start))
    }

    /// One of 0 turns its rule off.
    fn score(&self, rule: &str) -> f64 {
        let usual = if rule.starts_with("T_") { 0.01 } else { 1.0 };
        // Only the command's --local chooses the scores for no network. No setting does.
        let set = if self.lacks_bayes { 1 } else { 3 };
        let usual = if self.flag(rule, "nice").is_some() { -usual } else { usual };
        self.scores.get(rule).map_or(usual, |(_, scores)| scores[set])
    }

    fn pattern_rule(&self, name: &str, Definition { kind, text, .. }: &Definition) -> Result<Rule, String> {
        let on = |place| (Rule { place: Some(place), ..Rule::default() }, &**text);
        let (rule, written) = match &**kind {
            _ if text.starts_with("eval:") => return Err("it calls a function of SpamAssassin's own".into()),
            "header" => header_rule(text)?,
            "body" => on("paragraphs"),
            "rawbody" => on("raw"),
            "uri" => on("uris"),
            "full" => on("source"),
            _ => return Err(format!("Siftline has no {kind} rules")),
        };
        let (pattern, flags) = perl::split(written)?;
        if pattern.contains("%{") || self.flag(name, "nosubject").is_some() {
            return Err("it takes text from another rule, or passes over the subject, as Siftline's cannot".into());
        }
        let pattern = perl::translated(&self.tags.apply(name, pattern), flags, perl::Dialect::default())?;
        let most = self.flag(name, "maxhits=").and_then(|number| number.parse().ok()).unwrap_or(MAX_COUNT);
        let is_counted = self.flag(name, "multiple").is_some() && rule.negate.is_none() && !text.starts_with("exists:");
        let count = is_counted.then_some(most.clamp(1, MAX_COUNT));
        check_pattern(&pattern, count.unwrap_or(1))?;
        Ok(Rule { pattern: Some(pattern), count, ..rule })
    }

    /// A rule that is off never hits. One that is not known may be in a file that was not read.
    fn meta_rule(&self, text: &str) -> Result<(Rule, Vec<String>), String> {
        let is_off = |name: &str| self.definitions.contains_key(name) && self.score(name) == 0.0;
        let is_in_name = |one: char| one.is_ascii_alphanumeric() || one == '_';
        let words = text.split_inclusive(|one| !is_in_name(one)).map(|piece| {
            let word = piece.trim_end_matches(|one| !is_in_name(one));
            if is_off(word) { format!("0{}", &piece[word.len()..]) } else { piece.to_owned() }
        });
        let text: String = words.collect();
        let parts = Meta::parse(&text)?.names().to_vec();
        Ok((Rule { meta: Some(text), ..Rule::default() }, parts))
    }

    /// With the names of those that it is made of.
    fn rule(&self, name: &str, definition: &Definition) -> Result<(Rule, Vec<String>), String> {
        if self.score(name) == 0.0 {
            return Err("its score is 0, which turns it off".into());
        }
        if !Observed::is_name(name) {
            return Err("a name may have up to 40 letters, digits and underscores".into());
        }
        let (rule, parts) = match &*definition.kind {
            "meta" => self.meta_rule(&definition.text)?,
            _ => (self.pattern_rule(name, definition)?, Vec::new()),
        };
        let score = (!name.starts_with("__")).then(|| checked_score(self.score(name)));
        Ok((Rule { name: name.into(), score, description: self.descriptions.get(name).cloned(), ..rule }, parts))
    }

    /// Returns their names.
    fn add_dns_lists(&self, imported: &mut Imported) -> HashSet<String> {
        let called = |definition: &Definition| Query::of_function(definition.text.strip_prefix("eval:")?);
        let of_clients: Vec<_> = self.definitions.iter().filter_map(|(name, one)| Some((name, called(one)?))).collect();
        let zones = Query::zones(of_clients.iter().map(|(_, query)| query));
        let all = of_clients.iter().map(|(name, query)| (*name, query)).chain(&self.link_lists);
        let mut names = HashSet::new();
        for (name, query) in all {
            let Some(Definition { line, .. }) = self.definitions.get(name) else { continue };
            names.insert(name.clone());
            imported.attempt(line, name, |imported| {
                if self.lacks_dns || if query.kind == "links" { self.skips_link_lists } else { self.skips_client_lists }
                {
                    return Err("these files turn such DNS lists off".into());
                }
                let score = if name.starts_with("__") { 0.0 } else { self.score(name) };
                imported.add_dns_list(name, query.zone(&zones)?, query.kind, query.answers()?, score)
            });
        }
        names
    }

    pub(super) fn finish(&self, imported: &mut Imported) {
        let dns_lists = self.add_dns_lists(imported);
        let mut waiting = Vec::new();
        let mut spellings = HashSet::new();
        for (name, definition) in self.definitions.iter().filter(|(name, _)| !dns_lists.contains(*name)) {
            imported.attempt(&definition.line, name, |_| {
                let rule = self.rule(name, definition)?;
                let is_new = waiting.len() < MAX_RULES && spellings.insert(name.to_ascii_lowercase());
                waiting.extend(is_new.then_some(rule));
                is_new
                    .then_some(())
                    .ok_or("there are too many rules, or another has its name in other letter case".into())
            });
        }
        let mut known = HashSet::new();
        loop {
            let ready =
                Vec::from_iter(waiting.extract_if(.., |(_, parts)| parts.iter().all(|part| known.contains(part))));
            if ready.is_empty() {
                break;
            }
            known.extend(ready.iter().map(|(rule, _)| rule.name.clone()));
            imported.rules.extend(ready.into_iter().map(|(rule, _)| rule));
        }
        for (Rule { name, .. }, parts) in waiting {
            let lacking = parts.iter().find(|part| !known.contains(*part)).map_or("", String::as_str);
            imported
                .leave(&self.definitions[&name].line, format!("{name}: it needs {lacking}, which is not carried over"));
        }
        for (name, (line, _)) in self.scores.iter().filter(|(name, _)| !self.definitions.contains_key(*name)) {
            let reason = match name.starts_with("USER_IN_") {
                true => "an entry in Siftline's lists decides the verdict, and has no score",
                false => "that rule is not in the files that were read",
            };
            imported.leave(line, format!("score {name}: {reason}"));
        }
    }
}
