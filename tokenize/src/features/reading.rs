//! What has been gathered from the message that is being read.

use crate::rules::Inspection;
use crate::text::fingerprint::Fingerprinter;
use crate::text::tone::Tone;
use crate::tokens::Collector;

/// Keeps its buffers from one message to the next.
#[derive(Default)]
pub(crate) struct Reading {
    pub(crate) collector: Collector,
    pub(crate) fingerprinter: Fingerprinter,
    /// None while a message is read only for its features.
    pub(crate) inspection: Option<Inspection>,
    pub(super) words: usize,
    pub(super) tone: Tone,
    /// The registered domain of the author's address.
    pub(super) author_domain: String,
    /// How many links lead to the author's domain, and how many elsewhere.
    pub(super) links: [usize; 2],
}

impl Reading {
    /// Clears all but the inspection, so that nothing is left of a message that ended in a panic.
    pub(crate) fn begin(&mut self, bytes: usize) {
        self.collector.begin(bytes);
        self.fingerprinter.clear();
        self.words = 0;
        self.tone = Tone::default();
        self.author_domain.clear();
        self.links = [0; 2];
    }

    #[inline]
    pub(super) fn inspect(&mut self, look: impl FnOnce(&mut Inspection)) {
        if let Some(inspection) = &mut self.inspection {
            look(inspection);
        }
    }
}
