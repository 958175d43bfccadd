//! Puts a message in quarantine.

use bytes::Bytes;
use mail_parser::MessageParser;
use siftline_records::{Address, Cause, Effect, Envelope, Fate, Finding, Held, Judgement, Screening, Topic, Verdict};
use siftline_translations::Phrase;

use super::{Arrival, Scanner, marked};
use crate::delivery::actions::Action;
use crate::delivery::disposition::Disposition;
use crate::delivery::header::Header;

const MAX_FIELD_BYTES: usize = 4096;
const MAX_SHOWN_CHARS: usize = 200;

/// One recipient's copy: their path as the mail server spelt it, what becomes of it, and why it is held.
pub(crate) type Copy<'a> = (&'a [u8], &'a Disposition, Purpose<'a>);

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

fn bare(path: &[u8]) -> &[u8] {
    path.strip_prefix(b"<").and_then(|rest| rest.strip_suffix(b">")).unwrap_or(path)
}

/// The author and the subject, decoded.
fn titles(header: &Header) -> [String; 2] {
    let field = |name: &str| {
        let value = header.get(name).unwrap_or_default();
        [name.as_bytes(), b":", value[..value.len().min(MAX_FIELD_BYTES)].trim_ascii_end(), b"\r\n"].concat()
    };
    let fields = [field("From"), field("Subject"), b"\r\n".into()].concat();
    let message = MessageParser::default().parse_headers(&fields).unwrap_or_default();
    // The address must not be pushed out of sight by a long name.
    let from = message.from().and_then(|from| from.first()).map(|one| match (one.name(), one.address()) {
        (Some(name), Some(address)) => format!("{name:.60} <{address}>"),
        (name, address) => address.or(name).unwrap_or_default().into(),
    });
    [from.as_deref(), message.subject()].map(|text| text.unwrap_or_default().chars().take(MAX_SHOWN_CHARS).collect())
}

impl Scanner {
    /// Returns once the copies are in durable storage. What is stored lacks only the fields that could pass for ours.
    ///
    /// All of a message's copies must be given at once, since its content goes when the last listed copy does.
    pub(crate) async fn hold(
        &self,
        (arrival, judgement): (&Arrival, &Judgement),
        sender: &[u8],
        copies: &[Copy<'_>],
    ) -> Result<(), String> {
        let Arrival { id, envelope, raw, .. } = arrival;
        let time = siftline_bus::clock::for_keeping();
        let header = Header::of(raw);
        let mut kept_header = header.marked(&arrival.signatures, None, &self.actions.own_fields);
        if copies.iter().any(|(_, disposition, _)| disposition.is_leaving) {
            kept_header = arrival.without_login(kept_header);
        }
        let stored: Bytes = [&kept_header, &raw[header.span.end..]].concat().into();
        let [from, subject] = titles(&header);
        let lasting = Screening { findings: Vec::from_iter(self.local_finding(arrival)), ..Screening::default() };
        let mut records = Vec::new();
        for (place, &(path, disposition, purpose)) in copies.iter().enumerate() {
            // Only an operator sees mail for such a name.
            let recipient =
                Address::of_path(&String::from_utf8_lossy(path)).or_else(|_| format!("unknown-{place}").parse());
            let recipient = recipient.map_err(|cause| cause.to_string())?;
            let held = Held::new(id.clone(), time, arrival.owner(&recipient));
            let own = judgement.recipients.iter().find(|one| one.address == *arrival.judged_as(&recipient));
            let seen = own.map_or_else(|| judgement.clone(), |own| judgement.only_for(own));
            let marks = || {
                let unstored = disposition.fields.iter().filter(|field| !arrival.signatures.contains(field));
                Header::of(b"").marked(&Vec::from_iter(unstored.cloned()), None, &self.actions.own_fields)
            };
            let is_short = disposition.action == Action::Hold;
            let mut held = Held {
                paths: [bare(sender).into(), bare(path).into()],
                envelope: Envelope { recipients: vec![held.recipient.clone()], ..envelope.clone() },
                verdict: disposition.verdict,
                score: seen.score,
                cause: seen.cause().to_string(),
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
                    held.cause = Cause::Undeliverable(reply.into()).to_string();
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
        (arrival, judgement): (&Arrival, &Judgement),
        door: &str,
        disposition: &Disposition,
    ) -> Result<Vec<u8>, String> {
        if !disposition.is_dangerous {
            self.note_common_fate((arrival, judgement), door, (disposition, disposition.fate().min(Fate::Marked)))
                .await;
            return Ok(marked(&arrival.raw, disposition));
        }
        let Envelope { mail_from, recipients, .. } = &arrival.envelope;
        let mut copies: Vec<Copy> =
            recipients.iter().map(|address| (address.as_str().as_bytes(), disposition, Purpose::Replaced)).collect();
        copies.resize(copies.len().max(1), (b"", disposition, Purpose::Replaced));
        self.hold((arrival, judgement), mail_from.as_ref().map_or("", Address::as_str).as_bytes(), &copies).await?;
        self.note_common_fate((arrival, judgement), door, (disposition, Fate::Held)).await;
        let header = Header::of(&arrival.raw);
        let is_kept = |name: &[u8]| {
            ["from", "to", "date", "subject", "message-id"]
                .iter()
                .any(|kept| name.eq_ignore_ascii_case(kept.as_bytes()))
        };
        let mut notice = arrival.raw[..header.span.start].to_vec();
        header
            .fields()
            .filter(|(name, _, whole)| is_kept(name) && whole.ends_with(b"\n"))
            .for_each(|(.., whole)| notice.extend(whole));
        let locale = recipients.first().map(|user| self.lists.preference(user).locale).unwrap_or_default();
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
