//! Finds what a report is about: the message itself, messages forwarded with it, or the third part of an ARF report.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_header::{Field, Fields, Received};
use siftline_records::{
    Address, Feedback, MessageId, Observation, Record, Statement, Topic, UserEvent, Version, is_public, trail,
};

use crate::identity;
use crate::mime::parts::{Message, Part, header};
pub use crate::mime::report_safe::original;
use crate::tokenizer::Tokenizer;

const MAX_FORWARDED: usize = 100;
const OUTLOOK_MEDIA: &str = "application/vnd.ms-outlook";
/// Of what is read from one of Outlook's files.
const MAX_CONVERTED_BYTES: usize = 64 << 20;

/// What comes with a reported message. An ARF report has its own user and statement.
#[derive(Clone, Serialize, Deserialize)]
pub struct Report {
    pub user: Option<Address>,
    pub statement: Option<Statement>,
    pub time: Timestamp,
    /// Whether its user has signed in and sent it. It is then about what is attached, and is no report without that.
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

fn content(part: &Part) -> Vec<u8> {
    part.transfer.decode(&part.body).0.into_owned()
}

fn text(fields: &Fields, name: &str) -> Option<String> {
    Some(fields.get(name)?.text().into_owned())
}

fn address(fields: &Fields, name: &str) -> Option<Address> {
    identity::addresses(&fields.get(name)?).next()
}

fn own_id(fields: &Fields) -> Option<MessageId> {
    text(fields, "X-Siftline-Id")?.parse().ok()
}

/// Spam can have a message attached too, so the wrapper must look like the reporter's own.
fn is_forward(fields: &Fields, user: &Address) -> bool {
    let has_signed_in = |hop: Field| {
        let text = hop.text();
        let hop = Received::parse(&text);
        hop.has_signed_in() || hop.hides_session() || hop.is_of_pickup()
    };
    // Such mail has not left the site, so no hop of its is from a public address but the one at which it was sent.
    let is_from_outside =
        |hop: Field| Received::parse(&hop.text()).client().is_some_and(is_public) && !has_signed_in(hop);
    let is_by_colleague =
        |from: &Address| from.domain() == user.domain() && !fields.named("Received").any(is_from_outside);
    fields.get("Received").is_none()
        || identity::author_address(fields)
            .is_some_and(|from| from.mailbox() == user.mailbox() || is_by_colleague(&from))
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
    /// Outlook attaches a message as a `.msg` file, or packs it into `winmail.dat`. One with no header is no message.
    fn attached_messages(&mut self, wrapper: &Message) -> Vec<Vec<u8>> {
        let mut messages = Vec::new();
        for part in wrapper.parts.iter().filter(|part| !part.media.starts_with("text/") || part.is_attachment()) {
            let bytes = content(part);
            let is_packed = siftline_outlook::is_tnef(&bytes);
            let is_outlook_s =
                is_packed || part.extension().is_some_and(|own| own == "msg") || part.media == OUTLOOK_MEDIA;
            let is_converted = is_outlook_s && self.may_open_file();
            match is_converted.then(|| siftline_outlook::to_mime(&bytes, MAX_CONVERTED_BYTES)).flatten() {
                Some(packed) if is_packed => {
                    let inner = Message::parse_outermost(&packed.message);
                    messages.extend(inner.parts.iter().filter(|part| part.is_message()).map(content));
                }
                Some(saved) => messages.push(saved.message),
                None => messages.extend(part.is_message().then_some(bytes)),
            }
        }
        messages.retain(|raw| !header(raw).all.is_empty());
        messages
    }

    /// Returns a record for each message that is reported, and its asides, with their topics. An ARF report has its own
    /// label and user.
    pub fn read_report(&mut self, raw: &[u8], report: &Report) -> Result<Vec<(Topic, Record)>, Unusable> {
        let Report { user, statement, time, must_forward } = report.clone();
        let wrapper = Message::parse_outermost(raw);
        let is_forwarded = must_forward || user.as_ref().is_some_and(|user| is_forward(&wrapper.fields, user));
        let attached = if is_forwarded { self.attached_messages(&wrapper) } else { Vec::new() };
        if must_forward && attached.is_empty() {
            return Err(Unusable::NothingAttached);
        }
        let mut by_copy = |raw: &[u8], user: &Address, statement| {
            let event = UserEvent::Report { time, statement, sample: self.sample(raw).into() };
            let notes = own_id(&header(raw)).map(|id| trail::of_report(&id, user, time, statement));
            Vec::from_iter(notes.into_iter().flatten().chain([(Topic::Users, event.to_record(user))]))
        };
        let Some(form) = wrapper.parts.iter().find(|part| part.media == "message/feedback-report").map(content) else {
            let statement = statement.ok_or(Unusable::NoLabel)?;
            let user = user.ok_or(Unusable::NoUser)?;
            return match attached.len() {
                0 => Ok(by_copy(raw, &user, statement)),
                1..=MAX_FORWARDED => Ok(attached.iter().flat_map(|raw| by_copy(raw, &user, statement)).collect()),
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
