//! The fields that give away what someone has already made of a message. Learning those would only learn to copy them.

use std::sync::LazyLock;

use aho_corasick::{AhoCorasick, AhoCorasickKind};

/// Parts of fields' names: words that any filter uses, products that use none of those, and what a mailbox adds.
const FILTER_WORDS: &str = "spam junk phish virus malware threat scan verdict score classif filter quarantin bayes greylist \
    graylist blacklist whitelist blocklist dnsbl reputation suspect";
const PRODUCTS: &str = "siftline bogosity amavis barracuda proofpoint mimecast ironport forefront sophos crm114 pyzor \
    razor x-dcc x-cmae x-cnfs x-pmx x-vade x-vr- x-ms-exchange-organization x-microsoft- \
    x-text-classification x-ymailisg x-ham- x-rbl x-assp x-policyd x-kse- x-klms- x-ksmg- x-kas- \
    x-drweb x-eset x-avast x-avg- x-bitdefender x-mcafee x-nai- x-brightmail x-symantec x-tmase \
    x-tm- x-imss x-fe- x-feas- x-forti x-sasi- x-lased- x-ctch- x-cloudmark x-authority-analysis \
    x-gnd- ui-inboundreport x-icl- x-apple-action x-apple-movetofolder x-clx- x-bess- x-asg- x-mlf- \
    x-sonicwall x-mailcleaner x-halon purgate x-hornet x-recommended-action x-ipas- x-sbrs x-amp- \
    x-talos x-senderbase x-eop x-ms-exchange-atp x-ms-exchange-safelinks x-mdav- x-pstn- x-canit \
    x-libraesva x-esva x-mailfoundry x-declude x-sniffer x-watchguard x-pmwin x-gdata x-fireeye \
    x-popfile x-sa-exim x-rmilter x-cyren \
    x-scl x-me-vs x-message-delivery x-cloud-sec- x-mras";
const MAILBOXES: &str = "x-mozilla- x-imap x-uid x-keywords x-status x-gmail-labels x-gm-thrid x-evolution x-folder";
/// What gives a verdict away in the value of a field that is not known.
const VALUE_WORDS: [&str; 10] =
    ["spam", "ham", "junk", "phish", "phishing", "score", "verdict", "clean", "infected", "bayes"];
const MAX_VALUE_BYTES: usize = 80;

static NAMES: LazyLock<AhoCorasick> = LazyLock::new(|| {
    let marks = [FILTER_WORDS, PRODUCTS, MAILBOXES].into_iter().flat_map(str::split_whitespace);
    AhoCorasick::builder()
        .kind(Some(AhoCorasickKind::DFA))
        .prefilter(false)
        .build(marks)
        .expect("the marks are few and short")
});

/// `name` is in lower case.
pub(crate) fn tells_verdict(name: &str, value: &[u8]) -> bool {
    NAMES.is_match(name) || name.starts_with("x-") && states_verdict(&value[..value.len().min(MAX_VALUE_BYTES)])
}

fn states_verdict(value: &[u8]) -> bool {
    let is_verdict = |word: &[u8]| VALUE_WORDS.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()));
    // Senders ask for spam to be reported to an address or a page.
    let asks_for_reports = || value.contains(&b'@') || memchr::memmem::find(value, b"://").is_some();
    value.split(|byte| b" \t\r\n=:;,()[]_".contains(byte)).any(is_verdict) && !asks_for_reports()
}
