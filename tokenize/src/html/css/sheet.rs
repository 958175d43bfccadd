//! The rules of a page's sheets that bear on what is seen, filed by the class, id or tag that each needs.

use std::collections::HashMap;

use cssparser::{
    AtRuleParser, CowRcStr, ParseError, Parser, ParserState, QualifiedRuleParser, StyleSheetParser,
    match_ignore_ascii_case,
};
use selectors::matching::{
    MatchingContext, MatchingForInvalidation, MatchingMode, NeedsSelectorFlags, QuirksMode, SelectorCaches,
    matches_selector,
};
use selectors::parser::{Component, Selector};

use super::declarations::Block;
use super::matching::Candidate;
use super::media::{self, NEITHER, Screens};
use super::selector_syntax::{self, Html};
use super::values::{Outcome, Variables};

const MAX_RULES: usize = 100_000;
/// Of at-rules and brackets.
const MAX_NESTING: u8 = 12;
/// Each so many bytes of a selector make its steps count once more.
const BYTES_PER_WEIGHT: usize = 32;

struct Rule {
    selector: Selector<Html>,
    weight: usize,
    screens: Screens,
    /// Its place among the blocks.
    block: usize,
}

#[derive(Default)]
pub(super) struct Sheet {
    rules: Vec<Rule>,
    blocks: Vec<Block>,
    /// The places of the rules, by [`key`].
    filed: HashMap<u64, Vec<usize>>,
    caches: SelectorCaches,
    /// Whether it takes in another, which is never fetched.
    pub(super) imports: bool,
    /// Whether a limit has kept a rule out.
    pub(super) is_cut: bool,
}

/// `mark` is a dot for a class, `#` for an id, and a space for a tag. Names that collide only cost steps.
fn key(mark: u8, name: &[u8]) -> u64 {
    name.iter().fold(mark.into(), |key: u64, byte| key.wrapping_mul(131).wrapping_add(byte.to_ascii_lowercase().into()))
}

/// The key of the rules that any element could match.
const ANY: u64 = 0;

fn key_of(selector: &Selector<Html>) -> u64 {
    let mut by_tag = ANY;
    for component in selector.iter() {
        match component {
            Component::Class(name) => return key(b'.', name.0.as_bytes()),
            Component::ID(name) => return key(b'#', name.0.as_bytes()),
            Component::LocalName(name) => by_tag = key(b' ', name.lower_name.0.as_bytes()),
            _ => {}
        }
    }
    by_tag
}

pub(super) fn parser(css: &str) -> Parser<'_> {
    let mut parser = Parser::new(css);
    parser.set_nested_block_limit(MAX_NESTING);
    parser
}

impl Sheet {
    pub(super) fn add<'i>(&mut self, css: &'i str, screens: Screens, variables: &mut Variables<'i>) {
        Rules { sheet: self, variables, screens }.read(&mut parser(css));
    }

    fn add_rule(&mut self, selectors: &str, block: Block, screens: Screens) {
        if self.rules.len() >= MAX_RULES || selector_syntax::is_too_long(selectors) {
            self.is_cut = true;
            return;
        }
        let Some(list) = selector_syntax::parse(selectors) else { return };
        // Without brackets, no selector of a list can be longer than its own components.
        let length = |selector: &Selector<Html>| if selectors.contains('(') { selectors.len() } else { selector.len() };
        for selector in list.slice().iter().filter(|selector| !selector.has_pseudo_element()) {
            self.filed.entry(key_of(selector)).or_default().push(self.rules.len());
            let weight = 1 + length(selector) / BYTES_PER_WEIGHT;
            self.rules.push(Rule { selector: selector.clone(), weight, screens, block: self.blocks.len() });
        }
        self.blocks.push(block);
    }

    /// What the rules declare for an element, on each screen. None if no rule is for it.
    #[inline]
    pub(super) fn declared(&mut self, element: Candidate, mode: QuirksMode) -> Option<[Block; 2]> {
        if self.filed.is_empty() || element.steps.are_spent() {
            return None;
        }
        element.steps.set_weight(1);
        let id = element.attribute("id").map(|id| key(b'#', id));
        let classes = element.classes().map(|class| key(b'.', class));
        let keys = classes.chain(id).chain([key(b' ', element.tree.name(element.id)), ANY]);
        let context = &mut MatchingContext::new(
            MatchingMode::Normal,
            None,
            &mut self.caches,
            mode,
            NeedsSelectorFlags::No,
            MatchingForInvalidation::No,
        );
        let mut matched = Vec::new();
        for &place in keys.filter_map(|key| self.filed.get(&key)).flatten() {
            let Rule { selector, weight, .. } = &self.rules[place];
            element.steps.set_weight(*weight);
            let is_match = matches_selector(selector, 0, None, element, context);
            // An answer that was cut short could be wrong. A match also pays for its place in the cascade.
            element.steps.take(if is_match { 4 } else { 1 }).then_some(())?;
            matched.extend(is_match.then_some((selector.specificity(), place)));
        }
        matched.sort_unstable();
        let on_screen = |screen: usize| {
            let rules = matched.iter().map(|(_, place)| &self.rules[*place]).filter(|rule| rule.screens[screen]);
            rules.fold(Block::default(), |weaker, rule| self.blocks[rule.block].over(&weaker))
        };
        (!matched.is_empty()).then(|| [0, 1].map(on_screen))
    }
}

/// Reads a list of rules that are for these screens.
struct Rules<'a, 'i> {
    sheet: &'a mut Sheet,
    variables: &'a mut Variables<'i>,
    screens: Screens,
}

impl<'i> Rules<'_, 'i> {
    fn read(mut self, input: &mut Parser<'i>) {
        if self.screens != NEITHER {
            StyleSheetParser::new(input, &mut self).for_each(drop);
        }
    }
}

/// Passes over the rest of the input, and returns it.
fn rest<'i>(input: &mut Parser<'i>) -> &'i str {
    let start = input.position();
    while input.next().is_ok() {}
    input.slice_from(start)
}

impl<'i> QualifiedRuleParser<'i> for Rules<'_, 'i> {
    type Prelude = &'i str;
    type QualifiedRule = ();
    type Error = ();

    /// Selectors are parsed only once their rule has proved to matter.
    fn parse_prelude(&mut self, input: &mut Parser<'i>) -> Outcome<&'i str> {
        Ok(rest(input))
    }

    fn parse_block(&mut self, selectors: &'i str, _: &ParserState, input: &mut Parser<'i>) -> Outcome<()> {
        let block = Block::parse(input, self.variables);
        if block != Block::default() {
            self.sheet.add_rule(selectors, block, self.screens);
        }
        Ok(())
    }
}

impl<'i> AtRuleParser<'i> for Rules<'_, 'i> {
    type Prelude = Screens;
    type AtRule = ();
    type Error = ();

    fn parse_prelude(&mut self, name: CowRcStr<'i>, input: &mut Parser<'i>) -> Outcome<Screens> {
        self.sheet.imports |= name.eq_ignore_ascii_case("import");
        match_ignore_ascii_case! { &name,
            "media" => Ok(media::screens(input)),
            // A page asks only for what it expects to be there.
            "supports" | "layer" => Ok([!rest(input).trim_start().starts_with("not"); 2]),
            _ => Err(ParseError::unexpected_token()),
        }
    }

    fn parse_block(&mut self, screens: Screens, _: &ParserState, input: &mut Parser<'i>) -> Outcome<()> {
        Rules { sheet: self.sheet, variables: self.variables, screens: media::on_both(screens, self.screens) }
            .read(input);
        Ok(())
    }
}
