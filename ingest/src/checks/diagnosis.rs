//! Tries the resolver, the DNS lists and the directory, for `siftline doctor`.

use std::sync::atomic::{AtomicUsize, Ordering};

use siftline_directory::Directory;
use siftline_records::{Address, MessageId};

use super::config::Settings;
use super::dns::{Diagnosis, Resolver};

impl Settings {
    pub async fn try_dns(&self) -> Vec<Diagnosis> {
        if !self.needs_dns() {
            return Vec::new();
        }
        match Resolver::new(&self.dns) {
            Ok(resolver) => {
                let own = resolver.probe_resolver().await.map_err(|cause| format!("{cause}. Check dns.servers"));
                [vec![("DNS resolver".into(), own.map(|()| "it answers".into()))], resolver.try_lists().await].concat()
            }
            Err(cause) => vec![("dns".into(), Err(cause))],
        }
    }

    /// `users` are addresses that must exist.
    pub async fn try_directory(&self, users: &[Address]) -> Option<Diagnosis> {
        let recipients = &self.recipients;
        if !recipients.is_checked() && !recipients.has_preferences() && !recipients.has_aliases() {
            return None;
        }
        let attempt = async {
            let directory = Directory::open(recipients)?;
            let cure = |cause| format!("{cause}. Check the address, the password and the query in [recipients]");
            let count = AtomicUsize::new(0);
            directory.preferences(&|_| _ = count.fetch_add(1, Ordering::Relaxed)).await.map_err(cure)?;
            let preferences = count.into_inner();
            for user in users {
                directory.mailbox_of(user, None).await.map_err(cure)?;
            }
            if !recipients.is_checked() {
                return Ok(format!("it has {preferences} preferences"));
            }
            let nobody = Address::qualified(&format!("{}@example.invalid", MessageId::random()));
            if directory.has(&nobody.map_err(|cause| cause.to_string())?).await.map_err(cure)? {
                return Err(
                    "it finds an address that cannot exist. Make the query give no row for an unknown user".into()
                );
            }
            for user in users {
                if !directory.has(user).await.map_err(cure)? {
                    return Err(format!(
                        "it does not find {user}, whose mail is refused. Check the query or the filter"
                    ));
                }
            }
            Ok(match users.len() {
                0 => format!("it answers, and has {preferences} preferences. Give --user to look up a real address"),
                _ => format!("it finds its users, and has {preferences} preferences"),
            })
        };
        Some(("directory".into(), attempt.await))
    }
}
