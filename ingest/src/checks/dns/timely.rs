//! The resolver as SPF, DKIM, DMARC and ARC ask it.

use std::net::IpAddr;

use hickory_resolver::proto::rr::{Name, RData, RecordType};
use siftline_authentication::Dns;
use tokio::time::{Instant, timeout_at};

use super::Resolver;

/// Each look-up ends by itself a little before the whole check's time is up, so the answers that did come still count.
pub(in crate::checks) struct Timely<'a> {
    resolver: &'a Resolver,
    /// None if nothing is to be asked.
    deadline: Option<Instant>,
}

impl Resolver {
    pub(in crate::checks) fn timely(&self) -> Timely<'_> {
        Timely { resolver: self, deadline: Some(Instant::now() + self.timeout * 9 / 10) }
    }
}

/// Any bytes can be a label, since SPF makes names of senders' addresses.
fn name_of(text: &str) -> Option<Name> {
    Name::from_labels(text.strip_suffix('.').unwrap_or(text).split('.').map(str::as_bytes)).ok()
}

fn text_of(name: &Name) -> String {
    Vec::from_iter(name.iter().map(String::from_utf8_lossy)).join(".")
}

impl Timely<'_> {
    /// One that knows nothing, for when the resolver is down or too busy.
    pub(in crate::checks) fn expired(&self) -> Self {
        Self { deadline: None, ..*self }
    }

    async fn ask<T>(&self, name: Option<Name>, kind: RecordType, read: fn(&RData) -> Option<T>) -> Option<Vec<T>> {
        let Some(name) = name else { return Some(Vec::new()) };
        let records = timeout_at(self.deadline?, self.resolver.look_up(name, kind)).await.ok()??;
        Some(records.iter().filter_map(read).collect())
    }
}

impl Dns for Timely<'_> {
    async fn texts(&self, name: &str) -> Option<Vec<Vec<u8>>> {
        let read = |record: &RData| if let RData::TXT(text) = record { Some(text.txt_data.concat()) } else { None };
        self.ask(name_of(name), RecordType::TXT, read).await
    }

    async fn addresses(&self, name: &str, is_ipv6: bool) -> Option<Vec<IpAddr>> {
        self.ask(name_of(name), if is_ipv6 { RecordType::AAAA } else { RecordType::A }, RData::ip_addr).await
    }

    async fn exchanges(&self, name: &str) -> Option<Vec<String>> {
        let read = |record: &RData| if let RData::MX(mx) = record { Some(text_of(&mx.exchange)) } else { None };
        self.ask(name_of(name), RecordType::MX, read).await
    }

    async fn names(&self, address: IpAddr) -> Option<Vec<String>> {
        let read = |record: &RData| if let RData::PTR(name) = record { Some(text_of(name)) } else { None };
        self.ask(Some(address.into()), RecordType::PTR, read).await
    }

    async fn exists(&self, name: &str) -> Option<bool> {
        let question = self.resolver.client.lookup(name_of(name)?, RecordType::A);
        match timeout_at(self.deadline?, question).await.ok()? {
            Ok(_) => Some(true),
            Err(error) => error.is_no_records_found().then(|| !error.is_nx_domain()),
        }
    }
}
