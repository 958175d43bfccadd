//! Finds what a report is about: the message itself, messages forwarded with it, or the third part of an ARF report.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_records::{
    Address, Feedback, MessageId, Observation, Record, Statement, Topic, UserEvent, Version, trail,
};

use crate::mime::fields::Fields;
use crate::mime::parts::{Message, Part, header};
pub use crate::mime::report_safe::original;
use crate::tokenizer::Tokenizer;

const MAX_FORWARDED: usize = 100;

/// What comes with a reported message. An ARF report has its own user and statement.
#[derive(Clone, Serialize, Deserialize)]
pub struct Report {
    pub user: Option<Address>,
    pub statement: Option<Statement>,
    pub time: Timestamp,
    /// Whether it is no report at all unless it has a message attached.
    pub must_forward: bool,
}

#[derive(Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum Unusable {
    #[error("it is an ARF report of type {0:?}, which says nothing about spam")]
    NoComplaint(String),
    #[error("it is an ARF report of type {0:?}, which contradicts its label")]
    Contradiction(String),
    #[error("it is an ARF report with no message in it")]
    NoMessage,
    #[error("it is not an ARF report, so it needs a label: spam, ham or forget")]
    NoLabel,
    #[error("it does not say which user made it")]
    NoUser,
    #[error("it forwards more than {MAX_FORWARDED} messages")]
    TooMany,
    #[error("it has no message attached")]
    NothingAttached,
}

pub(crate) fn has_attached_message(raw: &[u8]) -> bool {
    Message::parse_outermost(raw).parts.iter().any(Part::is_message)
}

fn text(fields: &Fields, name: &str) -> Option<String> {
    Some(String::from_utf8_lossy(fields.get(name)?.value.trim_ascii()).into_owned())
}

fn address(fields: &Fields, name: &str) -> Option<Address> {
    Address::qualified(fields.get(name)?.addresses().first()?).ok()
}

fn own_id(fields: &Fields) -> Option<MessageId> {
    text(fields, "X-Siftline-Id")?.parse().ok()
}

/// Spam can have a message attached too, so the wrapper must look like the reporter's own.
fn is_forward(fields: &Fields, user: &Address) -> bool {
    let from = address(fields, "From");
    let says_so = text(fields, "Subject").is_some_and(|subject| subject.to_ascii_lowercase().starts_with("fw"));
    fields.get("Received").is_none()
        || from.is_some_and(|from| from.mailbox() == user.mailbox() || says_so && from.domain() == user.domain())
}

/// RFC 5965, and RFC 6430 for `not-spam`.
fn arf_statement(fields: &Fields, given: Option<Statement>) -> Result<Statement, Unusable> {
    let kind = text(fields, "Feedback-Type").unwrap_or_default().to_ascii_lowercase();
    let own = match &*kind {
        "abuse" | "fraud" | "virus" => Statement::Spam,
        "not-spam" => Statement::Ham,
        _ => return Err(Unusable::NoComplaint(kind.chars().take(40).collect())),
    };
    match given.unwrap_or(own) {
        given if given == own || given == Statement::Forget => Ok(given),
        _ => Err(Unusable::Contradiction(kind)),
    }
}

impl Tokenizer {
    /// Returns a record for each message that is reported, and its asides, with their topics. An ARF report has its own
    /// label and user.
    pub fn read_report(
        &mut self,
        raw: &[u8],
        user: Option<Address>,
        statement: Option<Statement>,
        time: Timestamp,
    ) -> Result<Vec<(Topic, Record)>, Unusable> {
        let wrapper = Message::parse_outermost(raw);
        let content = |part: &Part| part.transfer.decode(&part.body).0.into_owned();
        let mut by_copy = |raw: &[u8], user: &Address, statement| {
            let event = UserEvent::Report { time, statement, sample: self.sample(raw).into() };
            let notes = own_id(&header(raw)).map(|id| trail::of_report(&id, user, time, statement));
            Vec::from_iter(notes.into_iter().flatten().chain([(Topic::Users, event.to_record(user))]))
        };
        let Some(form) = wrapper.parts.iter().find(|part| part.media == "message/feedback-report").map(content) else {
            let statement = statement.ok_or(Unusable::NoLabel)?;
            let user = user.ok_or(Unusable::NoUser)?;
            let attached: Vec<_> = wrapper.parts.iter().filter(|part| part.is_message()).collect();
            return match attached.len() {
                count if count == 0 || !is_forward(&wrapper.fields, &user) => Ok(by_copy(raw, &user, statement)),
                ..=MAX_FORWARDED => {
                    Ok(attached.iter().flat_map(|part| by_copy(&content(part), &user, statement)).collect())
                }
                _ => Err(Unusable::TooMany),
            };
        };
        let form = Fields::parse(form.trim_ascii_start()).0;
        let statement = arf_statement(&form, statement)?;
        let user = user.or_else(|| address(&form, "Original-Rcpt-To")).or_else(|| address(&wrapper.fields, "From"));
        let user = user.ok_or(Unusable::NoUser)?;
        let original = wrapper.parts.iter().find(|part| part.is_message() || part.media.ends_with("-headers"));
        let original = original.map(content).filter(|raw| !raw.trim_ascii().is_empty()).ok_or(Unusable::NoMessage)?;
        let (fields, body_start) = Fields::parse(&original);
        Ok(match own_id(&fields).filter(|_| original[body_start..].trim_ascii().is_empty()) {
            Some(id) => {
                let feedback = Feedback { version: Version, id, user, label: statement };
                vec![(Topic::Features, Observation::Report(feedback, time).to_record())]
            }
            None => by_copy(&original, &user, statement),
        })
    }
}
