//! Settings that cannot work, but that a service may have been running with. `config check` fails on them, and a service warns.

use std::path::Path;

use siftline_directory::Directory;
use siftline_records::{Address, Endpoint};

use super::Config;

impl Config {
    /// Each setting that opens a socket, and its value.
    fn listeners(&self) -> Vec<(String, &str)> {
        let doors = self.doors.addresses().map(|(name, address)| (format!("doors.{name}"), address));
        let others = [("console.address".into(), &*self.console.address), ("health".into(), &*self.health)];
        doors.chain(others).filter(|(_, address)| !address.is_empty()).collect()
    }

    fn socket_mistakes(&self) -> Vec<String> {
        let mut mistakes = Vec::new();
        let mut parse = |name: &str, text: &str| {
            text.parse::<Endpoint>().inspect_err(|cause| mistakes.push(format!("{name}: {cause}"))).ok()
        };
        let next_hop = parse("doors.next_hop", &self.doors.next_hop);
        for address in self.clamd.addresses().filter(|address| !address.contains('/') || address.contains("://")) {
            parse("clamd.address", address);
        }
        let listeners: Vec<_> =
            self.listeners().into_iter().filter_map(|(name, text)| Some((parse(&name, text)?, name))).collect();
        for (place, (endpoint, name)) in listeners.iter().enumerate() {
            if let Some((_, other)) = listeners[..place].iter().find(|(other, _)| other.collides_with(endpoint)) {
                mistakes.push(format!("{other} and {name} are both at {endpoint}: move one, or make it empty"));
            }
            // systemd makes this one as the service starts.
            let is_missing =
                |folder: &Path| folder != Path::new("/run/siftline") && matches!(folder.try_exists(), Ok(false));
            if matches!(endpoint, Endpoint::Unix(path) if path.parent().is_some_and(is_missing)) {
                mistakes.push(format!("{name}: the folder of {endpoint} does not exist"));
            }
            if next_hop.as_ref().is_some_and(|next_hop| next_hop.leads_to(endpoint)) {
                mistakes.push(format!("doors.next_hop leads to {name}, so mail would loop"));
            }
        }
        if matches!(next_hop, Some(Endpoint::Tcp(_, 0))) {
            mistakes.push("doors.next_hop cannot have port 0".into());
        }
        if self.doors.next_hop.starts_with("lmtp:") && self.doors.next_hop() != self.doors.next_hop {
            mistakes.push("doors.next_hop must be an SMTP server, and not an LMTP one".into());
        }
        mistakes.extend(self.doors.socket_group().err());
        mistakes
    }

    fn address_mistakes(&self) -> Vec<String> {
        let console = &self.console;
        let administrators: Vec<_> = console.administrators.values().flatten().cloned().collect();
        let people = [("console.operators", &console.operators), ("console.administrators", &administrators)];
        let sets = [
            ("automatic.traps", &self.automatic.traps),
            ("automatic.trusted_senders", &self.automatic.trusted_senders),
        ];
        let is_matchable = |one: &Address| Address::typed(one.as_str()).as_ref() == Ok(one);
        let of_people = people.into_iter().flat_map(|(name, all)| {
            all.iter().filter(move |one| !is_matchable(one)).map(move |one| (name, one.as_str()))
        });
        let of_sets = sets.into_iter().flat_map(|(name, set)| set.malformed().map(move |entry| (name, entry)));
        let author = Some(("console.from", &*console.from))
            .filter(|(_, from)| !from.is_empty() && Address::typed(from).is_err());
        let malformed = of_people.chain(of_sets).chain(author);
        malformed.map(|(name, text)| format!("{name}: {text:?} is not one address such as ann@example.org")).collect()
    }

    fn file_mistakes(&self) -> Vec<String> {
        let entry = Directory::open(&self.recipients).ok().and_then(|directory| directory.malformed_entry());
        Vec::from_iter(
            entry.map(|entry| format!("recipients.file: {entry:?} is not one address such as ann@example.org")),
        )
    }

    pub(crate) fn mistakes(&self) -> Vec<String> {
        [
            self.path_mistakes.clone(),
            self.socket_mistakes(),
            self.address_mistakes(),
            self.recipients.mistakes(),
            self.kafka.mistakes(),
            self.file_mistakes(),
        ]
        .concat()
    }
}
