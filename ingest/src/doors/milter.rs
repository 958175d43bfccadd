//! The milter door: before the queue, where mail can be refused, and one copy serves every recipient.

use std::net::IpAddr;

use siftline_records::{Envelope, Verdict, parse_client_ip};

use super::Hall;
use super::content_filter::{address, temporary};
use super::smtp::TOO_MANY_RECIPIENTS;
use super::wire::{Content, Ended, Wire};
use crate::actions::{Action, Fate};
use crate::syntax::header::{is_ours, tagged};
use crate::syntax::milter::{Packet, parse, write};

const VERSION: u32 = 6;
/// Sendmail's largest.
const MAX_PACKET_BYTES: usize = (1 << 20) + 1024;
/// To add headers, remove recipients, and change headers.
const ACTIONS: u32 = 0x01 | 0x08 | 0x10;
/// The server is not to send DATA and unknown commands.
const SKIPPED: u32 = 0x100 | 0x200;
/// A header's value comes, and is given back, with its leading blanks.
const LEADING_SPACE: u32 = 0x10_0000;
/// The packets that the server need not wait for an answer to, each with the flag that says so.
const UNANSWERED: [(u8, u32); 6] =
    [(b'L', 0x80), (b'C', 0x1000), (b'H', 0x2000), (b'M', 0x4000), (b'N', 0x4_0000), (b'B', 0x8_0000)];
/// No server lets a header have so many, and each of them takes a packet to remove.
const MAX_FORGED_FIELDS: usize = 100_000;

#[derive(Default)]
struct Client {
    ip: Option<IpAddr>,
    helo: Option<String>,
}

#[derive(Default)]
struct Message {
    queue_id: Option<String>,
    auth_user: Option<String>,
    sender: Vec<u8>,
    /// As the server spelt them.
    recipients: Vec<Vec<u8>>,
    content: Content,
    /// The names of the fields that could pass for ours, in lower case.
    forged: Vec<Vec<u8>>,
    subject: Option<Vec<u8>>,
}

pub(super) async fn serve(hall: &Hall, wire: &mut Wire) -> Result<(), Ended> {
    let (mut client, mut message, mut flags) = (Client::default(), Message::default(), 0);
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    loop {
        let length = wire.exactly(4).await?.iter().fold(0, |length, byte| length << 8 | usize::from(*byte));
        if length > MAX_PACKET_BYTES {
            return Err(Ended::Cut("a milter packet is too long"));
        }
        let bytes = wire.exactly(length).await?;
        let mut is_answered =
            !UNANSWERED.iter().any(|(letter, flag)| bytes.first() == Some(letter) && flags & flag != 0);
        match parse(&bytes).ok_or(Ended::Cut("this is not the milter protocol"))? {
            Packet::Negotiate([version, actions, offered]) => {
                flags = offered & UNANSWERED.iter().fold(SKIPPED | LEADING_SPACE, |all, (_, flag)| all | flag);
                write(&mut wire.output, b'O', &[version.min(VERSION), actions & ACTIONS, flags], &[]);
                is_answered = false;
            }
            Packet::Macros(strings) => {
                for [name, value] in strings.as_chunks().0.iter().filter(|[_, value]| !value.is_empty()) {
                    match *name {
                        b"i" | b"{i}" => message.queue_id = Some(text(value)),
                        b"{auth_authen}" => message.auth_user = Some(text(value)),
                        _ => {}
                    }
                }
                is_answered = false;
            }
            Packet::Connect(ip) => client.ip = parse_client_ip(&text(ip)).ok().flatten(),
            Packet::Helo(name) => client.helo = Some(text(name)),
            Packet::Mail(sender) => {
                (message, wire.in_message) =
                    (Message { queue_id: message.queue_id, auth_user: message.auth_user, ..Message::default() }, true);
                message.sender = sender.to_vec();
                wire.seat.rest();
            }
            Packet::Rcpt(_) if message.recipients.len() >= hall.config.max_recipients => {
                reply(&mut wire.output, TOO_MANY_RECIPIENTS);
                is_answered = false;
            }
            Packet::Rcpt(recipient) => message.recipients.push(recipient[..recipient.len().min(4096)].to_vec()),
            Packet::Header(name, value) => {
                let value = [if flags & LEADING_SPACE == 0 { &b" "[..] } else { b"" }, value].concat();
                message.content.add(&[name, b":", &value, b"\r\n"].concat(), &wire.seat);
                if is_ours(name) && message.content.fault.is_none() && message.forged.len() < MAX_FORGED_FIELDS {
                    message.forged.push(name.to_ascii_lowercase());
                } else if name.eq_ignore_ascii_case(b"subject") {
                    message.subject.get_or_insert(value);
                }
            }
            Packet::EndOfHeader => message.content.add(b"\r\n", &wire.seat),
            Packet::Body(piece) => message.content.add(piece, &wire.seat),
            Packet::Other => {}
            Packet::Quit => return wire.flush().await,
            last @ (Packet::EndOfMessage(_) | Packet::Abort | Packet::Restart) => {
                let mut message = std::mem::take(&mut message);
                if let Packet::EndOfMessage(piece) = last {
                    message.content.add(piece, &wire.seat);
                    decide(hall, wire, &client, message, flags)
                        .await
                        .unwrap_or_else(|refusal| reply(&mut wire.output, &refusal));
                } else if last == Packet::Restart {
                    client = Client::default();
                }
                wire.seat.rest();
                (wire.in_message, is_answered) = (false, false);
            }
        }
        if is_answered {
            write(&mut wire.output, b'c', &[], &[]);
        }
    }
}

