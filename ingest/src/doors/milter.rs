//! The milter door: before the queue, where mail can be refused, and one copy serves every recipient.

mod syntax;
mod trace;

use std::net::{IpAddr, Ipv4Addr};

use siftline_bus::metrics::Answer;
use siftline_header::subject_tag::tagged;
use siftline_header::{Results, mailbox};
use siftline_records::{Address, Envelope, Fate, Judgement, MessageId, Reason, ReasonEffect, Verdict, parse_client_ip};
use siftline_smtp::{Path, plain};

use self::syntax::{Packet, parse, write};
use super::connection::{Connection, Ended, MessageBuffer};
use super::context::DoorContext;
use super::envelope::{TOO_MANY_RECIPIENTS, address, sender_address, temporary};
use crate::checks::Session;
use crate::delivery::actions::Action;
use crate::delivery::disposition::Disposition;
use crate::scanner::fates::Settled;
use crate::scanner::quarantine::Purpose;
use siftline_connections::Allowance;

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
const MAX_PATH_BYTES: usize = 4096;
/// For mail from a local program. Only the first `doors.max_recipients` get a verdict of their own.
const MAX_LOCAL_RECIPIENTS: usize = 100_000;
/// No server lets a header have so many, and each of them takes a packet to remove.
const MAX_FORGED_FIELDS: usize = 100_000;

#[derive(Default)]
struct Client {
    ip: Option<IpAddr>,
    /// Its name in DNS, and the mail server's own.
    name: String,
    server: Option<String>,
    helo: Option<String>,
    /// Whether there is no SMTP client, as for mail that was given to the `sendmail` command.
    is_local_program: bool,
}

#[derive(Default)]
struct Message {
    queue_id: Option<String>,
    auth_user: Option<String>,
    /// The server's own reading of the address in the command that comes next.
    resolved: Vec<u8>,
    sender: Option<Path>,
    /// Each also as the server spelt it.
    recipients: Vec<(Path, Vec<u8>)>,
    content: MessageBuffer,
    /// The names of the fields that could pass for ours, in lower case.
    forged: Vec<Vec<u8>>,
    /// How many `Authentication-Results` it has, and the places of those in our name.
    results: (u32, Vec<u32>),
    subject: Option<Vec<u8>>,
    session: Option<Session>,
}

/// The spelling to go by. Mail servers take many odd ones, such as `<ann%example.org>`, and say what they have made of each.
/// A plain one stands, since Sendmail resolves it to a user's name.
fn meant<'a>(spelling: &'a [u8], resolved: &'a [u8]) -> &'a [u8] {
    let is_plain = spelling.iter().filter(|byte| **byte == b'@').count() == 1
        && !spelling.iter().any(|byte| b"\"\\,;:%!() ".contains(byte));
    if !is_plain && resolved.contains(&b'@') { resolved } else { spelling }
}

/// A client can write more than an address there, such as a source route, which the mail server then drops.
fn path(spelling: &[u8], parameters: &[&[u8]]) -> Path {
    let spelling = &spelling[..spelling.len().min(MAX_PATH_BYTES)];
    let bare = spelling.strip_prefix(b"<").and_then(|rest| rest.strip_suffix(b">")).unwrap_or(spelling);
    let address = str::from_utf8(spelling).map_or(bare.into(), |text| mailbox::of_path(text).as_bytes().into());
    let parameters = parameters.iter().filter(|own| own.len() <= MAX_PATH_BYTES).map(|own| own.to_vec()).collect();
    Path { parameters: Path { address: Vec::new(), parameters }.lasting_parameters(), address }
}

impl Message {
    fn sender(&self) -> &[u8] {
        self.sender.as_ref().map_or(&[], |path| &path.address)
    }

    fn add_recipient(&mut self, spelling: &[u8], parameters: &[&[u8]]) {
        let path = path(meant(spelling, &self.resolved), parameters);
        self.resolved.clear();
        self.recipients.push((path, spelling[..spelling.len().min(MAX_PATH_BYTES)].to_vec()));
    }

