//! The operator's own rules, ready to be matched.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use siftline_records::{Address, Effect, Finding};

use super::as_written::{self, FieldView, Pieces};
use super::lines::Lines;
use super::loosening::SharedGroups;
use super::pattern::{self, Pattern};
use super::perl_pattern::PerlPattern;
use super::rule_file::{self, Composite, Fault, Place, Written};
use super::sieve::{Need, Scratch, Sieve};
use super::tally::{Structure, Tally};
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
    cost: usize,
}

impl LineRule {
    fn new(written: &Written, source: &str) -> Result<(Self, Need), String> {
        let mut syntax = regex_syntax::ParserBuilder::new();
        // Links are read in lower case.
        syntax.multi_line(true).case_insensitive(written.place == Some(Place::Links));
        let pattern = Pattern::new(fold::composed(source).into_owned(), syntax);
        let hir = pattern.parse()?;
        let size = pattern::size(&hir);
        if size > pattern::SAFE_SIZE {
            pattern.compile()?;
        }
        let field = written.field.as_ref().map(|field| format!("{}: ", field.get_ref().trim().trim_end_matches(':')));
        Ok((Self { field, pattern, cost: size + pattern::BASE_COST }, Need::of(&hir, false)))
    }

    fn matches(&self, lines: &[u8]) -> bool {
        let Some(field) = &self.field else { return self.pattern.is_match(lines) };
        let fields = lines.split(|byte| *byte == b'\n').filter_map(|line| line.split_at_checked(field.len()));
        fields
            .filter(|(name, _)| name.eq_ignore_ascii_case(field.as_bytes()))
            .any(|(_, value)| self.pattern.is_match(value))
    }
}

/// The rules on one text, each with its number.
struct Group<R> {
    rules: Vec<(usize, R)>,
    needs: Vec<Need>,
    /// Most fields that rules name are in few messages.
    sieve: OnceLock<Sieve>,
}

impl<R> Default for Group<R> {
    fn default() -> Self {
        Self { rules: Vec::new(), needs: Vec::new(), sieve: OnceLock::new() }
    }
}

impl<R> Group<R> {
    fn push(&mut self, number: usize, (rule, need): (R, Need)) {
        self.rules.push((number, rule));
        self.needs.push(need);
    }

    /// Those that may match the text.
    fn candidates<'a>(&'a self, text: &[u8], scratch: &mut Scratch) -> impl Iterator<Item = &'a (usize, R)> {
        let sieve = self.sieve.get_or_init(|| Sieve::new(&self.needs));
        sieve.candidates(text, scratch).iter().map(|place| &self.rules[*place])
    }
}

impl Group<PerlPattern> {
    fn sift<'a>(&'a self, text: &'a [u8], scratch: &mut Scratch, tally: &mut Tally<'a>) {
        self.candidates(text, scratch).for_each(|(number, pattern)| tally.note(*number, pattern, text));
    }
}

/// The rules on one view of a field.
#[derive(Default)]
struct FieldRules {
    group: Group<PerlPattern>,
    /// By rule: what it is tried on where there is no such field.
    if_missing: Vec<String>,
    /// The number and the count of each that matches then.
    hits_if_missing: OnceLock<Vec<(usize, u32)>>,
}

