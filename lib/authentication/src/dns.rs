//! What the checks ask of DNS.

use std::net::IpAddr;

/// Each answer is empty if there is no such record, or can be no such name. It is None if that is not known in time.
pub trait Dns: Sync {
    /// Each TXT record, with its strings joined.
    fn texts(&self, name: &str) -> impl Future<Output = Option<Vec<Vec<u8>>>> + Send;
    fn addresses(&self, name: &str, is_ipv6: bool) -> impl Future<Output = Option<Vec<IpAddr>>> + Send;
    fn exchanges(&self, name: &str) -> impl Future<Output = Option<Vec<String>>> + Send;
    fn names(&self, address: IpAddr) -> impl Future<Output = Option<Vec<String>>> + Send;
    /// Whether the name has records of any type.
    fn exists(&self, name: &str) -> impl Future<Output = Option<bool>> + Send;
}

#[cfg(test)]
pub(crate) mod zone {
    use super::*;

    /// Lines of `NAME TYPE VALUE`. A name with the type `SILENT` never answers.
    pub(crate) struct Zone(pub(crate) String);

    impl Zone {
        fn values(&self, name: &str, kind: &str) -> Option<Vec<String>> {
            let own = || self.0.lines().filter_map(|line| line.trim().strip_prefix(name)?.strip_prefix(' '));
            let values = own().filter_map(|rest| rest.strip_prefix(kind)?.strip_prefix(' '));
            own().all(|rest| rest != "SILENT").then(|| values.map(str::to_owned).collect())
        }
    }

    impl Dns for Zone {
        async fn texts(&self, name: &str) -> Option<Vec<Vec<u8>>> {
            Some(self.values(name, "TXT")?.into_iter().map(String::into_bytes).collect())
        }

        async fn addresses(&self, name: &str, is_ipv6: bool) -> Option<Vec<IpAddr>> {
            Some(
                self.values(name, if is_ipv6 { "AAAA" } else { "A" })?.iter().map(|one| one.parse().unwrap()).collect(),
            )
        }

        async fn exchanges(&self, name: &str) -> Option<Vec<String>> {
            self.values(name, "MX")
        }

        async fn names(&self, address: IpAddr) -> Option<Vec<String>> {
            self.values(&address.to_string(), "PTR")
        }

        async fn exists(&self, name: &str) -> Option<bool> {
            Some(self.0.lines().any(|line| line.split_whitespace().next() == Some(name)))
        }
    }
}
