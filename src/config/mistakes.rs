//! Settings that cannot work. `config check` fails on them, and so does the start of a stage that uses them.

use std::path::Path;

use anyhow::{Result, ensure};
use siftline_directory::Directory;
use siftline_records::{Address, Endpoint};

use super::Config;
use crate::arguments::Stage;

fn endpoint(setting: &str, text: &str) -> Result<Endpoint, String> {
    text.parse().map_err(|cause| format!("{setting}: {cause}"))
}

fn not_an_address(setting: &str, text: &str) -> String {
    format!("{setting}: {text:?} is not one address such as ann@example.org")
}

impl Config {
    /// Each setting by which these stages open a socket, and its value.
    fn listeners(&self, stages: &[Stage]) -> Vec<(String, &str)> {
        let mut all = Vec::new();
        if stages.contains(&Stage::Ingest) {
            all.extend(self.doors.addresses().map(|(name, address)| (format!("doors.{name}"), address)));
        }
        if stages.contains(&Stage::Console) {
            all.push(("console.address".into(), &*self.console.address));
        }
        all.push(("health".into(), &*self.health));
        all.retain(|(_, address)| !address.is_empty());
        all
    }

    fn listener_mistakes(&self, stages: &[Stage]) -> Vec<String> {
        let next_hop = self.doors.next_hop.parse::<Endpoint>().ok();
        let mut mistakes = Vec::new();
        let mut earlier = Vec::<(String, Endpoint)>::new();
        for (name, text) in self.listeners(stages) {
            let Ok(endpoint) = endpoint(&name, text).map_err(|mistake| mistakes.push(mistake)) else { continue };
            if let Some((other, _)) = earlier.iter().find(|(_, other)| other.collides_with(&endpoint)) {
                mistakes.push(format!("{other} and {name} are both at {endpoint}: move one, or make it empty"));
            }
            // systemd makes this one as the service starts.
            let is_missing =
                |folder: &Path| folder != Path::new("/run/siftline") && matches!(folder.try_exists(), Ok(false));
            if matches!(&endpoint, Endpoint::Unix(path) if path.parent().is_some_and(is_missing)) {
                mistakes.push(format!("{name}: the folder of {endpoint} does not exist"));
            }
            if next_hop.as_ref().is_some_and(|next_hop| next_hop.leads_to(&endpoint)) {
                mistakes.push(format!("doors.next_hop leads to {name}, so mail would loop"));
            }
            earlier.push((name, endpoint));
        }
        mistakes
    }

    fn next_hop_mistake(&self) -> Option<String> {
        let named = &self.doors.next_hop;
        match endpoint("doors.next_hop", named) {
            Err(mistake) => Some(mistake),
            Ok(Endpoint::Tcp(_, 0)) => Some("doors.next_hop cannot have port 0".into()),
            Ok(_) if named.starts_with("lmtp:") && self.doors.next_hop() != *named => {
                Some("doors.next_hop must be an SMTP server, and not an LMTP one".into())
            }
            Ok(_) => None,
        }
    }

    fn clamd_mistakes(&self) -> impl Iterator<Item = String> {
        let ports = self.clamd.addresses().filter(|address| !address.contains('/') || address.contains("://"));
        ports.filter_map(|address| endpoint("clamd.address", address).err())
    }

    fn console_mistakes(&self) -> Vec<String> {
        let console = &self.console;
        let operators = console.operators.iter().map(|one| ("console.operators", one));
        let administrators = console.administrators.values().flatten().map(|one| ("console.administrators", one));
        let malformed =
            operators.chain(administrators).filter(|(_, one)| Address::typed(one.as_str()).as_ref() != Ok(one));
        let mut mistakes = Vec::from_iter(malformed.map(|(setting, one)| not_an_address(setting, one.as_str())));
        if !console.from.is_empty() && Address::typed(&console.from).is_err() {
            mistakes.push(not_an_address("console.from", &console.from));
        }
        if !console.proxy_header.is_empty() && console.proxy_secret.is_empty() {
            mistakes.push(
                "console.proxy_header needs console.proxy_secret_file, or any account on the proxy's host could be an \
                 operator: have the proxy send that secret in X-Siftline-Proxy-Secret"
                    .into(),
            );
        }
        mistakes
    }

    fn directory_mistakes(&self) -> Vec<String> {
        let entry = Directory::open(&self.recipients).ok().and_then(|directory| directory.malformed_entry());
        let mut mistakes = self.recipients.mistakes();
        mistakes.extend(entry.map(|entry| not_an_address("recipients.file", &entry)));
        mistakes
    }

    /// Those in the settings that any of these stages uses.
    pub(crate) fn mistakes(&self, stages: &[Stage]) -> Vec<String> {
        let has = |users: &[Stage]| users.iter().any(|stage| stages.contains(stage));
        let mut all = [self.path_mistakes.clone(), self.listener_mistakes(stages)].concat();
        if has(&[Stage::Ingest]) {
            all.extend(self.doors.socket_group().err());
        }
        if has(&[Stage::Ingest, Stage::Console]) {
            all.extend(self.next_hop_mistake());
            all.extend(self.directory_mistakes());
        }
        if has(&[Stage::Tokenize, Stage::Console]) {
            all.extend(self.clamd_mistakes());
        }
        if has(&[Stage::Ingest, Stage::Classify]) {
            all.extend(self.automatic.traps.malformed().map(|entry| not_an_address("automatic.traps", entry)));
        }
        if has(&[Stage::Classify]) {
            let senders = self.automatic.trusted_senders.malformed();
            all.extend(senders.map(|entry| not_an_address("automatic.trusted_senders", entry)));
        }
        if has(&[Stage::Console]) {
            all.extend(self.console_mistakes());
        }
        all
    }

    pub(crate) fn refuse_mistakes(&self, stages: &[Stage]) -> Result<()> {
        let mistakes = self.mistakes(stages);
        ensure!(mistakes.is_empty(), "{}", mistakes.join("; "));
        Ok(())
    }
}
