//! After the queue: judges a message, and gives each recipient's copy to the next hop, or to storage.
//!
//! A message is never refused for good, since the mail server would then bounce it to a sender who may be forged. Only the
//! next hop's own refusal of a recipient is passed on.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use bytes::Bytes;
use siftline_bus::metrics;
use siftline_header::{Header, Received};
use siftline_records::{Address, Envelope, Fate, Judgement, parse_client_ip};
use siftline_smtp::syntax::xtext;
use siftline_smtp::{NotTaken, Outgoing, Path, Reservation, Transaction};

use crate::delivery::actions::Action;
use crate::delivery::disposition::Disposition;
use crate::doors::config::Door;
use crate::doors::context::DoorContext;
use crate::doors::envelope::{address, sender_address, temporary};
use crate::scanner::Arrival;
use crate::scanner::fates::Settled;
use crate::scanner::quarantine::Purpose;

const MAX_QUEUEINGS: usize = 10;

/// The account that the top `Received` field says its client has signed in with. Postfix has no XFORWARD for that, and only
/// a milter's fields can be above it.
fn account(raw: &[u8], queue_id: Option<&str>, client: Option<IpAddr>) -> Option<String> {
    let texts = Vec::from_iter(Header::of(raw).named("Received").take(MAX_QUEUEINGS).map(|field| field.text()));
    let mut hops = texts.iter().map(|text| Received::parse(text));
    let mut hop = hops.next()?;
    // A site can strip its own field, and the first is then whatever the client wrote.
    let is_own = queue_id.is_some() && hop.queue_id() == queue_id;
    // `postsuper -r` adds a field each time, and Postfix still names the first client.
    while is_own && client.is_some() && hop.is_of_pickup() {
        let is_of_the_client = |own: &Received| own.from.is_empty() || own.client() == client;
        hop = hops.next().filter(|earlier| earlier.server() == hop.server()).filter(is_of_the_client)?;
    }
    let has_signed_in =
        hop.has_signed_in() && (is_own || queue_id.is_none()) || hop.hides_session() && is_own && client.is_some();
    has_signed_in.then(|| hop.account().unwrap_or(Envelope::UNNAMED_ACCOUNT).to_owned())
}

pub(super) fn arrival(context: &DoorContext, door: Door, transaction: &Transaction, raw: Bytes) -> Arrival {
    let Transaction { forwarded, sender, recipients } = transaction;
    let attribute = |name| {
        forwarded
            .get(name)
            .map(|value| xtext(value))
            .filter(|value| !value.ends_with("UNAVAILABLE]") && value != "[TEMPUNAVAIL]")
    };
    let is_outgoing = door == Door::Outgoing;
    let queue_id = attribute("IDENT");
    // Postfix names no client for mail that was given to the `sendmail` command.
    let is_picked_up = attribute("SOURCE").is_some_and(|source| source.eq_ignore_ascii_case("LOCAL"));
    let local_client = is_picked_up.then_some(Ipv4Addr::LOCALHOST.into());
    let client = attribute("ADDR").map(|text| parse_client_ip(&text).ok().flatten());
    let is_traced = is_outgoing || !forwarded.is_empty();
    let envelope = Envelope {
        mail_from: sender.as_ref().and_then(|path| sender_address(&path.address)),
        bounce: sender.as_ref().is_some_and(|path| path.address.is_empty()),
        recipients: recipients.iter().filter_map(|path| address(&path.address)).collect(),
        client_ip: client.unwrap_or(local_client),
        helo: attribute("HELO"),
        auth_user: is_traced.then(|| account(&raw, queue_id.as_deref(), client.flatten())).flatten(),
    };
    // A mistake in the mail server's settings can send strangers to this door, and they stay strangers.
    let is_local = || {
        let client_ip = envelope.client_ip.or(Some(Ipv4Addr::LOCALHOST.into()));
        context.scanner.checks.is_written_here(&Envelope { client_ip, ..envelope.clone() }, &raw)
    };
    let is_outgoing = is_outgoing && is_local();
    let mut arrival = context.scanner.receive(envelope, raw, queue_id.as_deref());
    if is_outgoing {
        arrival.make_outgoing();
    }
    for path in recipients {
        if let Some((recipient, original)) =
            address(&path.address).zip(path.original().and_then(|text| address(text.as_bytes())))
        {
            context.scanner.note_original(&mut arrival, recipient, original);
        }
    }
    arrival
}

