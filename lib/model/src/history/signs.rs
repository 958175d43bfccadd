//! The signs of an impostor, and what the site's own lessons say that each is worth.

use siftline_records::{Label, Origin, Proof};

use super::key::Key;
use super::{History, count};
use crate::Model;

/// Until the lessons say otherwise, the mail with a sign is taken to have been so much ham and spam.
const ASSUMED: [f64; 2] = [0.4, 8.0];

/// One kind of sign, on mail with one kind of proof. Stored models depend on these numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sign(pub u8);

impl Sign {
    fn new(kind: u8, origin: &Origin) -> Self {
        let proof = match origin.proof {
            Proof::Unchecked => 0,
            Proof::Lacking(_) => 1,
            Proof::Given(_) => 2,
        };
        Self(kind << 2 | proof)
    }
}

impl History {
    /// Of an impostor, and of a lookalike.
    pub fn signs(&self, origin: &Origin) -> [Option<Sign>; 2] {
        const LOOKALIKE: u8 = 8;
        const LOOKALIKE_LINK: u8 = 12;
        let borrowed = self.borrowed.map(|borrowed| borrowed as u8);
        let lookalike = self.lookalike.map(|resemblance| LOOKALIKE + resemblance as u8);
        [borrowed, lookalike.or(self.has_lookalike_link.then_some(LOOKALIKE_LINK))]
            .map(|kind| kind.map(|kind| Sign::new(kind, origin)))
    }
}

impl Model {
    /// The share of its points that a sign has kept, from 0 to 1. It has none once ham shows it as often as spam does.
    pub fn worth(&self, sign: Sign) -> f64 {
        let seen = count(&self.cells, Key::Sign(sign.0));
        let rarer = self.messages(Label::Ham).min(self.messages(Label::Spam));
        let [ham, spam] = [Label::Ham, Label::Spam].map(|label| {
            ASSUMED[label as usize] + f64::from(seen[label as usize]) * rarer / self.messages(label).max(1.0)
        });
        ((spam / ham).ln() / (ASSUMED[1] / ASSUMED[0]).ln()).clamp(0.0, 1.0)
    }
}
