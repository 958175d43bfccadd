//! After the queue: judges a message, and gives each recipient's copy to the next hop, or to storage.
//!
//! Nothing here is refused for good, since the mail server would then bounce it to a sender who may be forged.

use bytes::Bytes;
use siftline_records::{Address, Envelope, parse_client_ip};
use siftline_smtp::syntax::xtext;
use siftline_smtp::{Outgoing, Path, Transaction};

use crate::delivery::actions::{Action, Disposition};
use crate::delivery::header::Header;
use crate::doors::context::DoorContext;
use crate::doors::envelope::{address, temporary};
use crate::scanner::Arrival;

/// Postfix has no XFORWARD for it, and names the user in the `Received` field that it puts at the very top.
fn signed_in(raw: &[u8]) -> Option<String> {
    let (_, value, _) = Header::of(raw).fields().next().filter(|(name, ..)| name.eq_ignore_ascii_case(b"received"))?;
    let value = String::from_utf8_lossy(value);
    let user = value.lines().find_map(|line| line.strip_prefix("\t(Authenticated sender: ")?.strip_suffix(')'))?;
    ["SMTPA id ", "SMTPSA id "].iter().any(|protocol| value.contains(protocol)).then(|| user.to_owned())
}

fn arrival(context: &DoorContext, Transaction { forwarded, sender, recipients }: &Transaction, raw: Bytes) -> Arrival {
    let attribute = |name| {
        forwarded
            .get(name)
            .map(|value| xtext(value))
            .filter(|value| !value.ends_with("UNAVAILABLE]") && value != "[TEMPUNAVAIL]")
    };
    let envelope = Envelope {
        mail_from: sender.as_ref().and_then(|path| address(&path.address)),
        bounce: sender.as_ref().is_some_and(|path| path.address.is_empty()),
        recipients: recipients.iter().filter_map(|path| address(&path.address)).collect(),
        client_ip: attribute("ADDR").and_then(|text| parse_client_ip(&text).ok()?),
        helo: attribute("HELO"),
        auth_user: (!forwarded.is_empty()).then(|| signed_in(&raw)).flatten(),
    };
    context.scanner.receive(envelope, raw, attribute("IDENT").as_deref())
}

/// Returns a reply for each recipient. Without `separately`, the sender will try them all again if any has failed.
pub(super) async fn deliver(
    context: &DoorContext,
    transaction: &Transaction,
    raw: Bytes,
    separately: bool,
) -> Vec<String> {
    let mut arrival = arrival(context, transaction, raw);
    let paths = &transaction.recipients;
    let addresses: Vec<_> = paths.iter().map(|path| address(&path.address)).collect();
    let outcomes = match settle(context, transaction, &mut arrival, &addresses, separately).await {
        Ok(outcomes) => outcomes,
        Err(cause) => return vec![temporary(&cause); paths.len()],
    };
    if let Some(Err(cause)) = outcomes.iter().find(|outcome| outcome.is_err()) {
        tracing::warn!(id = %arrival.id, "a delivery is put off: {cause}");
        let again = addresses.into_iter().zip(&outcomes).filter(|(_, outcome)| !separately || outcome.is_err());
        context.scanner.put_off(&arrival, again.filter_map(|(address, outcome)| Some((address?, outcome.is_ok()))));
    }
    let reply = |outcome: Outcome| {
        outcome.map_or_else(|cause| temporary(&cause), |what| format!("250 2.0.0 {} {what}", arrival.id))
    };
    outcomes.into_iter().map(reply).collect()
}

/// What became of a copy, or why nothing has yet.
type Outcome = Result<String, String>;

async fn settle(
    context: &DoorContext,
    transaction: &Transaction,
    arrival: &mut Arrival,
    addresses: &[Option<Address>],
    separately: bool,
) -> Result<Vec<Outcome>, String> {
    let learnt = context.scanner.train_by_mail(arrival).await?;
    let mut outcomes = vec![Ok("accepted".to_owned()); addresses.len()];
    let is_open =
        |at: &usize| addresses[*at].as_ref().is_none_or(|one| !learnt.contains(one) && !arrival.done.contains(one));
    let open: Vec<_> = (0..addresses.len()).filter(is_open).collect();
    if open.is_empty() {
        return Ok(outcomes);
    }
    let judgement = context.scanner.judge(arrival).await?;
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
    // In one write, since the content goes when its last listed copy does.
    let (held, groups): (Vec<_>, Vec<_>) = groups.into_iter().partition(|(disposition, _)| disposition.is_held());
    let places = || held.iter().flat_map(|(disposition, members)| members.iter().map(move |at| (*at, disposition)));
    if !held.is_empty() {
        let copies: Vec<_> =
            places().map(|(at, disposition)| (&transaction.recipients[at].address[..], disposition)).collect();
        let sender = transaction.sender.as_ref().map_or(&[][..], |path| &path.address);
        let outcome =
            context.scanner.hold((arrival, &judgement), sender, &copies, None).await.map(|()| "held".to_owned());
        places().for_each(|(at, _)| outcomes[at] = outcome.clone());
    }
    for (disposition, members) in groups {
        let own = match disposition.action {
            Action::Discard => vec![Ok("discarded".into()); members.len()],
            _ => {
                let recipients: Vec<&Path> = members.iter().map(|at| &transaction.recipients[*at]).collect();
                let content = [&disposition.header(&header)[..], &arrival.raw[header.span.end..]];
                context
                    .next_hop
                    .send(&Outgoing { transaction, recipients: &recipients, content, separately }, deadline)
                    .await
            }
        };
        members.into_iter().zip(own).for_each(|(at, outcome)| outcomes[at] = outcome);
    }
    Ok(outcomes)
}
