//! The names and pseudo-classes that the `selectors` crate leaves to its user.

use std::fmt;

use cssparser::{ParseError, Parser, ToCss};
use precomputed_hash::PrecomputedHash;
use selectors::parser::{NonTSPseudoClass, ParseRelative, PseudoElement, SelectorParseErrorKind};
use selectors::{SelectorImpl, SelectorList};

/// Matching recurses for each compound selector, and for each level of brackets.
const MAX_COMPOUNDS: usize = 512;
const MAX_BRACKET_DEPTH: u8 = 4;

/// A browser drops a whole rule for one pseudo-class or pseudo-element that it does not know.
const STATES: &str =
    "link any-link visited hover active focus focus-within focus-visible target checked disabled enabled";
const PIECES: &str = "before after first-line first-letter selection placeholder marker backdrop";

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Name(pub(super) String);

impl From<&str> for Name {
    fn from(name: &str) -> Self {
        Self(name.to_owned())
    }
}

impl AsRef<str> for Name {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl ToCss for Name {
    fn to_css<W: fmt::Write>(&self, output: &mut W) -> fmt::Result {
        cssparser::serialize_identifier(&self.0, output)
    }
}

impl PrecomputedHash for Name {
    /// It is only for Bloom filters, and none is used.
    fn precomputed_hash(&self) -> u32 {
        0
    }
}

impl NonTSPseudoClass for Name {
    fn is_active_or_hover(&self) -> bool {
        matches!(&*self.0, "active" | "hover")
    }

    fn is_user_action_state(&self) -> bool {
        self.is_active_or_hover() || self.0.starts_with("focus")
    }
}

impl PseudoElement for Name {}

#[derive(Debug, Clone)]
pub(super) struct Html;

impl SelectorImpl for Html {
    type ExtraMatchingData<'a> = ();
    type AttrValue = Name;
    type Identifier = Name;
    type LocalName = Name;
    type NamespaceUrl = Name;
    type NamespacePrefix = Name;
    type BorrowedNamespaceUrl = Name;
    type BorrowedLocalName = Name;
    type NonTSPseudoClass = Name;
    type PseudoElement = Name;
}

fn among(known: &str, name: &str) -> Result<Name, ParseError<SelectorParseErrorKind>> {
    let name = name.to_ascii_lowercase();
    match known.split(' ').any(|known| known == name) || name.starts_with("-webkit-") {
        true => Ok(Name(name)),
        false => Err(ParseError::custom(SelectorParseErrorKind::UnsupportedPseudoClassOrElement)),
    }
}

impl selectors::Parser<'_> for Html {
    type Impl = Self;
    type Error = SelectorParseErrorKind;

    fn parse_is_and_where(&self) -> bool {
        true
    }

    fn parse_non_ts_pseudo_class(&self, name: &str) -> Result<Name, ParseError<Self::Error>> {
        among(STATES, name)
    }

    fn parse_pseudo_element(&self, name: &str) -> Result<Name, ParseError<Self::Error>> {
        among(PIECES, name)
    }
}

pub(super) fn is_too_long(list: &str) -> bool {
    let compounds = list.split(|own: char| own.is_ascii_whitespace() || ">+~".contains(own));
    compounds.filter(|compound| !compound.is_empty()).nth(MAX_COMPOUNDS).is_some()
}

/// None if a browser would drop the rule.
pub(super) fn parse(list: &str) -> Option<SelectorList<Html>> {
    let mut input = Parser::new(list);
    input.set_nested_block_limit(MAX_BRACKET_DEPTH);
    SelectorList::parse(&Html, &mut input, ParseRelative::No).ok()
}
