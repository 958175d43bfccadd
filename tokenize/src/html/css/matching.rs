//! An element as the `selectors` crate sees it. Whatever the crate asks of one is paid for in steps.

use std::cell::Cell;
use std::fmt;

use selectors::attr::{AttrSelectorOperation, CaseSensitivity, NamespaceConstraint};
use selectors::bloom::BloomFilter;
use selectors::matching::{ElementSelectorFlags, MatchingContext};
use selectors::{Element, OpaqueElement};

use super::selector_syntax::{Html, Name};
use crate::html::tree::{Id, ROOT, Tree};

/// Looking through so many bytes of an attribute is one step.
const BYTES_PER_STEP: usize = 8;

pub(super) struct Steps {
    left: Cell<usize>,
    /// What each counts for. The crate does more between two questions for a longer selector.
    weight: Cell<usize>,
}

impl Steps {
    pub(super) fn new(count: usize) -> Self {
        Self { left: count.into(), weight: 1.into() }
    }

    pub(super) fn set_weight(&self, weight: usize) {
        self.weight.set(weight);
    }

    /// Returns whether any are left.
    pub(super) fn take(&self, count: usize) -> bool {
        self.left.set(self.left.get().saturating_sub(count.saturating_mul(self.weight.get())));
        !self.are_spent()
    }

    pub(super) fn are_spent(&self) -> bool {
        self.left.get() == 0
    }
}

/// Once the steps are spent, it has no relatives and no attributes, which ends any search.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub(super) tree: &'a Tree,
    pub(super) id: Id,
    pub(super) steps: &'a Steps,
}

impl fmt::Debug for Candidate<'_> {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        write!(output, "element {}", self.id)
    }
}

impl<'a> Candidate<'a> {
    fn relative(&self, id: Option<Id>) -> Option<Self> {
        id.filter(|_| self.steps.take(1)).map(|id| Self { id, ..*self })
    }

    pub(super) fn attribute(&self, name: &str) -> Option<&'a [u8]> {
        let mut attributes = self.tree.attributes(self.id);
        self.steps.take(1 + attributes.len() / BYTES_PER_STEP).then_some(())?;
        let (_, value) = attributes.find(|(own, _)| *own == name.as_bytes())?;
        self.steps.take(value.len() / BYTES_PER_STEP).then_some(value)
    }

    pub(super) fn classes(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.attribute("class").unwrap_or_default().split(u8::is_ascii_whitespace).filter(|class| !class.is_empty())
    }
}

impl Element for Candidate<'_> {
    type Impl = Html;

    fn opaque(&self) -> OpaqueElement {
        OpaqueElement::new(self.tree.element(self.id))
    }

    fn parent_element(&self) -> Option<Self> {
        self.relative(self.tree.element(self.id).parent)
    }

    fn prev_sibling_element(&self) -> Option<Self> {
        self.relative(self.tree.element(self.id).previous)
    }

    fn next_sibling_element(&self) -> Option<Self> {
        self.relative(self.tree.element(self.id).next)
    }

    fn first_element_child(&self) -> Option<Self> {
        self.relative(self.tree.element(self.id).first_child)
    }

    fn has_local_name(&self, name: &Name) -> bool {
        self.tree.name(self.id) == name.0.as_bytes()
    }

    fn is_same_type(&self, other: &Self) -> bool {
        let name = self.tree.name(self.id);
        self.steps.take(name.len() / BYTES_PER_STEP) && name == self.tree.name(other.id)
    }

    fn attr_matches(&self, _: &NamespaceConstraint<&Name>, name: &Name, test: &AttrSelectorOperation<&Name>) -> bool {
        // A search can compare all that it looks for at each place.
        let sought = if let AttrSelectorOperation::WithValue { value, .. } = test { value.0.len() } else { 0 };
        let value =
            self.attribute(&name.0).filter(|value| self.steps.take(value.len() * sought / BYTES_PER_STEP.pow(2)));
        value.is_some_and(|value| test.eval_str(&String::from_utf8_lossy(value)))
    }

    fn has_id(&self, id: &Name, case: CaseSensitivity) -> bool {
        self.attribute("id").is_some_and(|own| case.eq(own, id.0.as_bytes()))
    }

    fn has_class(&self, class: &Name, case: CaseSensitivity) -> bool {
        self.classes().any(|own| case.eq(own, class.0.as_bytes()))
    }

    /// The page is as it first appears: nothing has been visited, pointed at or clicked.
    fn match_non_ts_pseudo_class(&self, state: &Name, _: &mut MatchingContext<Html>) -> bool {
        match &*state.0 {
            "link" | "any-link" => self.is_link(),
            "checked" | "disabled" => self.attribute(&state.0).is_some(),
            _ => false,
        }
    }

    fn is_link(&self) -> bool {
        self.tree.name(self.id) == b"a" && self.attribute("href").is_some()
    }

    fn is_empty(&self) -> bool {
        let element = self.tree.element(self.id);
        !element.has_text && element.first_child.is_none()
    }

    fn is_root(&self) -> bool {
        self.id == ROOT
    }

    fn is_html_element_in_html_document(&self) -> bool {
        true
    }

    fn has_namespace(&self, _: &Name) -> bool {
        true
    }

    // The rest is for pseudo-elements, shadow trees and pages that change.

    fn match_pseudo_element(&self, _: &Name, _: &mut MatchingContext<Html>) -> bool {
        false
    }

    fn is_pseudo_element(&self) -> bool {
        false
    }

    fn parent_node_is_shadow_root(&self) -> bool {
        false
    }

    fn containing_shadow_host(&self) -> Option<Self> {
        None
    }

    fn is_html_slot_element(&self) -> bool {
        false
    }

    fn has_custom_state(&self, _: &Name) -> bool {
        false
    }

    fn imported_part(&self, _: &Name) -> Option<Name> {
        None
    }

    fn is_part(&self, _: &Name) -> bool {
        false
    }

    fn add_element_unique_hashes(&self, _: &mut BloomFilter) -> bool {
        false
    }

    fn apply_selector_flags(&self, _: ElementSelectorFlags) {}
}
