//! Checks a message's DKIM signatures.

use futures_util::future::join_all;
use siftline_header::Field;
use siftline_records::Domain;

use crate::canonical::Form;
use crate::signature::{Fault, Signature};
use crate::{Dns, Message};

pub(crate) const NAME: &str = "DKIM-Signature";
/// Each costs a look-up. Any more are passed over.
const MAX_SIGNATURES: usize = 20;

pub(crate) struct Checked<'a> {
    /// None if it cannot be read.
    pub(crate) signature: Option<Signature<'a>>,
    pub(crate) validity: Result<(), Fault>,
}

pub(crate) fn fields<'m, 'a>(message: &'m Message<'a>) -> &'m [Field<'a>] {
    let all = message.named(NAME);
    &all[..all.len().min(MAX_SIGNATURES)]
}

async fn validity(message: &Message<'_>, signature: &Signature<'_>, dns: &impl Dns, now: u64) -> Result<(), Fault> {
    let coverage = signature.coverage(Form::Simple).filter(|_| signature.tags.get("v") == Some("1"));
    let coverage = coverage.ok_or(Fault::Malformed)?;
    let agent = match signature.tags.get("i") {
        Some(agent) => agent.rsplit_once('@').and_then(|(_, domain)| domain.parse::<Domain>().ok()),
        None => Some(signature.domain.clone()),
    };
    let agent = agent.filter(|agent| agent.is_within(&signature.domain)).ok_or(Fault::Malformed)?;
    // An author who is added above the signed one is the one that a client shows.
    match coverage.names.iter().filter(|name| name.eq_ignore_ascii_case("From")).count() {
        0 => return Err(Fault::Malformed),
        signed if signed < message.named("From").len() => return Err(Fault::HeaderChanged),
        _ => {}
    }
    match message.verify(signature, &coverage, dns, now).await? {
        (key, _) if key.is_strict && agent != signature.domain => Err(Fault::NoKey),
        (_, true) => Err(Fault::Partial),
        (_, false) => Ok(()),
    }
}

/// All at once, so that one whose DNS hangs holds up no other.
pub(crate) async fn check<'a>(message: &Message<'a>, dns: &impl Dns, now: u64) -> Vec<Checked<'a>> {
    let check = |field: &Field<'a>| {
        let signature = Signature::parse(*field);
        async move {
            let validity = match &signature {
                Some(signature) => validity(message, signature, dns, now).await,
                None => Err(Fault::Malformed),
            };
            Checked { signature, validity }
        }
    };
    join_all(Vec::from_iter(fields(message).iter().map(check))).await
}
