//! What DNS says of a client's name and of a sender's domain.

use std::net::IpAddr;

use futures_util::future::join_all;
use hickory_resolver::proto::rr::{RData, RecordType};
use siftline_records::{Domain, Measure};

use super::check_result::CheckResult;
use super::config::Config;
use super::dns::Resolver;

const MAX_NAMES: usize = 3;
/// As SPF has it.
const MAX_EXCHANGES: usize = 10;
const DYNAMIC_WORDS: [&str; 16] = [
    "adsl",
    "broadband",
    "cable",
    "cpe",
    "dhcp",
    "dial",
    "dialin",
    "dialup",
    "dip",
    "dsl",
    "dyn",
    "dynamic",
    "pool",
    "ppp",
    "pppoe",
    "vdsl",
];
const SERVER_WORDS: [&str; 7] = ["mail", "mta", "mx", "outbound", "relay", "smtp", "static"];

/// Whether a provider made the name up for a home connection, from a telling word or from the address.
fn looks_dynamic(name: &str, ip: IpAddr) -> bool {
    let name = name.trim_end_matches('.').to_ascii_lowercase();
    let host = name.rsplitn(3, '.').nth(2).unwrap_or_default();
    let has_word =
        |words: &[&str]| host.split(|letter: char| !letter.is_ascii_alphabetic()).any(|word| words.contains(&word));
    let numbers: Vec<_> =
        host.split(|digit: char| !digit.is_ascii_digit()).filter_map(|number| number.parse::<u8>().ok()).collect();
    let has_address = match ip {
        IpAddr::V4(ip) => {
            let [_, second, third, last] = ip.octets();
            numbers.windows(3).any(|run| run == [second, third, last] || run == [last, third, second])
                || host.contains(&format!("{:08x}", ip.to_bits()))
        }
        IpAddr::V6(_) => false,
    };
    (has_address || has_word(&DYNAMIC_WORDS) && host.contains(|digit: char| digit.is_ascii_digit()))
        && !has_word(&SERVER_WORDS)
}

impl Resolver {
    /// None if that cannot be told.
    pub(super) async fn client_name(&self, config: &Config, ip: IpAddr) -> Option<Vec<CheckResult>> {
        let pointers = self.names(ip).await?;
        let names: Vec<_> = pointers.iter().take(MAX_NAMES).map(RData::to_string).collect();
        let mut confirmed = config.reverse_dns == Measure::Off;
        for name in &names {
            let kind = if ip.is_ipv4() { RecordType::A } else { RecordType::AAAA };
            confirmed = confirmed || self.records(name, kind).await?.iter().any(|record| record.ip_addr() == Some(ip));
        }
        let fault = if names.is_empty() { "has no name in DNS" } else { "has a name that does not lead back to it" };
        let unnamed = (!confirmed).then(|| CheckResult {
            status: "7.25",
            ..CheckResult::new("reverse-dns", format!("{ip} {fault}"), config.reverse_dns)
        });
        let dynamic = (!names.is_empty() && names.iter().all(|name| looks_dynamic(name, ip))).then(|| {
            CheckResult::new("dynamic-name", format!("{ip} has the name of a home connection"), config.dynamic_name)
        });
        Some(unnamed.into_iter().chain(dynamic).collect())
    }

    /// None if the client is one of the domain's mail exchanges, or if that cannot be told.
    pub(super) async fn not_an_exchange(&self, config: &Config, domain: &Domain, ip: IpAddr) -> Option<CheckResult> {
        let records = self.records(domain.as_str(), RecordType::MX).await.filter(|all| all.len() <= MAX_EXCHANGES)?;
        let named = records.iter().filter_map(|record| match record {
            RData::MX(mx) if !mx.exchange.is_root() => Some(mx.exchange.to_ascii()),
            _ => None,
        });
        // A domain with no MX record is its own exchange.
        let hosts = Vec::from_iter(named.chain(records.is_empty().then(|| domain.to_string())));
        let kind = if ip.is_ipv4() { RecordType::A } else { RecordType::AAAA };
        for addresses in join_all(hosts.iter().map(|host| self.records(host, kind))).await {
            if addresses?.iter().any(|record| record.ip_addr() == Some(ip)) {
                return None;
            }
        }
        Some(CheckResult::new("not-mx", format!("{ip} is not a mail server of the sender's domain"), config.not_mx))
    }

    /// None if a reply could be sent there, or if that cannot be told.
    pub(super) async fn sender_domain(&self, config: &Config, domain: &Domain) -> Option<CheckResult> {
        let mut resolves = false;
        for kind in [RecordType::MX, RecordType::A, RecordType::AAAA] {
            let records = self.records(domain.as_str(), kind).await?;
            // RFC 7505: an exchange of "." says that the domain takes no mail.
            resolves = records.iter().any(|record| !matches!(record, RData::MX(mx) if mx.exchange.is_root()));
            if !records.is_empty() {
                break;
            }
        }
        let check_result = CheckResult::new(
            "unknown-sender-domain",
            "the sender's domain does not resolve",
            config.unknown_sender_domain,
        );
        (!resolves).then_some(CheckResult { status: "1.8", ..check_result })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_s_name_is_not_dynamic_even_with_its_address_in_it() {
        let is_dynamic = |name: &&str| looks_dynamic(name, [192, 0, 2, 7].into());
        let homes =
            ["host-192-0-2-7.isp.example.", "7.2.0.192.ISP.example", "pC0000207.isp.example", "dsl42.isp.example"];
        let servers = [
            "mail.example.org",
            "mta-192-0-2-7.example.org",
            "pool.example.org",
            "a1.dsl.example",
            "liverpool1.example.org",
        ];
        assert!(homes.iter().all(is_dynamic) && !servers.iter().any(is_dynamic));
    }
}
