//! The `[signing]` section: DKIM signatures on the site's own mail, and ARC seals on what it takes in.

mod fields;
mod key;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use siftline_header::{Header, NewField, mailbox};
use siftline_records::{Address, Domain};

use self::fields::Signatory;
pub use self::key::Key;
use crate::canonical::lines;
use crate::public_key::Algorithm;
use crate::signature::is_selector;
use crate::{Chain, Message};

/// RFC 5321's, without the line's end. It is also Postfix's `smtp_line_length_limit`.
const MAX_LINE_BYTES: usize = 998;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyFile {
    pub domain: Domain,
    pub selector: String,
    pub file: PathBuf,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Signing {
    pub keys: Vec<KeyFile>,
    pub any_account: bool,
    pub seal_as: String,
}

impl KeyFile {
    pub fn validate(&self) -> Result<(), String> {
        match is_selector(&self.selector) {
            true => Ok(()),
            false => Err(format!("{:?} is not a selector, which has letters, digits and hyphens", self.selector)),
        }
    }
}

impl Signing {
    pub fn validate(&self) -> Result<(), String> {
        self.keys.iter().try_for_each(KeyFile::validate).map_err(|cause| format!("signing.keys: {cause}"))
    }

    /// Reads the keys.
    pub fn check_files(&self) -> Result<(), String> {
        Signer::open(self)?.1.into_iter().next().map_or(Ok(()), Err)
    }
}

/// Who at the site has written a message.
#[derive(Debug, Clone, PartialEq)]
pub enum Writer {
    /// One of its programs or networks, which may write for any of its domains.
    Site,
    /// A user who has signed in, with the domain that their account is of, if that is known.
    Account(Option<Domain>),
}

/// None unless the message has just one author.
fn author_s_domain(header: &Header) -> Option<Domain> {
    let mut fields = header.named("From");
    let mut authors = mailbox::addresses(fields.next().filter(|_| fields.next().is_none())?.value);
    Address::qualified(&authors.next().filter(|_| authors.next().is_none())?).ok()?.domain()
}

/// The message as Postfix will send it on, with a line end and a space put into each line that is too long. None if it has
/// no such line.
fn as_folded(raw: &[u8]) -> Option<Vec<u8>> {
    lines(raw).find(|line| line.len() > MAX_LINE_BYTES)?;
    let mut folded = Vec::with_capacity(raw.len() + raw.len() / 100);
    for line in lines(raw) {
        let (start, rest) = line.split_at(line.len().min(MAX_LINE_BYTES));
        folded.extend_from_slice(start);
        rest.chunks(MAX_LINE_BYTES - 1).for_each(|piece| folded.extend([b"\r\n ", piece].concat()));
        folded.extend_from_slice(b"\r\n");
    }
    Some(folded)
}

#[derive(Default)]
pub struct Signer {
    keys: Vec<(KeyFile, Key)>,
    any_account: bool,
    /// The place in `keys` of the one that seals.
    sealing: Option<usize>,
}

impl Signer {
    /// Also returns what is wrong with each key that cannot be read.
    fn open(config: &Signing) -> Result<(Self, Vec<String>), String> {
        let sealer = config.seal_as.parse::<Domain>().ok();
        let mut keys = Vec::new();
        let mut faults = Vec::new();
        let mut may_have_sealer = config.seal_as.is_empty();
        for named in &config.keys {
            match Key::read(&named.file) {
                Ok(key) => keys.push((named.clone(), key)),
                Err(cause) => {
                    faults.push(format!("signing.keys: {cause}"));
                    may_have_sealer |= Some(&named.domain) == sealer.as_ref();
                }
            }
        }
        let sealing = keys
            .iter()
            .position(|(named, key)| Some(&named.domain) == sealer.as_ref() && key.algorithm() == Algorithm::Rsa);
        if sealing.is_none() && !may_have_sealer {
            return Err(format!("signing.seal_as: {} has no RSA key in signing.keys", config.seal_as));
        }
        Ok((Self { keys, any_account: config.any_account, sealing }, faults))
    }

    /// One domain's missing key must not stop every domain's mail, so it only raises an alert.
    pub fn start(config: &Signing) -> Result<Self, String> {
        let (signer, faults) = Self::open(config)?;
        faults.iter().for_each(|fault| tracing::error!("mail is not signed with one of the keys: {fault}"));
        siftline_metrics::set_missing_keys(faults.len());
        Ok(signer)
    }

    /// The longest of the keys' domains that the author is within, if the writer may sign for it.
    fn domain_for(&self, raw: &[u8], writer: &Writer) -> Option<&Domain> {
        let author = (!self.keys.is_empty()).then(|| author_s_domain(&Header::of(raw)))??;
        let domains = self.keys.iter().map(|(named, _)| &named.domain).filter(|domain| author.is_within(domain));
        let domain = domains.max_by_key(|domain| domain.as_str().len())?;
        match writer {
            _ if self.any_account => {}
            Writer::Account(None) => {
                tracing::warn!(
                    "a message is not signed for {domain}, since its account's domain is not known: set doors.user_domain \
                     if logins have none, and have Postfix name them with smtpd_sasl_authenticated_header"
                );
                return None;
            }
            Writer::Account(Some(own)) if !own.is_within(domain) => {
                tracing::info!(
                    "a message is not signed for {domain}, since its account is of another (signing.any_account)"
                );
                return None;
            }
            Writer::Account(Some(_)) | Writer::Site => {}
        }
        Some(domain)
    }

    /// A message with an overlong line is signed both folded and as it is, since the mail server may send it either way.
    /// `now` is in Unix seconds.
    pub fn sign(&self, raw: &[u8], writer: &Writer, now: u64) -> Vec<NewField> {
        let Some(domain) = self.domain_for(raw, writer) else { return Vec::new() };
        let mut signatures = Vec::new();
        for form in as_folded(raw).as_deref().into_iter().chain([raw]) {
            let message = Message::unhashed(form);
            let body_hash = message.body_hash().hash;
            for (named, key) in self.keys.iter().filter(|(named, _)| named.domain == *domain) {
                match (Signatory { named, key, now }).sign(&message, &body_hash) {
                    Ok(signature) => signatures.push(signature),
                    Err(cause) => tracing::warn!("a message cannot be signed for {domain}: {cause}"),
                }
            }
        }
        signatures
    }

    /// Is empty if no key seals, or the message's chain has ended. `results` is the value of our `Authentication-Results`.
    pub fn seal(&self, message: &Message, results: &str, chain: &Chain, now: u64) -> Vec<NewField> {
        let Some((named, key)) = self.sealing.map(|at| &self.keys[at]) else { return Vec::new() };
        // A seal matters only once the message has been sent on.
        let folded = as_folded(message.header.raw);
        let folded = folded.as_deref().map(Message::unhashed);
        let sealed = Signatory { named, key, now }.seal(folded.as_ref().unwrap_or(message), results, chain);
        sealed.inspect_err(|cause| tracing::debug!("a message is not sealed: {cause}")).unwrap_or_default()
    }
}
