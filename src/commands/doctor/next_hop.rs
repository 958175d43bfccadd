//! Tries the next hop: whether it answers, what size it takes, and whether it sends mail back to the filter.

use std::time::Duration;

use bytesize::ByteSize;
use siftline_ingest::checks::Diagnosis;
use siftline_records::{Address, MessageId, Warning};
use siftline_smtp::{NextHop, NotTaken, Outgoing, Path, Reservation, Transaction};
use tokio::time::{Instant, sleep, timeout};

use super::diagnosis;
use crate::commands::status;
use crate::config::Config;

const TIMEOUT: Duration = Duration::from_secs(10);
/// How long a probe has to come back.
const ROUND_TRIP: Duration = Duration::from_secs(4);

fn size(config: &Config, offers: &[String]) -> Result<String, String> {
    let own = config.doors.max_message_size;
    match offers.iter().find_map(|offer| offer.strip_prefix("SIZE ")?.trim().parse().ok()).map(ByteSize) {
        Some(limit) if limit.0 > 0 && limit <= own => Err(format!(
            "the next hop takes up to {} bytes, and the doors take {own}. Mail that grows past that as it is marked is held. \
             In Postfix, give that port `-o message_size_limit=0`",
            limit.0
        )),
        _ => Ok(format!(
            "the next hop takes all that the doors do, up to {own}. Keep the mail server's own limit below that"
        )),
    }
}

/// The probe has no sender and its recipient cannot exist, so a mail server that does not send it back drops it.
async fn loops(config: &Config, next_hop: &NextHop) -> Result<String, String> {
    let token = MessageId::random().to_string();
    let recipient = Path { address: Warning::probe_address(&token).into(), parameters: vec![b"NOTIFY=NEVER".into()] };
    let content =
        [&b"Subject: A probe from siftline doctor\r\n\r\n"[..], b"It tests for a mail loop, and is for nobody.\r\n"];
    // Postfix puts off a recipient whose domain it cannot find, and that is no fault.
    let reply = timeout(TIMEOUT, next_hop.try_recipient(&recipient)).await;
    let takes_recipient = reply.is_ok_and(|reply| reply.is_ok_and(|reply| reply.starts_with('2')));
    let outgoing =
        Outgoing { transaction: &Transaction::default(), recipients: &[&recipient], content, separately: false };
    let outcome = next_hop.send(&outgoing, &mut Reservation::default(), Instant::now() + TIMEOUT).await.remove(0);
    next_hop.close_idle(Duration::ZERO);

    let started = Instant::now();
    let probe = Warning::Loop(token);
    let mut has_returned = outcome.as_ref().is_err_and(|cause| cause.to_string().contains("sent this probe back"));
    while outcome.is_ok() && !has_returned && started.elapsed() < ROUND_TRIP {
        sleep(ROUND_TRIP / 10).await;
        has_returned = status::warnings(config).map_err(|cause| format!("{cause:#}"))?.contains(&probe);
    }
    match outcome {
        _ if has_returned => {
            Err("the next hop sends mail back to Siftline. In Postfix, give that port `-o content_filter=` and \
                                  `-o receive_override_options=no_milters`"
                .into())
        }
        Ok(_) => Ok("a probe did not come back".into()),
        Err(NotTaken::Deferred(cause)) if takes_recipient => Err(format!(
            "it cannot be tried, since {cause}. No mail gets through that port: read the mail server's log"
        )),
        Err(cause) => Ok(format!("it was not tried, since the next hop takes no mail for other domains: {cause}")),
    }
}

/// With no user named, it tries the postmaster, whom every site must have.
async fn recipients(config: &Config, next_hop: &NextHop, users: &[Address]) -> Result<String, String> {
    let postmaster = config.policy.domains.first().map_or("postmaster".into(), |domain| format!("postmaster@{domain}"));
    let names = if users.is_empty() { vec![postmaster] } else { users.iter().map(Address::to_string).collect() };
    for name in &names {
        let path = Path { address: name.clone().into(), parameters: Vec::new() };
        let reply = timeout(TIMEOUT, next_hop.try_recipient(&path)).await.unwrap_or_else(|late| Err(late.into()));
        let reply = reply.unwrap_or_else(|cause| cause.to_string());
        if reply.starts_with("452") {
            return Err(format!(
                "it puts off mail for {name} ({reply}). See whether its disk, or that mailbox, is full"
            ));
        }
        if !reply.starts_with('2') {
            return Err(format!(
                "it does not take mail for {name} ({reply}). Let this host relay through that port: in Postfix, see its mynetworks"
            ));
        }
    }
    Ok(format!("it answers at {}, and takes mail for {}", config.doors.next_hop(), names.join(", ")))
}

pub(super) async fn diagnose(config: &Config, users: &[Address]) -> Vec<Diagnosis> {
    let address = config.doors.next_hop();
    let next_hop = match config.doors.open_next_hop() {
        Ok(next_hop) => next_hop,
        Err(cause) => return vec![diagnosis("next hop", Err(cause.to_string()))],
    };
    let failed = |cause: &dyn std::fmt::Display| {
        let problem = format!(
            "{address} does not answer ({cause}), so neither filtered nor released mail can be delivered. Open that port in \
             the mail server, or change doors.next_hop"
        );
        vec![diagnosis("next hop", Err(problem))]
    };
    match timeout(TIMEOUT, next_hop.introduce()).await {
        Err(cause) => failed(&cause),
        Ok(Err(cause)) => failed(&cause),
        Ok(Ok((greeting, _))) if greeting.starts_with("220 siftline ") => {
            vec![diagnosis(
                "next hop",
                Err(format!("{address} is a Siftline door, so mail would loop. Change doors.next_hop")),
            )]
        }
        Ok(Ok((_, offers))) => vec![
            diagnosis("next hop", recipients(config, &next_hop, users).await),
            diagnosis("size limit", size(config, &offers)),
            diagnosis("mail loop", loops(config, &next_hop).await),
        ],
    }
}
