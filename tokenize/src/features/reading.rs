//! What has been gathered from the message that is being read.

use siftline_records::Origin;

use crate::attachments::Access;
use crate::rules::Inspection;
use crate::text::echo::Echo;
use crate::text::fingerprint::Fingerprinter;
use crate::text::tone::Tone;
use crate::tokens::Collector;

/// Is asked before a message's pictures are searched for QR codes, and says whether they may be.
pub(crate) type QrGuard = Box<dyn Fn() -> bool + Send>;

/// Keeps its buffers from one message to the next.
#[derive(Default)]
pub(crate) struct Reading {
    pub(crate) collector: Collector,
    pub(crate) fingerprinter: Fingerprinter,
    /// None while a message is read only for its features.
    pub(crate) inspection: Option<Inspection>,
    pub(crate) access: Access,
    /// The site's own.
    pub(crate) subject_tags: Vec<String>,
    pub(crate) qr_guard: Option<QrGuard>,
    /// In any message since this was last cleared.
    pub(crate) has_unread_file: bool,
    pub(super) words: usize,
    /// Those in the body, without its attachments.
    pub(super) own_words: usize,
    pub(super) has_attachment: bool,
    pub(super) tone: Tone,
    pub(super) echo: Echo,
    /// When it arrived, or else when it was written.
    pub(super) second: Option<i64>,
    /// The registered domain of the author's address.
    pub(super) author_domain: String,
    /// How many links lead to the author's domain, and how many elsewhere.
    pub(super) links: [usize; 2],
    /// The first few of those other domains.
    pub(super) linked_domains: Vec<String>,
}

impl Reading {
    /// Clears all that is a message's own but the inspection, so that nothing is left of a message that ended in a panic.
    pub(crate) fn begin(&mut self, bytes: usize) {
        self.collector.begin(bytes);
        self.fingerprinter.clear();
        self.words = 0;
        self.tone = Tone::default();
        self.echo.clear();
        self.author_domain.clear();
        self.links = [0; 2];
        self.own_words = 0;
        self.has_attachment = false;
        self.linked_domains.clear();
    }

    pub(super) fn note_linked_domain(&mut self, domain: &str) {
        let is_new = || domain != self.author_domain && self.linked_domains.iter().all(|known| known != domain);
        if self.linked_domains.len() < Origin::MAX_LINKS && is_new() {
            self.linked_domains.push(domain.to_owned());
        }
    }

    #[inline]
    pub(super) fn inspect(&mut self, look: impl FnOnce(&mut Inspection)) {
        if let Some(inspection) = &mut self.inspection {
            look(inspection);
        }
    }
}
