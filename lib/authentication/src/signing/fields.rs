//! Writes a DKIM signature, or a set of ARC's three fields.

use std::iter::repeat_n;

use base64::prelude::*;
use openssl::sha::Sha256;
use siftline_header::NewField;

use super::{Key, KeyFile};
use crate::canonical::{Form, Hash};
use crate::{Chain, Message, arc, dkim};

/// These three are Rspamd's choice. The first are signed once more than they occur, so that nobody can add one.
const CLOSED: &str = "From Reply-To Subject To Cc";
/// The same for these if the message has them. If not, a mailing list may add them.
const CLOSED_IF_PRESENT: &str = "Sender Date Message-ID MIME-Version Content-Type Content-Transfer-Encoding In-Reply-To References OpenPGP Autocrypt";
/// Lists and forwarders add more of these.
const OPEN: &str = "Resent-To Resent-Cc Resent-From Resent-Sender Resent-Message-ID List-Id List-Help List-Owner \
    List-Unsubscribe List-Unsubscribe-Post List-Subscribe List-Post";
/// A stranger must not choose how long our fields are.
const MAX_NAMES: usize = 200;
const LINE_CHARS: usize = 72;

pub(super) struct Signatory<'a> {
    pub(super) named: &'a KeyFile,
    pub(super) key: &'a Key,
    pub(super) now: u64,
}

/// `also` are signed as often as they occur.
fn signed_names(message: &Message, also: Option<&'static str>) -> Result<Vec<&'static str>, String> {
    let count = |name| message.named(name).len();
    if count("From") == 0 {
        return Err("it has no author, or its header is too large".into());
    }
    let mut names = Vec::new();
    names.extend(CLOSED.split(' ').flat_map(|name| repeat_n(name, count(name) + 1)));
    names.extend(CLOSED_IF_PRESENT.split(' ').flat_map(|name| repeat_n(name, count(name) + count(name).min(1))));
    names.extend(OPEN.split(' ').chain(also).flat_map(|name| repeat_n(name, count(name))));
    if names.len() > MAX_NAMES { Err("it has too many fields".into()) } else { Ok(names) }
}

/// The words, run together on as few lines as fit.
fn folded<'a>(words: impl Iterator<Item = &'a str>) -> String {
    let mut lines = vec![String::new()];
    for word in words {
        match lines.last_mut().filter(|line| line.len() + word.len() <= LINE_CHARS) {
            Some(line) => *line += word,
            None => lines.push(word.into()),
        }
    }
    lines.join("\n\t")
}

fn whole((name, value): &NewField) -> Vec<u8> {
    format!("{name}: {value}").into_bytes()
}

impl Signatory<'_> {
    /// Ends a field that starts with these tags. `hasher` has had the fields that it covers.
    fn finish(&self, name: &'static str, tags: &str, mut hasher: Sha256) -> Result<NewField, String> {
        let KeyFile { domain, selector, .. } = self.named;
        let algorithm = self.key.algorithm().name();
        let (first, rest) = tags.split_once("; ").unwrap_or((tags, ""));
        let value = format!("{first}; a={algorithm}; d={domain}; s={selector};\n\tt={}; {rest};\n\tb=", self.now);
        let mut field = (name.into(), value);
        hasher.update(&Form::Relaxed.field(&whole(&field)));
        let signature = BASE64_STANDARD.encode(self.key.sign(&hasher.finish()).map_err(|cause| cause.to_string())?);
        field.1 += &folded(signature.split_inclusive(|_| true));
        Ok(field)
    }

    fn cover(&self, name: &'static str, first_tag: &str, message: &Message, body: &Hash) -> Result<NewField, String> {
        let names = signed_names(message, (name == arc::SIGNATURE).then_some(dkim::NAME))?;
        let list = folded(format!("h={}", names.join(":")).split_inclusive(':'));
        let tags = format!("{first_tag}; c=relaxed/relaxed;\n\t{list};\n\tbh={}", BASE64_STANDARD.encode(body));
        self.finish(name, &tags, message.hash_fields(&names, Form::Relaxed))
    }

    pub(super) fn sign(&self, message: &Message, body: &Hash) -> Result<NewField, String> {
        self.cover(dkim::NAME, "v=1", message, body)
    }

    pub(super) fn seal(&self, message: &Message, results: &str, chain: &Chain) -> Result<Vec<NewField>, String> {
        let instance = arc::next_instance(message).ok_or("its chain has ended")?;
        let (validity, mut hasher) = match chain {
            Chain::None => ("none", Sha256::new()),
            Chain::Whole(_) => ("pass", arc::hash_of_sets(message)),
            // Such a seal covers only its own set (RFC 8617, 5.1.2).
            Chain::Broken => ("fail", Sha256::new()),
            Chain::Unknown => return Err("a seal would end a chain that may be whole".into()),
        };
        let results = (arc::RESULTS.into(), format!("i={instance}; {results}"));
        let signature = self.cover(arc::SIGNATURE, &format!("i={instance}"), message, &message.body_hash().hash)?;
        arc::add_to_seal(&mut hasher, &whole(&results));
        arc::add_to_seal(&mut hasher, &whole(&signature));
        Ok(vec![self.finish(arc::SEAL, &format!("i={instance}; cv={validity}"), hasher)?, signature, results])
    }
}
