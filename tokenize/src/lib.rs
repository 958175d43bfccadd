//! The tokenize stage: a raw message in, its features out.
//!
//! Reads `mail`. Writes `features`, with clamd's answer if one is configured. It keeps no state: after a crash it reads
//! some messages again, and they keep their ids.
//!
//! Reading never fails. It follows what a mail client would show, and whatever is broken becomes a feature.

mod attachment;
mod charset;
pub mod clamd;
mod collector;
pub mod content;
mod document;
mod encoded_words;
mod fields;
mod fingerprint;
mod fold;
mod habits;
mod headers;
mod html;
mod identity;
mod links;
mod mime;
pub mod report;
mod seen;
#[cfg(feature = "stage")]
mod stage;
mod style;
mod text;
mod transfer;
mod words;

use std::sync::Arc;

use siftline_records::{Features, Mail, Sample, Scan, Tokenized, View};

use self::collector::Collector;
use self::content::{Checks, Inspection};
use self::mime::Message;
#[cfg(feature = "stage")]
pub use self::stage::{feedback_plan, plan};

/// A feature as people can read it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Token {
    pub view: View,
    pub hash: u64,
    pub text: String,
}

/// Keeps its buffers from one message to the next.
#[derive(Default)]
pub struct Tokenizer {
    collector: Collector,
    checks: Option<Arc<Checks>>,
}

impl Tokenizer {
    /// One that also makes these checks on mail.
    pub fn with(checks: Arc<Checks>) -> Self {
        Self { collector: Collector::default(), checks: Some(checks) }
    }

    /// Features in reading order: enough to score a message in this process.
    pub fn features(&mut self, raw: &[u8]) -> Features {
        self.read(&Message::parse(raw)).features
    }

    /// Sorted features and the message's digest: what is stored or sent.
    pub fn sample(&mut self, raw: &[u8]) -> Sample {
        self.sample_of(&Message::parse(raw))
    }

    /// Every feature but the 4-grams.
    pub fn tokens(&mut self, raw: &[u8]) -> Vec<Token> {
        self.collector.keep_names();
        let features = self.features(raw);
        let mut names = self.collector.take_names();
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
        let Mail { id, time, mut envelope, raw, mut screening } = mail;
        let message = Message::parse(&raw);
        identity::complete_envelope(&mut envelope, &message.fields);
        self.collector.inspection =
            self.checks.clone().map(|checks| Inspection::new(checks, screening.links_until.is_some()));
        let sample = sample(self, &message);
        if let Some(inspection) = self.collector.inspection.take() {
            screening.links = inspection.finish(&message, &envelope.recipients, &mut screening.findings);
        }
        let author = identity::author_address(&message.fields);
        let thread = identity::thread(&message.fields);
        Tokenized { id, time, envelope, author, scan, screening, thread, sample }
    }

    fn sample_of(&mut self, message: &Message) -> Sample {
        let mut sample = Sample { digest: identity::digest(message), ..self.read(message) };
        sample.features.sort();
        sample
    }

    fn read(&mut self, message: &Message) -> Sample {
        self.collector.begin(message.body.len() + 2000);
        headers::read(message, &mut self.collector);
        habits::read_header(&message.fields, &mut self.collector);
        text::read_body(message, &mut self.collector);
        habits::read_whole(&mut self.collector);
        let author = identity::author(&message.fields);
        let fingerprint = self.collector.print.finish();
        Sample { digest: Default::default(), author, fingerprint, features: self.collector.finish() }
    }
}
