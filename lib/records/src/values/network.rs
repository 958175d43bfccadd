//! IP addresses and networks, as mail servers and operators write them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::Invalid;

/// Takes the spellings that mail servers use: `[192.0.2.1]`, `IPv6:2001:db8::1`, `unknown`.
pub fn parse_client_ip(text: &str) -> Result<Option<IpAddr>, Invalid> {
    let lower = text.trim_matches(['[', ']']).to_ascii_lowercase();
    if lower == "unknown" || lower == "unavailable" {
        return Ok(None);
    }
    let ip: IpAddr = lower.trim_start_matches("ipv6:").parse().map_err(|_| Invalid::new(text, "an IP address"))?;
    Ok(Some(ip.to_canonical()))
}

/// One of IPv4 addresses that is written as IPv6, as in `::ffff:192.0.2.0/120`, is given as IPv4, as clients' addresses are.
pub(crate) fn parse_network(text: &str) -> Option<IpNet> {
    const MAPPING_BITS: u8 = 96;
    let network: IpNet = text.parse().ok().or_else(|| parse_client_ip(text).ok()?.map(IpNet::from))?;
    let mapped = || match (network.addr(), network.addr().to_canonical()) {
        (IpAddr::V6(_), ip @ IpAddr::V4(_)) => IpNet::new(ip, network.prefix_len().checked_sub(MAPPING_BITS)?).ok(),
        _ => None,
    };
    Some(mapped().unwrap_or(network))
}

pub fn is_public(ip: IpAddr) -> bool {
    let is_local = match ip {
        IpAddr::V4(ip) => ip.is_private() || ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unique_local() || ip.is_unicast_link_local(),
    };
    !(is_local || ip.is_loopback() || ip.is_unspecified())
}

/// A bare address is a network of one.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct Networks(Vec<IpNet>);

impl TryFrom<Vec<String>> for Networks {
    type Error = Invalid;

    fn try_from(texts: Vec<String>) -> Result<Self, Invalid> {
        let parse = |text: &String| {
            parse_network(text.trim()).ok_or_else(|| Invalid::new(text, "a network such as 192.0.2.0/24"))
        };
        texts.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }
}

impl Networks {
    pub fn loopback() -> Self {
        Self(vec![IpNet::new_assert(Ipv4Addr::new(127, 0, 0, 0).into(), 8), IpAddr::from(Ipv6Addr::LOCALHOST).into()])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, ip: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&ip.to_canonical()))
    }
}