    /// Without its recipients.
    fn envelope(&self, client: &Client) -> Envelope {
        Envelope {
            mail_from: sender_address(self.sender()),
            bounce: self.sender.as_ref().is_some_and(|path| path.address.is_empty()),
            recipients: Vec::new(),
            client_ip: client.ip,
            helo: client.helo.clone(),
            auth_user: self.auth_user.clone(),
        }
    }

    fn add_field(&mut self, context: &DoorContext, allowance: &Allowance, name: &[u8], value: Vec<u8>) {
        // A folded value comes with bare line feeds, and a signature is of the lines as they were sent.
        let lines: Vec<_> =
            value.split(|byte| *byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line)).collect();
        self.content.add(&[name, b":", &lines.join(&b"\r\n"[..]), b"\r\n"].concat(), allowance);
        if self.content.fault.is_some() || self.forged.len() + self.results.1.len() >= MAX_FORGED_FIELDS {
            return;
        }
        let own = &context.scanner.actions.own_fields;
        if own.has_name(name) {
            self.forged.push(name.to_ascii_lowercase());
        } else if name.eq_ignore_ascii_case(b"subject") {
            self.subject.get_or_insert(value);
        } else if name.trim_ascii().eq_ignore_ascii_case(Results::NAME.as_bytes()) {
            self.results.0 += 1;
            self.results.1.extend(own.has_results(name, &value).then_some(self.results.0));
        }
    }
}

