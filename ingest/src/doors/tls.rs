//! The `[tls]` section.

use std::io;
use std::net::IpAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use siftline_records::Networks;
use siftline_smtp::tls::{Acceptor, Connector, Files};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tls {
    certificate: PathBuf,
    key: PathBuf,
    client_ca_file: PathBuf,
    plain_networks: Networks,
    next_hop: bool,
    next_hop_ca_file: PathBuf,
}

impl Default for Tls {
    fn default() -> Self {
        Self {
            certificate: PathBuf::new(),
            key: PathBuf::new(),
            client_ca_file: PathBuf::new(),
            plain_networks: Networks::loopback(),
            next_hop: false,
            next_hop_ca_file: PathBuf::new(),
        }
    }
}

impl Tls {
    fn has_certificate(&self) -> bool {
        !self.certificate.as_os_str().is_empty()
    }

    pub fn validate(&self) -> Result<(), String> {
        if !self.has_certificate() && [&self.key, &self.client_ca_file].iter().any(|path| !path.as_os_str().is_empty())
        {
            return Err("tls.key and tls.client_ca_file need tls.certificate".into());
        }
        match self.next_hop || self.next_hop_ca_file.as_os_str().is_empty() {
            true => Ok(()),
            false => Err("tls.next_hop_ca_file needs tls.next_hop = true".into()),
        }
    }

    pub fn check_files(&self) -> io::Result<()> {
        self.acceptor().and(self.connector()).map(drop)
    }

    fn files(&self, authorities: &std::path::Path) -> Files {
        Files { certificate: self.certificate.clone(), key: self.key.clone(), authorities: authorities.into() }
    }

    pub(super) fn acceptor(&self) -> io::Result<Option<Acceptor>> {
        self.has_certificate().then(|| Acceptor::open(self.files(&self.client_ca_file))).transpose()
    }

    pub(super) fn connector(&self) -> io::Result<Option<Connector>> {
        self.next_hop.then(|| Connector::open(self.files(&self.next_hop_ca_file))).transpose()
    }

    /// A client of a Unix socket has no address.
    pub(super) fn is_required_of(&self, client: Option<IpAddr>) -> bool {
        self.has_certificate() && client.is_some_and(|ip| !self.plain_networks.contains(ip))
    }
}