fn reply(output: &mut Vec<u8>, line: &str) {
    write(output, b'y', &[], &[line.replace('%', "%%").as_bytes()]);
}

/// An error is the SMTP reply to give.
async fn decide(hall: &Hall, wire: &mut Wire, client: &Client, mut message: Message, flags: u32) -> Result<(), String> {
    let raw = std::mem::take(&mut message.content).finish(&wire.seat).map_err(|fault| fault.smtp_reply())?;
    let mut addresses: Vec<_> = message.recipients.iter().map(|recipient| address(recipient)).collect();
    // With no recipient named, the message must not be taken for one that nobody wants.
    addresses.resize(addresses.len().max(1), None);
    let envelope = Envelope {
        mail_from: address(&message.sender),
        bounce: message.sender == b"<>",
        recipients: addresses.iter().flatten().cloned().collect(),
        client_ip: client.ip,
        helo: client.helo.clone(),
        auth_user: message.auth_user.take(),
    };
    let mut arrival = hall.desk.receive(envelope, raw, message.queue_id.as_deref());
    let learnt = hall.desk.train_by_mail(&mut arrival).await.map_err(|cause| temporary(&cause))?;
    // None for a recipient who is to have no copy.
    let mut fates = vec![None; addresses.len()];
    if learnt.is_empty() || !arrival.envelope.recipients.is_empty() {
        let judgement = hall.desk.judge(&arrival).await.map_err(|cause| temporary(&cause))?;
        for (fate, address) in
            fates.iter_mut().zip(&addresses).filter(|(_, one)| one.as_ref().is_none_or(|one| !learnt.contains(one)))
        {
            *fate = Some(hall.desk.actions.fate(&judgement, address.as_ref()))
                .filter(|fate| fate.action != Action::Discard);
        }
    }
    match fates.iter().flatten().min_by_key(|fate| fate.action) {
        None => write(&mut wire.output, b'd', &[], &[]),
        Some(Fate { action: Action::Refuse, verdict, .. }) => {
            let what = if *verdict == Verdict::Virus { "has a virus in it" } else { "looks like spam" };
            return Err(format!("550 5.7.1 the message {what} ({})", arrival.id));
        }
        Some(fate) => {
            let dropped = message.recipients.iter().zip(&fates).filter(|(_, fate)| fate.is_none());
            dropped.for_each(|(recipient, _)| write(&mut wire.output, b'-', &[], &[recipient]));
            mark(&mut wire.output, message, fate, flags);
        }
    }
    Ok(())
}

fn mark(output: &mut Vec<u8>, mut message: Message, fate: &Fate, flags: u32) {
    // A field is named by its place among those of its name, so the last goes first.
    message.forged.sort();
    for same in message.forged.chunk_by(|a, b| a == b) {
        (1..=same.len() as u32).rev().for_each(|place| write(output, b'm', &[place], &[&same[0], b""]));
    }
    let mut set = |letter, place, name: &str, value: &[u8]| {
        write(output, letter, &[place], &[name.as_bytes(), &value[usize::from(flags & LEADING_SPACE == 0)..]]);
    };
    match (&fate.tag, &message.subject) {
        (Some(tag), Some(subject)) if tagged(subject, tag) != *subject => {
            set(b'm', 1, "Subject", &tagged(subject, tag))
        }
        (Some(tag), None) => set(b'i', 0, "Subject", format!(" {tag}").as_bytes()),
        _ => {}
    }
    fate.fields.iter().rev().for_each(|(name, value)| set(b'i', 0, name, format!(" {value}").as_bytes()));
    write(output, b'c', &[], &[]);
}