pub(super) async fn serve(context: &DoorContext, connection: &mut Connection) -> Result<(), Ended> {
    let mut client = Client::default();
    let mut message = Message::default();
    let mut flags = 0;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    loop {
        let length = connection.exactly(4).await?.iter().fold(0, |length, byte| length << 8 | usize::from(*byte));
        if length > MAX_PACKET_BYTES {
            return Err(Ended::Cut("a milter packet is too long"));
        }
        let bytes = connection.exactly(length).await?;
        let mut is_answered =
            !UNANSWERED.iter().any(|(letter, flag)| bytes.first() == Some(letter) && flags & flag != 0);
        match parse(&bytes).ok_or(Ended::Cut("this is not the milter protocol"))? {
            Packet::Negotiate([version, actions, offered]) => {
                flags = offered & UNANSWERED.iter().fold(SKIPPED | LEADING_SPACE, |all, (_, flag)| all | flag);
                write(&mut connection.output, b'O', &[version.min(VERSION), actions & ACTIONS, flags], &[]);
                is_answered = false;
            }
            Packet::Macros(strings) => {
                for [name, value] in strings.as_chunks().0.iter().filter(|[_, value]| !value.is_empty()) {
                    match *name {
                        b"i" | b"{i}" => message.queue_id = Some(text(value)),
                        b"j" | b"{j}" => client.server = Some(text(value)),
                        b"{auth_authen}" => message.auth_user = Some(text(value)),
                        b"{mail_addr}" | b"{rcpt_addr}" => message.resolved = value.to_vec(),
                        _ => {}
                    }
                }
                is_answered = false;
            }
            Packet::Connect(name, port, ip) => {
                client.name = text(name);
                client.ip = parse_client_ip(&text(ip)).ok().flatten();
                client.is_local_program =
                    name == b"localhost" && port == 0 && client.ip.is_none_or(|ip| ip.is_loopback());
                client.ip = client.ip.or(client.is_local_program.then_some(Ipv4Addr::LOCALHOST.into()));
            }
            Packet::Helo(name) => client.helo = Some(text(name)),
            Packet::Mail(sender, parameters) => {
                let sender = Some(path(meant(sender, &message.resolved), &parameters));
                message =
                    Message { queue_id: message.queue_id, auth_user: message.auth_user, sender, ..Message::default() };
                connection.in_message = true;
                connection.allowance.release();
            }
            // Postfix takes any refusal of such a recipient for a mistake in its settings, and keeps the message for ever.
            Packet::Rcpt(recipient, parameters)
                if client.is_local_program && message.recipients.len() < MAX_LOCAL_RECIPIENTS =>
            {
                message.add_recipient(recipient, &parameters);
            }
            Packet::Rcpt(recipient, _) if context.is_returning_probe(message.sender(), address(recipient).as_ref()) => {
                reply(&mut connection.output, "550 5.4.6 the next hop has sent this probe back");
                is_answered = false;
            }
            Packet::Rcpt(recipient, _)
                if message.recipients.len() >= context.config.max_recipients
                    && (message.recipients.len() >= MAX_LOCAL_RECIPIENTS
                        || !context.scanner.actions.is_shadow(address(recipient).as_ref(), None)) =>
            {
                reply(&mut connection.output, TOO_MANY_RECIPIENTS);
                is_answered = false;
            }
            Packet::Rcpt(recipient, parameters) => {
                let mut session =
                    message.session.take().unwrap_or_else(|| Session::new("milter", &message.envelope(&client)));
                session.queue_id.clone_from(&message.queue_id);
                connection.allowance.begin_work();
                match context.scanner.admit(&mut session, address(meant(recipient, &message.resolved)).as_ref()).await {
                    Ok(()) => message.add_recipient(recipient, &parameters),
                    Err(refusal) => {
                        message.resolved.clear();
                        reply(&mut connection.output, &refusal);
                        is_answered = false;
                    }
                }
                connection.allowance.await_client();
                message.session = Some(session);
            }
            Packet::Header(name, value) => {
                let value = [if flags & LEADING_SPACE == 0 { &b" "[..] } else { b"" }, value].concat();
                message.add_field(context, &connection.allowance, name, value);
            }
            Packet::EndOfHeader => message.content.add(b"\r\n", &connection.allowance),
            Packet::Body(piece) => message.content.add(piece, &connection.allowance),
            Packet::Other => {}
            Packet::Quit => return connection.flush().await,
            last @ (Packet::EndOfMessage(_) | Packet::Abort | Packet::Restart) => {
                let mut message = std::mem::take(&mut message);
                if let Packet::EndOfMessage(piece) = last {
                    message.content.add(piece, &connection.allowance);
                    let decision = decide(context, connection, &client, message, flags).await;
                    decision.as_ref().err().map_or(Answer::Accepted, |refusal| Answer::of_smtp(refusal)).count();
                    decision.unwrap_or_else(|refusal| reply(&mut connection.output, &refusal));
                } else if last == Packet::Restart {
                    client = Client::default();
                }
                connection.allowance.release();
                connection.in_message = false;
                is_answered = false;
            }
        }
        if is_answered {
            write(&mut connection.output, b'c', &[], &[]);
        }
    }
}

fn reply(output: &mut Vec<u8>, line: &str) {
    write(output, b'y', &[], &[line.replace('%', "%%").as_bytes()]);
}

