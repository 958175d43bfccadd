//! What can be asked of a message, in whichever process reads it.

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use siftline_records::{Mail, Sample, Scan, Tokenized};

use super::Reports;
use crate::report::Report;
use crate::tokenizer::{Token, Tokenizer};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum JobKind {
    Mail,
    Sample,
    Tokens,
    Report,
}

pub(crate) trait Job: Clone + Serialize + DeserializeOwned + Send + 'static {
    const KIND: JobKind;
    type Output: Serialize + DeserializeOwned + Send + 'static;

    fn run(&self, tokenizer: &mut Tokenizer, raw: &Bytes) -> Self::Output;
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ReadMail {
    /// Without its content.
    mail: Mail,
    is_only_scored: bool,
}

impl ReadMail {
    /// The job, and the content.
    pub(crate) fn of(mut mail: Mail, is_only_scored: bool) -> (Self, Bytes) {
        let raw = std::mem::take(&mut mail.raw);
        (Self { mail, is_only_scored }, raw)
    }
}

impl Job for ReadMail {
    const KIND: JobKind = JobKind::Mail;
    type Output = Tokenized;

    fn run(&self, tokenizer: &mut Tokenizer, raw: &Bytes) -> Tokenized {
        let mail = Mail { raw: raw.clone(), ..self.mail.clone() };
        match self.is_only_scored {
            true => tokenizer.tokenize_to_score(mail, Scan::Off),
            false => tokenizer.tokenize(mail, Scan::Off),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ReadSample;

impl Job for ReadSample {
    const KIND: JobKind = JobKind::Sample;
    type Output = Sample;

    fn run(&self, tokenizer: &mut Tokenizer, raw: &Bytes) -> Sample {
        tokenizer.sample(raw)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ReadTokens;

impl Job for ReadTokens {
    const KIND: JobKind = JobKind::Tokens;
    type Output = Vec<Token>;

    fn run(&self, tokenizer: &mut Tokenizer, raw: &Bytes) -> Vec<Token> {
        tokenizer.tokens(raw)
    }
}

impl Job for Report {
    const KIND: JobKind = JobKind::Report;
    type Output = Reports;

    fn run(&self, tokenizer: &mut Tokenizer, raw: &Bytes) -> Reports {
        tokenizer.read_report(raw, self)
    }
}