/// Empty for a bounce.
fn sender(transaction: &Transaction) -> &[u8] {
    transaction.sender.as_ref().map_or(&[], |path| &path.address)
}

/// The next hop's reply, if it will never take this recipient. Mail to a trap or a training address does not go there.
pub(super) async fn refusal(
    context: &DoorContext,
    door: Door,
    reservation: &mut Reservation,
    transaction: &Transaction,
    path: &Path,
) -> Option<String> {
    let recipient = address(&path.address);
    let stays_here = |address: &Address| {
        context.scanner.checks.is_trap(address)
            || context.config.copies.contains(address)
            || ["+spam@", "+ham@"].iter().any(|detail| address.as_str().contains(detail))
    };
    if context.is_returning_probe(sender(transaction), recipient.as_ref()) {
        return Some("550 5.4.6 the next hop has sent this probe back".into());
    }
    if recipient.as_ref().is_some_and(stays_here) {
        return None;
    }
    let reply = context.next_hop_of(door).refusal(reservation, transaction, path).await?;
    tracing::info!("the next hop refuses a recipient: {}", reply.get(..9).unwrap_or(&reply));
    Some(reply)
}

/// Returns a reply for each recipient. Without `separately`, the sender will try them all again if any has failed.
pub(super) async fn deliver(
    context: &DoorContext,
    door: Door,
    transaction: &Transaction,
    reservation: &mut Reservation,
    mut arrival: Arrival,
    separately: bool,
) -> Vec<String> {
    let paths = &transaction.recipients;
    let addresses: Vec<_> = paths.iter().map(|path| address(&path.address)).collect();
    let outcomes = match settle(context, door, transaction, reservation, &mut arrival, &addresses, separately).await {
        Ok(outcomes) => outcomes,
        Err(cause) => return vec![temporary(&cause); paths.len()],
    };
    if let Some(Err(cause)) = outcomes.iter().find(|outcome| outcome.is_err()) {
        tracing::warn!(id = %arrival.id, "a delivery is put off: {cause}");
        let again = addresses.into_iter().zip(&outcomes).filter(|(_, outcome)| !separately || outcome.is_err());
        let again = again.filter_map(|(address, outcome)| Some((address?, outcome.is_ok()))).collect();
        context.scanner.put_off(&mut arrival, again).await;
    }
    let reply = |outcome: Result<Taken, String>| {
        outcome.map_or_else(|cause| temporary(&cause), |what| format!("250 2.0.0 {} {what}", arrival.id))
    };
    outcomes.into_iter().map(reply).collect()
}

/// What has become of a copy that the mail server can let go of.
#[derive(Clone)]
enum Taken {
    /// As a report, or by an earlier try.
    Accepted,
    /// With the next hop's reply.
    Delivered(String),
    Discarded,
    Held,
    Undeliverable,
}

impl fmt::Display for Taken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Accepted => f.write_str("accepted"),
            Self::Delivered(reply) => write!(f, "delivered: {reply}"),
            Self::Discarded => f.write_str("discarded"),
            Self::Held => f.write_str("held"),
            Self::Undeliverable => f.write_str("held, since the next hop refuses it"),
        }
    }
}

