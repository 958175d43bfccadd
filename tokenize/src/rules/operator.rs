//! The operator's own rules, ready to be matched.

use std::collections::BTreeMap;
use std::ops::Range;

use regex_syntax::hir::Hir;
use siftline_records::{Address, Effect, Finding};

use super::as_written::{self, FieldView, Pieces};
use super::lines::Lines;
use super::literals::Literals;
use super::pattern::{Pattern, cause_of};
use super::perl_pattern::PerlPattern;
use super::rule_file::{self, Composite, Fault, Place, Written};
use crate::mime::parts::Message;
use crate::text::fold;

/// What a rule's finding has.
struct Scored {
    number: usize,
    name: String,
    detail: &'static str,
    score: f64,
    /// Whether each match brings the score.
    is_counted: bool,
}

/// One on Siftline's own reading of a message.
struct LineRule {
    field: Option<String>,
    pattern: Pattern,
}

impl LineRule {
    fn new(written: &Written, source: &str) -> Result<(Self, Hir), String> {
        // Links are read in lower case.
        let any_case = written.place == Some(Place::Links);
        let mut parser = regex_syntax::ParserBuilder::new().multi_line(true).case_insensitive(any_case).build();
        let hir = parser.parse(&fold::composed(source)).map_err(cause_of)?;
        let field = written.field.as_ref().map(|field| format!("{}: ", field.get_ref().trim().trim_end_matches(':')));
        Ok((Self { field, pattern: Pattern::new(&hir)? }, hir))
    }

    fn matches(&self, lines: &[u8], span: Range<usize>) -> bool {
        let Some(field) = &self.field else { return self.pattern.is_match(lines, span) };
        let fields = lines.split(|byte| *byte == b'\n').filter_map(|line| line.split_at_checked(field.len()));
        fields
            .filter(|(name, _)| name.eq_ignore_ascii_case(field.as_bytes()))
            .any(|(_, value)| self.pattern.is_match(value, 0..value.len()))
    }
}

struct FieldRule {
    number: usize,
    pattern: PerlPattern,
    negate: bool,
    if_missing: Vec<u8>,
}

impl FieldRule {
    fn count(&self, value: Option<&[u8]>) -> u32 {
        let count = self.pattern.count([value.unwrap_or(&self.if_missing)].into_iter());
        if self.negate { u32::from(count == 0) } else { count }
    }
}

/// The rules on one text, each with its number.
struct Group<R> {
    literals: Literals,
    rules: Vec<(usize, R)>,
}

impl<R> Group<R> {
    fn new((rules, expressions): (Vec<(usize, R)>, Vec<Hir>)) -> Self {
        Self { literals: Literals::new(expressions.iter()), rules }
    }

    fn apply(&self, text: &[u8], hits: &mut [f64], count: impl Fn(&R, Range<usize>) -> u32) {
        for (place, span) in self.literals.candidates(text) {
            let (number, rule) = &self.rules[place];
            hits[*number] = count(rule, span).into();
        }
    }
}

/// All that rules can be matched against.
pub(super) struct Subject<'a> {
    /// The header, the text and the links.
    pub(super) lines: [&'a Lines; 3],
    pub(super) message: &'a Message<'a>,
    pub(super) raw: &'a [u8],
    pub(super) sender: Option<&'a Address>,
}

pub(super) struct Rules {
    /// The file's text, and its hash.
    pub(super) source: String,
    pub(super) edition: u64,
    count: usize,
    /// Both are by [`Place`].
    on_lines: [Group<LineRule>; 3],
    on_pieces: [Group<PerlPattern>; 4],
    on_fields: BTreeMap<FieldView, Vec<FieldRule>>,
    composites: Vec<Composite>,
    scored: Vec<Scored>,
}

fn scored((number, written): (usize, &Written)) -> Option<Scored> {
    let detail = match written.place {
        Some(Place::Header | Place::Field) => "in the header",
        Some(Place::Text | Place::Paragraphs) => "in the text",
        Some(Place::Links | Place::Uris) => "in a link",
        Some(Place::Raw | Place::Source) => "in the source",
        None => "by other rules",
    };
    let name = format!("rule-{}", written.name.get_ref().to_ascii_lowercase());
    Some(Scored {
        number,
        name,
        detail,
        score: *written.score.as_ref()?.get_ref(),
        is_counted: written.count.is_some(),
    })
}