/// An error is the SMTP reply to give.
async fn decide(
    context: &DoorContext,
    connection: &mut Connection,
    client: &Client,
    mut message: Message,
    flags: u32,
) -> Result<(), String> {
    let mut addresses: Vec<_> = message.recipients.iter().map(|(path, _)| address(&path.address)).collect();
    // With no recipient named, the message must not be taken for one that nobody wants.
    addresses.resize(addresses.len().max(1), None);
    let envelope = Envelope {
        recipients: addresses.iter().flatten().take(context.config.max_recipients).cloned().collect(),
        ..message.envelope(client)
    };
    let raw = match std::mem::take(&mut message.content).finish(&connection.allowance) {
        Err(_) if context.scanner.actions.is_all_shadow(&envelope) => {
            write(&mut connection.output, b'c', &[], &[]);
            return Ok(());
        }
        raw => raw.map_err(|fault| fault.smtp_reply())?,
    };
    let mut arrival = context.scanner.receive(envelope, raw, message.queue_id.as_deref());
    arrival.handover.is_untraced = true;
    arrival.trace = Some(trace::received(client, &message));
    arrival.peer = Some(connection.peer);
    arrival.session = message.session.take();
    let learnt = context.scanner.train_by_mail(&mut arrival).await.map_err(|cause| temporary(&cause))?;
    if !learnt.is_empty() && arrival.envelope.recipients.is_empty() {
        write(&mut connection.output, b'd', &[], &[]);
        return Ok(());
    }
    let judgement = context.scanner.judge(&mut arrival).await.map_err(|cause| temporary(&cause))?;
    context.scanner.sign(&mut arrival);
    let disposition = |address: &Option<Address>| {
        let mut disposition = context.scanner.disposition(&arrival, &judgement, address.as_ref());
        // One of the site's own users is better told at once.
        if disposition.is_dangerous && disposition.is_held() && judgement.authenticated {
            disposition.action = Action::Refuse;
        }
        Some(disposition).filter(|disposition| {
            disposition.action != Action::Discard && address.as_ref().is_none_or(|one| !learnt.contains(one))
        })
    };
    // None for a recipient who is to have no copy.
    let mut dispositions: Vec<_> = addresses.iter().map(disposition).collect();
    if dispositions.iter().flatten().any(|disposition| disposition.is_leaving) {
        dispositions.iter_mut().flatten().for_each(Disposition::leave_site);
    }
    let refuses = dispositions.iter().flatten().all(is_refusal);
    if !refuses {
        // What only a recipient in shadow keeps from being refused must not reach the others for that.
        let live_refuse = dispositions.iter().flatten().filter(|one| !one.is_shadow).all(is_refusal);
        for disposition in dispositions.iter_mut().flatten() {
            match live_refuse && !disposition.is_shadow {
                true => disposition.action = Action::Quarantine,
                false => *disposition = disposition.clone().accepted(),
            }
        }
    }
    let nobody = Default::default();
    let paths = || message.recipients.iter().chain([&nobody]).zip(&dispositions);
    let challenge = refuses.then(MessageId::random);
    let purpose = challenge.as_ref().map_or(Purpose::Quarantine, |token| Purpose::Challenge(token.as_str()));
    let held: Vec<_> = paths()
        .filter_map(|((path, _), disposition)| {
            Some((path, disposition.as_ref().filter(|disposition| disposition.is_held())?, purpose))
        })
        .collect();
    if !held.is_empty() {
        let sender = message.sender.clone().unwrap_or_default();
        if let Err(cause) = context.scanner.hold(&arrival, &judgement, &sender, &held).await {
            context.scanner.put_off_all(&mut arrival).await;
            return Err(temporary(&cause));
        }
    }
    let shared = shared_copy(dispositions.iter().flatten().filter(|disposition| !disposition.is_held()));
    let refusal = match challenge.as_ref().filter(|_| !held.is_empty()) {
        Some(token) => Some(format!(
            "550 5.7.1 the message is held: to have it delivered, open {}/pass?t={}-{token}",
            context.scanner.actions.console, arrival.id
        )),
        None => shared.filter(|_| refuses).map(|disposition| refusal(&judgement, disposition)),
    };
    let copies = addresses.iter().zip(&dispositions).filter_map(|(recipient, own)| {
        // Those who are not held all get the one copy.
        let fate = own.as_ref().map(|own| shared.filter(|_| !own.is_held()).unwrap_or(own).fate());
        Some(Settled {
            recipient: recipient.as_ref()?,
            fate: fate.unwrap_or(Fate::Discarded),
            // A challenge's reply has its token in it.
            reply: refusal.as_deref().filter(|_| held.is_empty()),
            is_chosen: own.as_ref().is_none_or(|own| !own.is_shadow),
        })
    });
    context.scanner.note_fates(&arrival, &judgement, "milter", copies.collect()).await;
    match (refusal, shared) {
        (Some(refusal), _) => return Err(refusal),
        (None, None) => write(&mut connection.output, b'd', &[], &[]),
        (None, Some(disposition)) => {
            let dropped = paths().filter(|(_, disposition)| disposition.as_ref().is_none_or(Disposition::is_held));
            for ((path, spelling), _) in dropped {
                // Sendmail knows a recipient as the client spelt it, and Postfix as it has read it.
                let mut spellings = vec![spelling.clone(), [b"<", &path.address[..], b">"].concat()];
                spellings.dedup();
                spellings.iter().for_each(|spelling| write(&mut connection.output, b'-', &[], &[spelling]));
            }
            mark(&mut connection.output, message, disposition, flags);
        }
    }
    Ok(())
}

