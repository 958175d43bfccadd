//! Reads one message from its bytes to its features.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use siftline_header::subject_tag;
use siftline_old_filter::Delivery;
use siftline_records::{Address, Domain, Features, Forged, Mail, Reason, Sample, Scan, Tokenized, View};

use crate::attachments::Access;
use crate::features::reading::{QrGuard, Reading};
use crate::features::{body, consistency, header, origin, totals};
use crate::mime::parts::{Message, Part};
use crate::mime::{authentication, report_safe};
use crate::rules::{Checks, Inspection};
use crate::{identity, old_verdict};

/// Each part can need its charset guessed, so a message of more is read only within limits.
const MAX_PLAIN_PARTS: usize = 32;

/// A feature as people can read it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token {
    pub view: View,
    pub hash: u64,
    pub text: String,
}

/// What a site's settings tell a tokenizer.
#[derive(Clone, Default)]
pub(crate) struct Brief {
    pub(crate) checks: Option<Arc<Checks>>,
    pub(crate) subject_tags: Vec<String>,
}

/// Keeps its buffers from one message to the next.
#[derive(Default)]
pub struct Tokenizer {
    reading: Reading,
    checks: Option<Arc<Checks>>,
}

impl Tokenizer {
    /// One that also makes these checks on mail.
    pub fn with(checks: Arc<Checks>) -> Self {
        Self::limited(Brief { checks: Some(checks), subject_tags: Vec::new() }, Access::Open)
    }

    pub(crate) fn limited(Brief { checks, subject_tags }: Brief, access: Access) -> Self {
        let mut reading = Reading::default();
        reading.subject_tags = subject_tags;
        reading.access = access;
        Self { reading, checks }
    }

    pub(crate) fn guard_qr_search(&mut self, guard: QrGuard) {
        self.reading.qr_guard = Some(guard);
    }

    /// Whether it has met a file that it may not open, since this was last asked.
    pub(crate) fn take_refusal(&mut self) -> bool {
        std::mem::take(&mut self.reading.has_unread_file)
    }

    /// Whether it may open a file. If not, the message is read again where it may.
    pub(crate) fn may_open_file(&mut self) -> bool {
        self.reading.has_unread_file |= self.reading.access != Access::Open;
        self.reading.access == Access::Open
    }

    /// As it was before Siftline tagged its subject.
    fn parse<'a>(&self, raw: &'a [u8]) -> Message<'a> {
        let mut message = Message::parse(raw);
        if let Some(subject) = message.fields.all.iter_mut().find(|field| field.is("Subject")) {
            subject.value = subject_tag::untagged(subject.value, &self.reading.subject_tags);
        }
        message
    }

    /// Whether what is being read will be read again elsewhere, so that no more work is worth doing on it.
    fn is_in_vain(&self) -> bool {
        self.reading.access == Access::TextAlone && self.reading.has_unread_file
    }

    /// Features in reading order: enough to score a message in this process.
    pub fn features(&mut self, raw: &[u8]) -> Features {
        self.read(&self.parse(raw)).features
    }

    /// Sorted features and the message's digest: what is learnt. Of SpamAssassin's report, it is the original's.
    pub fn sample(&mut self, raw: &[u8]) -> Sample {
        self.sample_of(&self.parse(report_safe::original(raw).as_deref().unwrap_or(raw)))
    }

    /// Every feature but the 4-grams.
    pub fn tokens(&mut self, raw: &[u8]) -> Vec<Token> {
        self.reading.collector.keep_names();
        let features = self.features(raw);
        let mut names = self.reading.collector.take_names();
        let hashes = View::ALL.into_iter().flat_map(|view| features.view(view).iter().map(move |hash| (view, *hash)));
        hashes.map(|(view, hash)| Token { view, hash, text: names.remove(&hash).unwrap_or_default() }).collect()
    }

    /// Where the envelope has no recipients, they are taken from the headers.
    pub fn tokenize(&mut self, mail: Mail, scan: Scan) -> Tokenized {
        self.complete(mail, scan, Self::sample_of)
    }

    /// The same for mail that is only to be scored here: it has no digest, and its features are not sorted.
    pub fn tokenize_to_score(&mut self, mail: Mail, scan: Scan) -> Tokenized {
        self.complete(mail, scan, Self::read)
    }

    fn complete(&mut self, mail: Mail, scan: Scan, sample: fn(&mut Self, &Message) -> Sample) -> Tokenized {
        let Mail { id, time, mut envelope, raw, mut screening, handover } = mail;
        let message = self.parse(&raw);
        identity::complete_envelope(&mut envelope, &message.fields);
        self.reading.inspection =
            self.checks.clone().map(|checks| Inspection::new(checks, screening.links_until.is_some()));
        let sample = sample(self, &message);
        if let Some(mut inspection) = self.reading.inspection.take().filter(|_| !self.is_in_vain()) {
            inspection.has_defeated_reader = self.reading.access == Access::Unopened;
            screening.links = inspection.finish(&message, &raw, &envelope, &mut screening.findings);
        }
        if let Some(config) = self.checks.as_ref().and_then(|checks| checks.old_filter.as_ref()) {
            let delivery = Delivery { client: envelope.client_ip, handover: Some(&handover) };
            screening.findings.extend(old_verdict::finding(config, &message.fields, &delivery));
        }
        let author = identity::author_address(&message.fields);
        if !screening.findings.iter().any(|finding| finding.name == Reason::TRUSTED_SEALER) {
            let domain = author.as_ref().and_then(Address::domain);
            let domain = domain.as_ref().map_or("", Domain::registered);
            screening.forged = screening.forged.max(authentication::forged(&message.fields, domain));
        }
        // An entry that allows one of them must not serve whichever a client shows.
        if identity::has_several_authors(&message.fields) {
            screening.forged = Forged::Both;
        }
        let thread = identity::thread(&message.fields);
        Tokenized { id, time, envelope, author, scan, screening, thread, sample }
    }

    fn sample_of(&mut self, message: &Message) -> Sample {
        let mut sample = self.read(message);
        if !self.is_in_vain() {
            sample.digest = identity::digest(message);
            sample.features.sort();
        }
        sample
    }

    fn read(&mut self, message: &Message) -> Sample {
        let is_text = |part: &Part| part.media.starts_with("text/") || part.media.starts_with("message/");
        let is_plain = message.parts.len() <= MAX_PLAIN_PARTS && message.parts.iter().all(is_text);
        self.reading.has_unread_file |= self.reading.access == Access::TextAlone && !is_plain;
        if self.is_in_vain() {
            return Sample::default();
        }
        self.reading.begin(message.body.len() + 2000);
        header::read(message, &mut self.reading);
        consistency::read_header(&message.fields, &mut self.reading);
        body::read(message, &mut self.reading);
        consistency::read_links(&mut self.reading);
        totals::read(&mut self.reading);
        let origin = origin::read(message, &mut self.reading);
        let author = identity::author(&message.fields);
        let fingerprint = self.reading.fingerprinter.finish();
        let mut features = Features { origin, ..self.reading.collector.finish() };
        if !features.opening.is_empty() && origin::is_answering(&message.fields) {
            features.opening.clear();
        }
        Sample { digest: Default::default(), author, fingerprint, features }
    }
}