impl Rules {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        Self::compile(siftline_textfile::decoded_toml(text)?).map_err(|(at, cause)| {
            format!("line {}: {cause}", text.get(..at).unwrap_or(text).matches('\n').count() + 1)
        })
    }

    fn compile(text: &str) -> Result<Self, Fault> {
        let (rules, mut composites) = rule_file::read(text)?;
        // One that no score rests on is checked, but is never matched.
        let mut is_used = Vec::from_iter(rules.iter().map(|rule| rule.score.is_some()));
        for Composite { number, parts, .. } in composites.iter().rev() {
            parts.iter().for_each(|part| is_used[*part] |= is_used[*number]);
        }
        composites.retain(|composite| is_used[composite.number]);
        let mut on_lines = <[(Vec<_>, Vec<_>); 3]>::default();
        let mut on_pieces = <[(Vec<_>, Vec<_>); 4]>::default();
        let mut on_fields = BTreeMap::<_, Vec<_>>::new();
        for (number, written) in rules.iter().enumerate() {
            let Some((place, source)) = written.place.zip(written.pattern.as_ref()) else { continue };
            let fault = |cause| (source.span().start, cause);
            if let Some(group) = on_lines.get_mut(place as usize) {
                let (rule, hir) = LineRule::new(written, source.get_ref()).map_err(fault)?;
                group.extend(is_used[number].then_some(((number, rule), hir)));
                continue;
            }
            let (pattern, hir) = PerlPattern::new(source.get_ref(), written.count.unwrap_or(1)).map_err(fault)?;
            match &written.field {
                _ if !is_used[number] => {}
                Some(names) => {
                    let view = FieldView::new(names.get_ref(), written.form.unwrap_or_default());
                    let if_missing = written.if_missing.clone().unwrap_or_default().into_bytes();
                    on_fields.entry(view).or_default().push(FieldRule {
                        number,
                        pattern,
                        negate: written.negate,
                        if_missing,
                    });
                }
                None => on_pieces[place as usize - Place::Paragraphs as usize].extend([((number, pattern), hir)]),
            }
        }
        Ok(Self {
            source: text.to_owned(),
            edition: xxhash_rust::xxh3::xxh3_64(text.as_bytes()),
            count: rules.len(),
            on_lines: on_lines.map(Group::new),
            on_pieces: on_pieces.map(Group::new),
            on_fields,
            composites,
            scored: rules.iter().enumerate().filter_map(scored).collect(),
        })
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }

    /// Whether any rule is matched against the header, the text, or the links as Siftline reads them.
    pub(super) fn reads(&self, place: Place) -> bool {
        !self.on_lines[place as usize].rules.is_empty()
    }

    fn apply_as_written(&self, &Subject { message, raw, sender, .. }: &Subject, hits: &mut [f64]) {
        let is_wanted = self.on_pieces.each_ref().map(|group| !group.rules.is_empty());
        let [paragraphs, uris] =
            if is_wanted[0] || is_wanted[1] { as_written::rendered(message) } else { Default::default() };
        let decoded = if is_wanted[2] { as_written::raw(message) } else { Pieces::default() };
        let source = if is_wanted[3] { as_written::source(raw) } else { Pieces::default() };
        for (group, pieces) in self.on_pieces.iter().zip([paragraphs, uris, decoded, source]) {
            group.apply(&pieces.bytes, hits, |pattern, span| pattern.count(pieces.within(span)));
        }
        for (view, rules) in &self.on_fields {
            let value = view.value(message, sender);
            rules.iter().for_each(|rule| hits[rule.number] = rule.count(value.as_deref()).into());
        }
    }

    pub(super) fn apply(&self, subject: &Subject, findings: &mut Vec<Finding>) {
        let mut hits = vec![0.0; self.count];
        for (group, lines) in self.on_lines.iter().zip(subject.lines.map(Lines::as_bytes)) {
            group.apply(lines, &mut hits, |rule, span| rule.matches(lines, span).into());
        }
        self.apply_as_written(subject, &mut hits);
        for Composite { number, meta, parts } in &self.composites {
            hits[*number] = meta.value(|place| hits[parts[place]]);
        }
        for Scored { number, name, detail, score, is_counted } in
            self.scored.iter().filter(|one| hits[one.number] != 0.0)
        {
            let times = if *is_counted { hits[*number] } else { 1.0 };
            findings.push(Finding::new(name, *detail, Effect::Points(score * times)));
        }
    }
}
