//! The `mail` topic: a raw message, with its envelope in record headers.

use std::collections::HashSet;
use std::net::IpAddr;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    Address, Binary, DecodeError, Headers, Invalid, MessageId, Position, Record, Screening, parse_client_ip, parse_time,
};

/// What the mail server knew about a delivery. Every part is optional.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    /// None for a bounce, and when it is not known.
    pub mail_from: Option<Address>,
    /// Whether the sender is known to be `<>`.
    pub bounce: bool,
    pub recipients: Vec<Address>,
    pub client_ip: Option<IpAddr>,
    pub helo: Option<String>,
    /// The name that the sender signed in with.
    pub auth_user: Option<String>,
}

impl Envelope {
    pub const MAX_RECIPIENTS: usize = 1000;
    const MAX_NAME_CHARS: usize = 255;

    /// Stands for an account that has signed in, where the mail server does not say which.
    pub const UNNAMED_ACCOUNT: &str = "(unnamed)";

    /// None for the null sender. One that cannot be read is still a sender, which SPF cannot pass.
    pub fn sender(path: &str) -> Option<Address> {
        (!Self::is_null(path)).then(|| path.parse().or_else(|_| "unreadable@invalid".parse()).ok()).flatten()
    }

    /// The user who has signed in. Anyone can write a sender's address, so that gives only the domain of a login with none.
    pub fn user(&self) -> Option<Address> {
        let login: Address = self.auth_user.as_ref()?.parse().ok()?;
        let sender = || self.mail_from.as_ref().map(Address::mailbox).filter(|own| own.local_part() == login.as_str());
        if login.domain().is_some() { Some(login.mailbox()) } else { sender() }
    }

    pub fn is_null(sender: &str) -> bool {
        matches!(sender.trim(), "" | "<>")
    }

    /// Each mailbox once, in the order given.
    pub fn distinct(recipients: impl IntoIterator<Item = Address>) -> Vec<Address> {
        let mut seen = HashSet::new();
        recipients.into_iter().filter(|address| seen.insert(address.clone())).collect()
    }
}

/// How the mail server handed a message over, which says who can have written its fields.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Handover {
    pub queue_id: Option<String>,
    /// A milter is not shown the `Received` field that its own server adds.
    pub is_untraced: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Mail {
    pub id: MessageId,
    /// When it arrived.
    pub time: Timestamp,
    pub envelope: Envelope,
    pub raw: Bytes,
    /// What a door has found.
    pub screening: Screening,
    pub handover: Handover,
}

impl Mail {
    /// The header in which a worker notes an id for mail that came with none. It is never written to a topic.
    pub const DERIVED_ID: &str = "derived-id";

    pub fn new(id: MessageId, time: Timestamp, envelope: Envelope, raw: Bytes) -> Self {
        Self { id, time, envelope, raw, screening: Screening::default(), handover: Handover::default() }
    }

    pub fn into_record(self) -> Record {
        let mut record = Record::new(self.id.as_str(), self.raw);
        let Envelope { mail_from, bounce, recipients, client_ip, helo, auth_user } = self.envelope;
        let optional = [
            ("mail-from", mail_from.map(|address| address.to_string()).or(bounce.then(|| "<>".into()))),
            ("client-ip", client_ip.map(|ip| ip.to_string())),
            ("helo", helo),
            ("auth-user", auth_user),
            ("queue-id", self.handover.queue_id),
            ("untraced", self.handover.is_untraced.then(String::new)),
        ];
        record.headers.push("id", self.id.as_str());
        record.headers.push("time", self.time.to_string());
        recipients.iter().for_each(|address| record.headers.push("rcpt", address.as_str()));
        for (name, value) in optional {
            if let Some(value) = &value {
                record.headers.push(name, value);
            }
        }
        if self.screening != Screening::default() {
            record.headers.push("screening", self.screening.encode());
        }
        record
    }