fn is_refusal(disposition: &Disposition) -> bool {
    matches!(disposition.action, Action::Refuse | Action::Challenge)
}

/// That of the mildest live recipient. If it is only to be passed unsigned, a recipient in shadow can keep the old
/// filter's fields.
fn shared_copy<'a>(all: impl Iterator<Item = &'a Disposition>) -> Option<&'a Disposition> {
    let is_signed = |one: &Disposition| one.fields.iter().any(|(name, _)| name == "DKIM-Signature");
    let (shadow, live): (Vec<_>, Vec<_>) = all.partition(|disposition| disposition.is_shadow);
    match live.into_iter().min_by_key(|disposition| disposition.action) {
        Some(mildest) if mildest.action != Action::Pass || is_signed(mildest) => Some(mildest),
        mildest => shadow.first().copied().or(mildest),
    }
}

fn refusal(judgement: &Judgement, disposition: &Disposition) -> String {
    let refuses = |one: &&Reason| one.name == "message-size" && one.effect == Some(ReasonEffect::Refuse);
    if let Some(Reason { name, detail: Some(detail), .. }) = judgement.reasons.iter().find(refuses) {
        return format!("552 5.2.3 {} ({name}, {})", plain(detail, 200), judgement.id);
    }
    let what = if disposition.verdict == Verdict::Virus { "has a virus in it" } else { "looks like spam" };
    let deciding =
        judgement.reasons.iter().find(|one| matches!(one.effect, Some(ReasonEffect::Spam | ReasonEffect::Refuse)));
    let cause =
        deciding.map(|one| plain(&format!(": {}, {}", one.name, one.detail.as_deref().unwrap_or_default()), 200));
    format!("550 5.7.1 the message {what}{} ({})", cause.unwrap_or_default(), judgement.id)
}

fn mark(output: &mut Vec<u8>, mut message: Message, disposition: &Disposition, flags: u32) {
    message.forged.retain(|name| disposition.own_fields.has_name(name));
    message.results.1.retain(|_| !disposition.is_shadow);
    // A field is named by its place among those of its name, so the last goes first.
    message.forged.sort();
    for same in message.forged.chunk_by(|a, b| a == b) {
        (1..=same.len() as u32).rev().for_each(|place| write(output, b'm', &[place], &[&same[0], b""]));
    }
    message.results.1.iter().rev().for_each(|place| write(output, b'm', &[*place], &[Results::NAME.as_bytes(), b""]));
    let mut set = |letter, place, name: &str, value: &[u8]| {
        write(output, letter, &[place], &[name.as_bytes(), &value[usize::from(flags & LEADING_SPACE == 0)..]]);
    };
    match (&disposition.tag, &message.subject) {
        (Some(tag), Some(subject)) if tagged(subject, tag, "\n") != *subject => {
            set(b'm', 1, "Subject", &tagged(subject, tag, "\n"))
        }
        (Some(tag), None) => set(b'i', 0, "Subject", &tagged(b"", tag, "\n")),
        _ => {}
    }
    disposition.fields.iter().rev().for_each(|(name, value)| set(b'i', 0, name, format!(" {value}").as_bytes()));
    write(output, b'c', &[], &[]);
}
