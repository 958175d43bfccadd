//! The file of the operator's rules, as it is written.

use std::collections::HashMap;

use serde::Deserialize;
use siftline_records::{Measure, Observed};
use toml::Spanned;

use super::as_written::Form;
use super::meta::Meta;

pub(super) const FILE: siftline_textfile::FileKind =
    siftline_textfile::FileKind { name: "a rule file", max_bytes: 4 << 20 };
const MAX_RULES: usize = 5000;
const MAX_COUNT: u32 = 1000;

/// Where in the file it is, and what it is.
pub(super) type Fault = (usize, String);

/// The first three are Siftline's own reading of a message, and the others are SpamAssassin's.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Place {
    #[serde(alias = "Header", alias = "HEADER")]
    Header,
    #[serde(alias = "Text", alias = "TEXT")]
    Text,
    #[serde(alias = "Links", alias = "LINKS")]
    Links,
    Paragraphs,
    Uris,
    Raw,
    Source,
    Field,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Written {
    pub(super) name: Spanned<String>,
    #[serde(rename = "in")]
    pub(super) place: Option<Place>,
    pub(super) field: Option<Spanned<String>>,
    pub(super) form: Option<Form>,
    pub(super) if_missing: Option<String>,
    #[serde(default)]
    pub(super) negate: bool,
    pub(super) pattern: Option<Spanned<String>>,
    pub(super) count: Option<u32>,
    meta: Option<Spanned<String>>,
    pub(super) score: Option<Spanned<f64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    rule: Vec<Written>,
}

/// A rule that is made of others.
pub(super) struct Composite {
    pub(super) number: usize,
    pub(super) meta: Meta,
    /// The number of the rule that each of its names stands for.
    pub(super) parts: Vec<usize>,
}

impl Written {
    fn check(&self) -> Result<(), Fault> {
        let Self { name, place, field, pattern, meta, score, .. } = self;
        if score.as_ref().is_some_and(|score| score.get_ref().is_nan() || score.get_ref().abs() > Measure::MAX_POINTS) {
            return Err((
                score.iter().map(|score| score.span().start).sum(),
                "a score must be from -100 to 100".into(),
            ));
        }
        if let Some(field) = field.as_ref().filter(|_| !matches!(place, Some(Place::Header | Place::Field))) {
            return Err((field.span().start, "a field goes only with in = \"header\" or \"field\"".into()));
        }
        let is_on_field = *place == Some(Place::Field);
        let can_count = place.is_some_and(|place| place as usize > Place::Links as usize) && !self.negate;
        let rules = [
            (Observed::is_name(name.get_ref()), "a name may have up to 40 letters, digits, hyphens and underscores"),
            (
                place.is_some() == pattern.is_some() && pattern.is_some() != meta.is_some(),
                "a rule needs `in` and `pattern`, or else `meta`",
            ),
            (
                score.is_some() || name.get_ref().starts_with("__"),
                "a rule needs a score, unless its name starts with __",
            ),
            (!is_on_field || field.is_some(), "in = \"field\" needs a field"),
            (
                is_on_field || !self.negate && self.form.is_none() && self.if_missing.is_none(),
                "form, negate and if_missing go only with in = \"field\"",
            ),
            (
                self.count.is_none_or(|count| can_count && (1..=MAX_COUNT).contains(&count)),
                "a count is from 1 to 1000, and does not go with header, text, links, meta or negate",
            ),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err((name.span().start, (*fault).into())))
    }

    fn composite(&self, number: usize, numbers: &HashMap<String, usize>) -> Result<Option<Composite>, Fault> {
        let Some(text) = &self.meta else { return Ok(None) };
        let fault = |cause| (text.span().start, cause);
        let meta = Meta::parse(text.get_ref()).map_err(fault)?;
        let part = |name: &String| {
            numbers.get(&name.to_ascii_lowercase()).copied().ok_or_else(|| fault(format!("no rule is named {name}")))
        };
        let parts = meta.names().iter().map(part).collect::<Result<_, _>>()?;
        Ok(Some(Composite { number, meta, parts }))
    }
}

/// The rules, and those among them that are made of others, each after all of its parts.
pub(super) fn read(text: &str) -> Result<(Vec<Written>, Vec<Composite>), Fault> {
    let File { rule: rules } = toml::from_str(text)
        .map_err(|error| (error.span().map_or(0, |span| span.start), error.message().to_owned()))?;
    if let Some(surplus) = rules.get(MAX_RULES) {
        return Err((surplus.name.span().start, format!("there may be at most {MAX_RULES} rules")));
    }
    let mut numbers = HashMap::new();
    for (number, rule) in rules.iter().enumerate() {
        rule.check()?;
        if numbers.insert(rule.name.get_ref().to_ascii_lowercase(), number).is_some() {
            return Err((rule.name.span().start, "another rule has this name".into()));
        }
    }
    // A hyphen in an expression is a minus, so there an underscore stands for either.
    for (number, rule) in rules.iter().enumerate().filter(|(_, rule)| rule.name.get_ref().contains('-')) {
        numbers.entry(rule.name.get_ref().to_ascii_lowercase().replace('-', "_")).or_insert(number);
    }
    let composites = rules.iter().enumerate().filter_map(|(number, rule)| rule.composite(number, &numbers).transpose());
    let mut waiting = composites.collect::<Result<Vec<_>, _>>()?;
    let mut is_known = Vec::from_iter(rules.iter().map(|rule| rule.meta.is_none()));
    let mut ordered = Vec::new();
    while let Some(first) = waiting.first().map(|composite| composite.number) {
        let ready = Vec::from_iter(waiting.extract_if(.., |one| one.parts.iter().all(|part| is_known[*part])));
        if ready.is_empty() {
            return Err((rules[first].name.span().start, "this rule, or one of its parts, is made of itself".into()));
        }
        ready.iter().for_each(|composite| is_known[composite.number] = true);
        ordered.extend(ready);
    }
    Ok((rules, ordered))
}
