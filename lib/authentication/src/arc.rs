//! Checks a message's chain of ARC sets (RFC 8617, 5.2).

use openssl::sha::Sha256;
use siftline_header::{Field, Results};
use siftline_records::Domain;

use crate::canonical::Form;
use crate::signature::{Coverage, Fault, Signature};
use crate::{Dns, Message};

pub(crate) const RESULTS: &str = "ARC-Authentication-Results";
pub(crate) const SIGNATURE: &str = "ARC-Message-Signature";
pub(crate) const SEAL: &str = "ARC-Seal";
const MAX_SETS: usize = 50;

#[derive(Debug, Clone, PartialEq)]
pub enum Chain {
    None,
    /// With the last sealer, unless it leaves part of the body unsigned, or says itself that the author was forged.
    Whole(Option<Domain>),
    Broken,
    /// DNS has not given one of its keys.
    Unknown,
}

/// The values of a field's tags of that name, even if the rest of it is malformed.
fn values<'a>(field: &Field<'a>, name: &str) -> impl Iterator<Item = &'a [u8]> {
    let tags = field.value.split(|byte| *byte == b';').map(<[u8]>::trim_ascii);
    tags.filter_map(move |tag| tag.strip_prefix(name.as_bytes())?.trim_ascii_start().strip_prefix(b"="))
        .map(<[u8]>::trim_ascii_start)
}

fn instance(field: &Field) -> Option<usize> {
    let digits = values(field, "i").next().filter(|digits| digits.iter().all(u8::is_ascii_digit))?;
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Each instance's results, signature and seal, from the first. None unless every instance has just one of each.
fn sets<'a>(message: &Message<'a>) -> Option<Vec<[Field<'a>; 3]>> {
    let kinds = [RESULTS, SIGNATURE, SEAL].map(|name| message.named(name));
    let count =
        Some(kinds[0].len()).filter(|count| *count <= MAX_SETS && kinds.iter().all(|all| all.len() == *count))?;
    let numbered = kinds.map(|all| Vec::from_iter(all.iter().map(|field| (instance(field), *field))));
    let set = |number| {
        let [results, signature, seal] =
            numbered.each_ref().map(|all| all.iter().find(|(own, _)| *own == Some(number)).map(|(_, field)| *field));
        Some([results.filter(|field| field.value.trim_ascii_start().starts_with(b"i"))?, signature?, seal?])
    };
    (1..=count).map(set).collect()
}

/// ARC's drafts knew only the relaxed form, and their signatures do not name it.
fn coverage<'a>(signature: &Signature<'a>) -> Option<Coverage<'a>> {
    signature.coverage(Form::Relaxed).filter(|own| !own.names.iter().any(|name| name.eq_ignore_ascii_case(SEAL)))
}

pub(crate) fn latest_coverage<'a>(message: &Message<'a>) -> Option<Coverage<'a>> {
    let [_, signature, _] = sets(message)?.pop()?;
    coverage(&Signature::parse(signature)?)
}

pub(crate) fn add_to_seal(hasher: &mut Sha256, whole: &[u8]) {
    hasher.update(&Form::Relaxed.field(whole));
    hasher.update(b"\r\n");
}

/// The number of the set that may be added. None if the chain has been ended, or is full.
pub(crate) fn next_instance(message: &Message) -> Option<usize> {
    let fields = Vec::from_iter([RESULTS, SIGNATURE, SEAL].iter().flat_map(|name| message.named(name)));
    let highest = fields.iter().filter_map(|field| instance(field)).max().or(fields.is_empty().then_some(0))?;
    let has_ended = message.named(SEAL).iter().any(|seal| values(seal, "cv").any(|value| value == b"fail"));
    (!has_ended && highest < MAX_SETS).then_some(highest + 1)
}

/// The hash of a whole chain, for the next seal to go on with.
pub(crate) fn hash_of_sets(message: &Message) -> Sha256 {
    let mut hasher = Sha256::new();
    sets(message).iter().flatten().flatten().for_each(|field| add_to_seal(&mut hasher, field.whole));
    hasher
}

async fn follow(message: &Message<'_>, dns: &impl Dns, now: u64) -> Result<Chain, Fault> {
    let sets = sets(message).ok_or(Fault::Malformed)?;
    let Some([last_results, last_signature, _]) = sets.last() else { return Ok(Chain::None) };
    let mut hasher = Sha256::new();
    let mut seals = Vec::new();
    for [results, signature, field] in &sets {
        let seal = Signature::parse(*field).ok_or(Fault::Malformed)?;
        let expected = if seals.is_empty() { "none" } else { "pass" };
        if seal.tags.get("cv") != Some(expected) || seal.tags.get("h").is_some() {
            return Err(Fault::Malformed);
        }
        add_to_seal(&mut hasher, results.whole);
        add_to_seal(&mut hasher, signature.whole);
        let hash = seal.finish(hasher.clone(), Form::Relaxed);
        seals.push((seal, hash));
        add_to_seal(&mut hasher, field.whole);
    }
    let signature = Signature::parse(*last_signature).ok_or(Fault::Malformed)?;
    let coverage = coverage(&signature).ok_or(Fault::Malformed)?;
    let (_, is_partial) = message.verify(&signature, &coverage, dns, now).await?;
    // One at a time, so that a stranger's chain asks for no more than one key that it does not have.
    for (seal, hash) in seals.iter().rev() {
        seal.verify(hash, dns).await?;
    }
    let signed_authors = coverage.names.iter().filter(|name| name.eq_ignore_ascii_case("From")).count();
    let disowns = Results::parse(last_results.value).clauses().any(|one| (one.method, one.result) == ("dmarc", "fail"));
    let vouches = !is_partial && !disowns && signed_authors >= message.named("From").len();
    Ok(Chain::Whole(seals.pop().filter(|_| vouches).map(|(seal, _)| seal.domain)))
}

pub(crate) async fn check(message: &Message<'_>, dns: &impl Dns, now: u64) -> Chain {
    match follow(message, dns, now).await {
        Ok(chain) => chain,
        Err(Fault::NoAnswer) => Chain::Unknown,
        Err(_) => Chain::Broken,
    }
}
