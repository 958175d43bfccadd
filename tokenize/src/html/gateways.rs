//! The mail gateways that rewrite a message's links, so as to check each when it is clicked.

/// Each one's registered domain, and what the name of its wrapping host has in it. A vendor's other hosts are no wrappers.
const GATEWAYS: [(&str, &str); 31] = [
    ("avanan.click", ""),
    ("blackspider.com", "webdefence."),
    ("checkpoint.com", "protect."),
    ("cisco.com", "secure-web."),
    ("cloud-security.net", "securelinks."),
    ("cudasvc.com", "linkprotect."),
    ("edgepilot.com", "link."),
    ("egress.com", ".defend."),
    ("emailprotection.link", "url"),
    ("esvalabs.com", "urlsand."),
    ("fireeye.com", "protect"),
    ("fortimailcloud.com", ""),
    ("hornetsecurity.com", "atpscan."),
    ("inky.com", ".outlook."),
    ("linkscan.io", ""),
    ("mailanyone.net", "url"),
    ("mailcontrol.com", ""),
    ("mcas.ms", "mcas-proxyweb."),
    ("mimecast.com", "protect"),
    ("mimecastprotect.com", ""),
    ("office365.us", "safelinks.protection."),
    ("outlook.com", "safelinks.protection."),
    ("proofpoint.com", "urldefense."),
    ("sophos.com", ".protection."),
    ("symantec.com", "clicktime."),
    ("titanhq.com", "linklock."),
    ("trendmicro.com", "ctp."),
    ("trustwave.com", "scanmail."),
    ("urldefense.com", ""),
    ("urldefense.us", ""),
    ("vadesecure.com", "antiphishing."),
];

/// Whether the host only wraps other links, so that a reader who clicks never stays there. `domain` is its registered one.
pub(crate) fn is_gateway(host: &str, domain: &str) -> bool {
    // Comparing the first bytes saves most of the calls that would compare the rest.
    let is_domain = |own: &str| own.as_bytes().first() == domain.as_bytes().first() && own == domain;
    GATEWAYS.iter().any(|(own, mark)| is_domain(own) && host.contains(mark))
}