impl FieldRules {
    fn sift<'a>(&'a self, value: Option<&'a [u8]>, scratch: &mut Scratch, tally: &mut Tally<'a>) {
        let try_all = || {
            let rules = self.group.rules.iter().zip(&self.if_missing);
            let counts = rules.map(|((number, pattern), text)| (*number, pattern.count(text.as_bytes(), 0)));
            counts.filter(|(_, count)| *count > 0).collect()
        };
        match value {
            Some(value) => self.group.sift(value, scratch, tally),
            None => {
                let counts = self.hits_if_missing.get_or_init(try_all);
                counts.iter().for_each(|(number, count)| tally.set(*number, *count));
            }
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
    /// Of compiling all their patterns, as a [size](pattern::size).
    pub(super) cost: usize,
    /// Both are by [`Place`].
    on_lines: [Group<LineRule>; 3],
    on_pieces: [Group<PerlPattern>; 4],
    on_fields: BTreeMap<FieldView, FieldRules>,
    structure: Structure,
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
        let has_score = Vec::from_iter(rules.iter().map(|rule| rule.score.is_some()));
        let negated = (0..rules.len()).filter(|number| rules[*number].negate).collect();
        // One that no score rests on is checked, but is never matched.
        let mut is_used = has_score.clone();
        for Composite { number, parts, .. } in composites.iter().rev() {
            parts.iter().for_each(|part| is_used[*part] |= is_used[*number]);
        }
        composites.retain(|composite| is_used[composite.number]);
        let mut on_lines = <[Group<_>; 3]>::default();
        let mut on_pieces = <[Group<_>; 4]>::default();
        let mut on_fields = BTreeMap::<_, FieldRules>::new();
        let mut shared = SharedGroups::default();
        let mut cost = 0;
        for (number, written) in rules.iter().enumerate() {
            let Some((place, source)) = written.place.zip(written.pattern.as_ref()) else { continue };
            let fault = |cause| (source.span().start, cause);
            if let Some(group) = on_lines.get_mut(place as usize) {
                let rule = LineRule::new(written, source.get_ref()).map_err(fault)?;
                if is_used[number] {
                    cost += rule.0.cost;
                    group.push(number, rule);
                }
                continue;
            }
            let rule = PerlPattern::new(source.get_ref(), written.count.unwrap_or(1), &mut shared).map_err(fault)?;
            cost += if is_used[number] { rule.0.cost } else { 0 };
            match &written.field {
                _ if !is_used[number] => {}
                Some(names) => {
                    let view = FieldView::new(names.get_ref(), written.form.unwrap_or_default());
                    let own = on_fields.entry(view).or_default();
                    own.group.push(number, rule);
                    own.if_missing.push(written.if_missing.clone().unwrap_or_default());
                }
                None => on_pieces[place as usize - Place::Paragraphs as usize].push(number, rule),
            }
        }
        Ok(Self {
            source: text.to_owned(),
            edition: xxhash_rust::xxh3::xxh3_64(text.as_bytes()),
            cost,
            on_lines,
            on_pieces,
            on_fields,
            structure: Structure { composites, negated, has_score },
            scored: rules.iter().enumerate().filter_map(scored).collect(),
        })
    }

    pub(super) fn len(&self) -> usize {
        self.structure.has_score.len()
    }

    /// Whether any rule is matched against the header, the text, or the links as Siftline reads them.
    pub(super) fn reads(&self, place: Place) -> bool {
        !self.on_lines[place as usize].rules.is_empty()
    }

    /// By [`Place`].
    fn pieces(&self, &Subject { message, raw, .. }: &Subject) -> [Pieces; 4] {
        let is_wanted = self.on_pieces.each_ref().map(|group| !group.rules.is_empty());
        let parts = if is_wanted[..3].contains(&true) { as_written::text_parts(message) } else { Vec::new() };
        let [paragraphs, uris] =
            if is_wanted[0] || is_wanted[1] { as_written::rendered(message, &parts) } else { Default::default() };
        let decoded = if is_wanted[2] { as_written::raw(&parts) } else { Pieces::default() };
        let source = if is_wanted[3] { as_written::source(raw) } else { Pieces::default() };
        [paragraphs, uris, decoded, source]
    }

    pub(super) fn apply(&self, subject: &Subject, findings: &mut Vec<Finding>) {
        let pieces = self.pieces(subject);
        let fields = Vec::from_iter(self.on_fields.keys().map(|view| view.value(subject.message, subject.sender)));
        let mut tally = Tally::new(&self.structure);
        let scratch = &mut Scratch::default();
        for (group, lines) in self.on_lines.iter().zip(subject.lines.map(Lines::as_bytes)) {
            group.candidates(lines, scratch).for_each(|(number, rule)| tally.set(*number, rule.matches(lines).into()));
        }
        for (group, pieces) in self.on_pieces.iter().zip(&pieces) {
            pieces.iter().for_each(|piece| group.sift(piece, scratch, &mut tally));
        }
        for (rules, value) in self.on_fields.values().zip(&fields) {
            rules.sift(value.as_deref(), scratch, &mut tally);
        }
        let values = tally.finish(&self.structure);
        for Scored { number, name, detail, score, is_counted } in &self.scored {
            let value = values[*number].least;
            if value != 0.0 {
                findings.push(Finding::new(
                    name,
                    *detail,
                    Effect::Points(if *is_counted { score * value } else { *score }),
                ));
            }
        }
    }
}
