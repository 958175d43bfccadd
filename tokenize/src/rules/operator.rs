//! The operator's own rules.

use std::collections::HashSet;
use std::ops::Range;

use regex_syntax::hir::Hir;
use serde::Deserialize;
use siftline_records::{Effect, Finding, Measure, Observed};
use toml::Spanned;

use super::lines::Lines;
use super::literals::Literals;
use super::pattern::Pattern;
use crate::text::fold;

pub(super) const FILE: (&str, u64) = ("a rule file", 4 << 20);
const MAX_RULES: usize = 5000;

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Place {
    #[serde(alias = "Header", alias = "HEADER")]
    Header,
    #[serde(alias = "Text", alias = "TEXT")]
    Text,
    #[serde(alias = "Links", alias = "LINKS")]
    Links,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: Spanned<String>,
    #[serde(rename = "in")]
    place: Place,
    field: Option<Spanned<String>>,
    pattern: Spanned<String>,
    score: Spanned<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    rule: Vec<Written>,
}

struct Rule {
    name: String,
    field: Option<String>,
    pattern: Pattern,
    score: f64,
}

impl Rule {
    fn matches(&self, lines: &[u8], span: Range<usize>) -> bool {
        let Some(field) = &self.field else { return self.pattern.is_match(lines, span) };
        let fields = lines.split(|byte| *byte == b'\n').filter_map(|line| line.split_at_checked(field.len()));
        fields
            .filter(|(name, _)| name.eq_ignore_ascii_case(field.as_bytes()))
            .any(|(_, value)| self.pattern.is_match(value, 0..value.len()))
    }
}

/// By [`Place`].
pub(super) struct Rules([(Literals, Vec<Rule>); 3]);

/// An error is where in the file the fault is, and what it is.
fn compile(written: &Written) -> Result<(Rule, Hir), (usize, String)> {
    let Written { name, place, field, pattern, score } = written;
    if !Observed::is_name(name.get_ref()) {
        return Err((name.span().start, "a name may have up to 40 letters, digits, hyphens and underscores".into()));
    }
    if score.get_ref().is_nan() || score.get_ref().abs() > Measure::MAX_POINTS {
        return Err((score.span().start, "a score must be from -100 to 100".into()));
    }
    if let Some(field) = field.as_ref().filter(|_| *place != Place::Header) {
        return Err((field.span().start, "a field goes only with in = \"header\"".into()));
    }
    // The parser's own message draws the pattern over several lines, and ends with the cause.
    let fault = |cause: &dyn ToString| {
        (pattern.span().start, cause.to_string().rsplit("error: ").next().unwrap_or_default().to_owned())
    };
    // Links are read in lower case.
    let any_case = *place == Place::Links;
    let mut parser = regex_syntax::ParserBuilder::new().multi_line(true).case_insensitive(any_case).build();
    let hir = parser.parse(&fold::composed(pattern.get_ref())).map_err(|cause| fault(&cause))?;
    let pattern = Pattern::new(&hir).map_err(|cause| fault(&cause))?;
    let field = field.as_ref().map(|field| format!("{}: ", field.get_ref().trim().trim_end_matches(':')));
    Ok((
        Rule { name: format!("rule-{}", name.get_ref().to_ascii_lowercase()), field, pattern, score: *score.get_ref() },
        hir,
    ))
}

impl Rules {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let fault = |(at, cause): (usize, String)| {
            format!("line {}: {cause}", text.get(..at).unwrap_or(text).matches('\n').count() + 1)
        };
        let file: File = toml::from_str(text)
            .map_err(|error| fault((error.span().map_or(0, |span| span.start), error.message().into())))?;
        if file.rule.len() > MAX_RULES {
            return Err(format!("there may be at most {MAX_RULES} rules"));
        }
        let mut places = <[(Vec<_>, Vec<_>); 3]>::default();
        let mut names = HashSet::new();
        for written in &file.rule {
            let (rule, hir) = compile(written).map_err(fault)?;
            if !names.insert(rule.name.clone()) {
                return Err(fault((written.name.span().start, "another rule has this name".into())));
            }
            places[written.place as usize].extend([(rule, hir)]);
        }
        Ok(Self(places.map(|(rules, hirs)| (Literals::new(hirs.iter()), rules))))
    }

    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|(_, rules)| rules.len()).sum()
    }

    /// `texts` are the header, the text and the links.
    pub(super) fn apply(&self, texts: [&Lines; 3], findings: &mut Vec<Finding>) {
        for (((literals, rules), lines), place) in
            self.0.iter().zip(texts.map(Lines::as_bytes)).zip(["in the header", "in the text", "in a link"])
        {
            let candidates = literals.candidates(lines).into_iter();
            let matched = candidates.filter_map(|(at, span)| rules[at].matches(lines, span).then_some(&rules[at]));
            findings.extend(matched.map(|rule| Finding::new(&rule.name, place, Effect::Points(rule.score))));
        }
    }
}
