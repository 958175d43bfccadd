//! Puts a message in quarantine.

use bytes::Bytes;
use siftline_header::{Field, Header, Mailbox, Results, encoded_words};
use siftline_records::{Address, Cause, Effect, Envelope, Fate, Finding, Held, Judgement, Screening, Topic, Verdict};
use siftline_smtp::Path;
use siftline_translations::Phrase;

use super::{Arrival, Scanner, marked};
use crate::delivery::actions::Action;
use crate::delivery::disposition::Disposition;
use crate::delivery::marking::written;

const MAX_FIELD_BYTES: usize = 4096;
const MAX_SHOWN_CHARS: usize = 200;

/// One recipient's copy: their path as the mail server spelt it, what becomes of it, and why it is held.
pub(crate) type HeldCopy<'a> = (&'a Path, &'a Disposition, Purpose<'a>);

#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    Quarantine,
    /// Until its sender opens a link with this token.
    Challenge(&'a str),
    /// Its recipient gets a notice in its place.
    Replaced,
    /// The next hop has refused it with this reply.
    Undeliverable(&'a str),
}

/// The author and the subject, decoded.
fn titles(header: &Header) -> [String; 2] {
    let value = |name| header.get(name).map_or(&[][..], |field| field.value);
    let author = Mailbox::shown(value("From"));
    // The address must not be pushed out of sight by a long name.
    let from = match (author.plain_name(), author.address()) {
        (name, Some(address)) if !name.is_empty() => format!("{name:.60} <{address}>"),
        (name, address) => address.unwrap_or(name),
    };
    let subject = encoded_words::decode(&value("Subject")[..value("Subject").len().min(MAX_FIELD_BYTES)], None);
    [from, Vec::from_iter(subject.split_ascii_whitespace()).join(" ")]
        .map(|text| text.chars().take(MAX_SHOWN_CHARS).collect())
}

impl Scanner {
    /// Returns once the copies are in durable storage. What is stored has our fields that are the same for all copies, and
    /// lacks only those that could pass for ours.
    ///
    /// All of a message's copies must be given at once, since its content goes when the last listed copy does.
    pub(crate) async fn hold(
        &self,
        arrival: &Arrival,
        judgement: &Judgement,
        sender: &Path,
        copies: &[HeldCopy<'_>],
    ) -> Result<(), String> {
        let Arrival { id, envelope, raw, .. } = arrival;
        let time = siftline_bus::clock::for_keeping();
        let header = Header::of(raw);
        let results = arrival.results.iter().map(|results| (Results::NAME.into(), results.clone()));
        let signatures = arrival.seal.iter().chain(&arrival.signatures).cloned();
        let common = Vec::from_iter(signatures.chain(results).chain(arrival.trace.clone()));
        let mut kept_header = self.actions.own_fields.marked(&header, &common, None);
        if copies.iter().any(|(_, disposition, _)| disposition.is_leaving) {
            kept_header = arrival.without_login(kept_header);
        }
        let stored: Bytes = [&kept_header, &raw[header.span.end..]].concat().into();
        let [from, subject] = titles(&header);
        let lasting = Screening { findings: Vec::from_iter(self.local_finding(arrival)), ..Screening::default() };
        let mut records = Vec::new();
        for (place, &(path, disposition, purpose)) in copies.iter().enumerate() {
            // Only an operator sees mail for such a name.
            let recipient = String::from_utf8_lossy(&path.address)
                .parse::<Address>()
                .or_else(|_| format!("unknown-{place}").parse());
            let recipient = recipient.map_err(|cause| cause.to_string())?;
            let held = Held::new(id.clone(), time, arrival.owner(&recipient));
            let own = judgement.recipients.iter().find(|one| one.address == *arrival.judged_as(&recipient));
            let seen = own.map_or_else(|| judgement.clone(), |own| judgement.only_for(own));
            let marks = || {
                let unstored = disposition.fields.iter().filter(|field| !common.contains(field));
                written(&Vec::from_iter(unstored.cloned()), "\r\n")
            };
            let is_short = disposition.action == Action::Hold;
            let mut held = Held {
                paths: [sender, path].map(|path| path.address.clone()),
                parameters: [sender, path].map(Path::lasting_parameters),
                envelope: Envelope { recipients: vec![held.recipient.clone()], ..envelope.clone() },
                verdict: disposition.verdict,
                score: seen.score,
                cause: seen.cause(),
                from: from.clone(),
                subject: subject.clone(),
                bytes: stored.len() as u64,
                until: is_short.then(|| siftline_bus::clock::now() + self.actions.hold_for),
                marks: if is_short { marks() } else { Vec::new() },
                screening: if is_short { arrival.screening.clone() } else { lasting.clone() },
                ..held
            };
            match purpose {
                Purpose::Quarantine => {}
                Purpose::Challenge(token) => held.challenge = Some(token.to_owned()),
                Purpose::Replaced => {
                    held.screening.findings.push(Finding::new(Held::REPLACED, "", Effect::Points(0.0)))
                }
                Purpose::Undeliverable(reply) => {
                    held.marks = marks();
                    held.cause = Cause::Undeliverable(reply.into());
                }
            }
            records.push(held.to_record());
        }
        // The content goes first, so that a message which is listed is whole.
        self.pipeline.keep(Topic::Held, Held::pieces(id, &stored)).await?;
        self.pipeline.keep(Topic::Quarantine, records).await?;
        tracing::info!(%id, "a message is held");
        Ok(())
    }

    /// The message to give back where it cannot be refused: marked, or if it is dangerous, a notice in its place.
    pub(crate) async fn filtered(
        &self,
        arrival: &Arrival,
        judgement: &Judgement,
        door: &str,
        disposition: &Disposition,
    ) -> Result<Vec<u8>, String> {
        if !disposition.is_dangerous {
            self.note_common_fate(arrival, judgement, door, disposition, disposition.fate().min(Fate::Marked)).await;
            return Ok(marked(&arrival.raw, disposition));
        }
        let Envelope { mail_from, recipients, .. } = &arrival.envelope;
        let path = |address: &Address| Path { address: address.as_str().into(), parameters: Vec::new() };
        let mut paths = Vec::from_iter(recipients.iter().map(path));
        if paths.is_empty() {
            // The verdict has those that the header names.
            paths.extend(judgement.recipients.iter().map(|recipient| path(&recipient.address)));
        }
        paths.resize(paths.len().max(1), Path::default());
        let copies = Vec::from_iter(paths.iter().map(|path| (path, disposition, Purpose::Replaced)));
        self.hold(arrival, judgement, &mail_from.as_ref().map(path).unwrap_or_default(), &copies).await?;
        self.note_common_fate(arrival, judgement, door, disposition, Fate::Held).await;
        let header = Header::of(&arrival.raw);
        let is_kept = |field: &Field| {
            ["From", "To", "Date", "Subject", "Message-ID"].iter().any(|name| field.is(name))
                && field.whole.ends_with(b"\n")
        };
        let mut notice = arrival.raw[..header.span.start].to_vec();
        header.fields().filter(is_kept).for_each(|field| notice.extend(field.whole));
        let preference = recipients.first().and_then(|user| arrival.preferences.get(arrival.judged_as(user)));
        let locale = preference.map(|own| own.locale.clone()).unwrap_or_default();
        let name = if disposition.verdict == Verdict::Virus { "replaced-virus" } else { "replaced-blocked" };
        let mut text = format!(
            "\n{}\n",
            self.languages.wording(&locale, "").say(Phrase::new(name).with("id", arrival.id.as_str()))
        );
        if !text.is_ascii() {
            text.insert_str(
                0,
                "MIME-Version: 1.0\nContent-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: 8bit\n",
            );
        }
        notice.extend(text.replace('\n', header.line_end()).as_bytes());
        Ok(marked(&notice, disposition))
    }
}
