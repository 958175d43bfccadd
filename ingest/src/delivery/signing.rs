//! The `[signing]` section: DKIM signatures on the site's own mail, and ARC seals on what it takes in.

mod key;

use std::path::PathBuf;

use mail_auth::arc::ArcSealer;
use mail_auth::common::headers::HeaderWriter;
use mail_auth::dkim::DkimSigner;
use mail_auth::{ArcOutput, AuthenticatedMessage, AuthenticationResults};
use mail_parser::MessageParser;
use serde::{Deserialize, Serialize};
use siftline_records::{Address, Domain};

pub use self::key::Key;
use super::header::{Field, Header};

/// `From` is named twice, so that nobody can add a second.
const SIGNED: [&str; 16] = [
    "From",
    "From",
    "Sender",
    "Reply-To",
    "To",
    "Cc",
    "Subject",
    "Date",
    "Message-ID",
    "In-Reply-To",
    "References",
    "MIME-Version",
    "Content-Type",
    "Content-Transfer-Encoding",
    "List-Unsubscribe",
    "List-Unsubscribe-Post",
];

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
        let is_label = |label: &str| {
            (1..=63).contains(&label.len())
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        match self.selector.split('.').all(is_label) {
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

/// Whether it is that domain, or one under it.
fn is_within(domain: &Domain, parent: &Domain) -> bool {
    domain.as_str().strip_suffix(parent.as_str()).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// None unless the message has just one author.
fn author_s_domain(header: &Header) -> Option<Domain> {
    let mut fields = header.fields().filter(|(name, ..)| name.eq_ignore_ascii_case(b"from"));
    let (.., whole) = fields.next().filter(|_| fields.next().is_none())?;
    let alone = [whole, b"\r\n"].concat();
    let message = MessageParser::default().parse_headers(&alone)?;
    let [author] = Vec::from_iter(message.from()?.iter())[..] else { return None };
    Address::qualified(author.address()?).ok()?.domain()
}

/// None if they have anything that a field of ours may not.
fn fields(written: &impl HeaderWriter) -> Option<Vec<Field>> {
    let text = written.to_header().replace("\r\n", "\n");
    let text =
        Some(text).filter(|text| text.bytes().all(|byte| byte.is_ascii_graphic() || b" \t\n".contains(&byte)))?;
    // The library may fold between a signature and its semicolon, which makes dkimpy fail it.
    let text_of = |bytes: &[u8]| {
        let text = String::from_utf8_lossy(bytes.trim_ascii());
        text.strip_suffix("\n\t;").map_or(text.to_string(), |signature| format!("{signature};"))
    };
    Some(Header::of(text.as_bytes()).fields().map(|(name, value, _)| (text_of(name).into(), text_of(value))).collect())
}

/// Stands for a user who has signed in, where the mail server does not say who.
pub(crate) const UNNAMED_ACCOUNT: &str = "(unnamed)";

pub(crate) struct Signer {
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
        let sealing = keys.iter().position(|(named, key)| Some(&named.domain) == sealer.as_ref() && key.is_rsa());
        if sealing.is_none() && !may_have_sealer {
            return Err(format!("signing.seal_as: {} has no RSA key in signing.keys", config.seal_as));
        }
        Ok((Self { keys, any_account: config.any_account, sealing }, faults))
    }

    /// One domain's missing key must not stop every domain's mail, so it only raises an alert.
    pub(crate) fn start(config: &Signing) -> Result<Self, String> {
        let (signer, faults) = Self::open(config)?;
        faults.iter().for_each(|fault| tracing::error!("mail is not signed with one of the keys: {fault}"));
        siftline_bus::metrics::set_missing_keys(faults.len());
        Ok(signer)
    }

    /// The caller has made sure that it is the site's own mail. `account` is the name that its sender signed in with.
    pub(crate) fn sign(&self, raw: &[u8], account: Option<&str>) -> Vec<Field> {
        let Some(author) = (!self.keys.is_empty()).then(|| author_s_domain(&Header::of(raw))).flatten() else {
            return Vec::new();
        };
        let domains = self.keys.iter().map(|(named, _)| &named.domain).filter(|domain| is_within(&author, domain));
        let Some(domain) = domains.max_by_key(|domain| domain.as_str().len()) else { return Vec::new() };
        let account_s_domain = account.and_then(|name| Address::qualified(name).ok()?.domain());
        if !self.any_account && account_s_domain.is_some_and(|own| !is_within(&own, domain)) {
            tracing::info!(
                "a message is not signed for {domain}, since its account is of another (signing.any_account)"
            );
            return Vec::new();
        }
        let has_other_domains = self.keys.iter().any(|(named, _)| named.domain != *domain);
        if !self.any_account && account == Some(UNNAMED_ACCOUNT) && has_other_domains {
            tracing::warn!(
                "a message is not signed for {domain}, since its account is not named: set smtpd_sasl_authenticated_header"
            );
            return Vec::new();
        }
        let signature = |(named, key): &(KeyFile, Key)| {
            let signer = DkimSigner::from_key(key.clone()).domain(domain.as_str()).selector(&named.selector);
            let signed = signer.headers(SIGNED).sign(raw);
            fields(
                &signed.inspect_err(|cause| tracing::warn!("a message cannot be signed for {domain}: {cause}")).ok()?,
            )
        };
        self.keys.iter().filter(|(named, _)| named.domain == *domain).filter_map(signature).flatten().collect()
    }

    /// Is empty if no key seals, or the message's chain has ended.
    pub(crate) fn seal(
        &self,
        message: &AuthenticatedMessage,
        results: &AuthenticationResults,
        chain: &ArcOutput,
    ) -> Vec<Field> {
        let Some((named, key)) = self.sealing.map(|at| &self.keys[at]) else { return Vec::new() };
        let sealer = ArcSealer::from_key(key.clone()).domain(named.domain.as_str()).selector(&named.selector);
        let sealer = sealer.headers(SIGNED.into_iter().skip(1).chain(["DKIM-Signature"]));
        sealer.seal(message, results, chain).ok().and_then(|set| fields(&set)).unwrap_or_default()
    }
}