    /// Reads a record from any producer. One with no `id` header is named for its position, so a replay keeps its id.
    pub fn from_record(record: &Record, position: Position) -> Result<Self, DecodeError> {
        let headers = &record.headers;
        let name = |text: &str| Ok(text.chars().take(Envelope::MAX_NAME_CHARS).collect());
        let envelope = Envelope {
            // Senders choose this one, so a bad value must not cost the message its verdict.
            mail_from: headers.text("mail-from").and_then(|text| text.parse().ok()),
            bounce: headers.text("mail-from").is_some_and(Envelope::is_null),
            recipients: Envelope::distinct(values(headers, "rcpt", str::parse)?),
            client_ip: values(headers, "client-ip", parse_client_ip)?.pop().flatten(),
            helo: values(headers, "helo", name)?.pop(),
            auth_user: values(headers, "auth-user", name)?.pop(),
        };
        if envelope.recipients.len() > Envelope::MAX_RECIPIENTS {
            let cause = format!("it has more than {} recipients", Envelope::MAX_RECIPIENTS);
            return Err(DecodeError::malformed("a mail", cause));
        }
        let Position { partition, offset, time } = position;
        let by_position = || MessageId::derived(format!("{partition}/{offset}/{}", time.as_nanosecond()).as_bytes());
        let derived = values(headers, Self::DERIVED_ID, str::parse)?.pop();
        Ok(Self {
            id: values(headers, "id", str::parse)?.pop().or(derived).unwrap_or_else(by_position),
            time: values(headers, "time", parse_time)?.pop().unwrap_or(time),
            envelope,
            raw: record.value.clone(),
            screening: headers.all("screening").next().map(Screening::decode).transpose()?.unwrap_or_default(),
            handover: Handover {
                queue_id: values(headers, "queue-id", name)?.pop(),
                is_untraced: headers.all("untraced").next().is_some(),
            },
        })
    }
}

/// Every value of a header. Blank ones count as absent.
fn values<T>(headers: &Headers, name: &str, parse: impl Fn(&str) -> Result<T, Invalid>) -> Result<Vec<T>, DecodeError> {
    let present = headers.all(name).map(<[u8]>::trim_ascii).filter(|value| !value.is_empty());
    let parsed: Result<_, _> = present.map(|value| parse(&String::from_utf8_lossy(value))).collect();
    parsed.map_err(|cause| DecodeError::malformed("a mail", format!("header {name}: {cause}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(headers: &[(&str, &str)], offset: i64) -> Result<Mail, DecodeError> {
        let mut record = Record::new("", "Subject: x\n\ny");
        headers.iter().for_each(|(name, value)| record.headers.push(name, value));
        Mail::from_record(&record, Position { offset, ..Position::default() })
    }

    #[test]
    fn mail_without_an_id_is_new_but_its_replay_is_not() {
        assert_eq!(read(&[], 1).unwrap().id, read(&[], 1).unwrap().id);
        assert_ne!(read(&[], 1).unwrap().id, read(&[], 2).unwrap().id);
    }

    #[test]
    fn headers_are_read_as_mail_servers_spell_them() {
        let headers = [
            ("Mail-From", "<>"),
            ("rcpt", "<Ann@Example.org>"),
            ("RCPT", "ann@example.org\n"),
            ("client-ip", "[IPv6:::ffff:192.0.2.1]"),
            ("auth-user", " "),
        ];
        let mail = read(&headers, 0).unwrap();
        let expected = Envelope {
            bounce: true,
            recipients: vec!["ann@example.org".parse().unwrap()],
            client_ip: "192.0.2.1".parse().ok(),
            ..Envelope::default()
        };
        assert_eq!(mail.envelope, expected);
        assert_eq!(Mail::from_record(&mail.clone().into_record(), Position::default()).unwrap(), mail);
    }

    #[test]
    fn a_bad_header_is_named() {
        for name in ["id", "time", "client-ip"] {
            let error = read(&[(name, "not valid")], 0).unwrap_err().to_string();
            assert!(error.contains(&format!("header {name}: \"not valid\" is not")), "{error}");
        }
    }
}