async fn settle(
    context: &DoorContext,
    door: Door,
    transaction: &Transaction,
    reservation: &mut Reservation,
    arrival: &mut Arrival,
    addresses: &[Option<Address>],
    separately: bool,
) -> Result<Vec<Result<Taken, String>>, String> {
    let mut taken = context.scanner.train_by_mail(arrival).await?;
    let copies = Vec::from_iter(arrival.envelope.recipients.extract_if(.., |one| context.config.copies.contains(one)));
    taken.extend_from_slice(&copies);
    let mut outcomes = vec![Ok(Taken::Accepted); addresses.len()];
    let is_open =
        |at: &usize| addresses[*at].as_ref().is_none_or(|one| !taken.contains(one) && !arrival.done.contains(one));
    let open: Vec<_> = (0..addresses.len()).filter(is_open).collect();
    if open.is_empty() && copies.is_empty() {
        return Ok(outcomes);
    }
    let judgement = context.scanner.judge(arrival).await?;
    context.scanner.sign(arrival);
    let mut groups = Vec::<(Disposition, Vec<usize>)>::new();
    for at in open {
        let disposition = context.scanner.disposition(arrival, &judgement, addresses[at].as_ref()).accepted();
        match groups.iter_mut().find(|(other, _)| *other == disposition) {
            Some((_, members)) => members.push(at),
            None => groups.push((disposition, vec![at])),
        }
    }
    let header = Header::of(&arrival.raw);
    let deadline = tokio::time::Instant::now() + context.config.next_hop_timeout;
    let mut held = Vec::new();
    for (disposition, members) in &groups {
        if disposition.is_held() {
            held.extend(members.iter().map(|at| (*at, disposition, None)));
            continue;
        }
        if disposition.action == Action::Discard {
            members.iter().for_each(|at| outcomes[*at] = Ok(Taken::Discarded));
            continue;
        }
        let recipients: Vec<&Path> = members.iter().map(|at| &transaction.recipients[*at]).collect();
        let marked = disposition.header(&header);
        let marked = if disposition.is_leaving { arrival.without_login(marked) } else { marked };
        let content = [&marked[..], &arrival.raw[header.span.end..]];
        let outgoing = Outgoing { transaction, recipients: &recipients, content, separately };
        for (at, outcome) in members.iter().zip(context.next_hop_of(door).send(&outgoing, reservation, deadline).await)
        {
            match outcome {
                // Deferring such a copy would only keep it, and over SMTP all the others, in the queue until it expired.
                Err(NotTaken::Refused(reply)) if !disposition.is_shadow => held.push((*at, disposition, Some(reply))),
                outcome => outcomes[*at] = outcome.map(Taken::Delivered).map_err(|cause| cause.to_string()),
            }
        }
    }
    if !held.is_empty() {
        let stored = hold(context, arrival, &judgement, transaction, &held).await;
        for (at, _, reply) in &held {
            outcomes[*at] = stored.clone().map(|()| if reply.is_some() { Taken::Undeliverable } else { Taken::Held });
        }
    }
    let settled = |(disposition, at): (&Disposition, usize)| {
        let refusal = held.iter().find(|(own, ..)| *own == at).and_then(|(.., reply)| reply.as_deref());
        let (fate, reply) = match &outcomes[at] {
            Err(cause) => (Fate::Deferred, Some(&**cause)),
            Ok(Taken::Undeliverable) => (Fate::Held, refusal),
            Ok(Taken::Delivered(reply)) => (disposition.fate(), Some(&**reply)),
            Ok(_) => (disposition.fate(), None),
        };
        let is_chosen = !disposition.is_shadow && refusal.is_none() && outcomes[at].is_ok();
        Some(Settled { recipient: addresses[at].as_ref()?, fate, reply, is_chosen })
    };
    let copies = groups.iter().flat_map(|(disposition, members)| members.iter().map(move |at| (disposition, *at)));
    let copies = Vec::from_iter(copies.filter_map(settled));
    context.scanner.note_fates(arrival, &judgement, "content filter", copies).await;
    Ok(outcomes)
}

/// Each of `held` has its place among the recipients, and the next hop's reply if that is why.
async fn hold(
    context: &DoorContext,
    arrival: &Arrival,
    judgement: &Judgement,
    transaction: &Transaction,
    held: &[(usize, &Disposition, Option<String>)],
) -> Result<(), String> {
    let copies = held.iter().map(|(at, disposition, reply)| {
        let purpose = reply.as_deref().map_or(Purpose::Quarantine, Purpose::Undeliverable);
        (&transaction.recipients[*at], *disposition, purpose)
    });
    context
        .scanner
        .hold(arrival, judgement, &transaction.sender.clone().unwrap_or_default(), &Vec::from_iter(copies))
        .await?;
    let refusals: Vec<_> = held.iter().filter_map(|(.., reply)| reply.as_ref()).collect();
    if let Some(reply) = refusals.first() {
        metrics::count_undeliverable(refusals.len());
        tracing::warn!(id = %arrival.id, "the next hop has refused a message, so it is held: {reply}");
    }
    Ok(())
}
