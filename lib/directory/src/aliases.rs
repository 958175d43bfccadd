//! Whose mailbox an address is. Aliases are followed as Postfix follows its `virtual` table.

use std::collections::{BTreeSet, HashMap};

use siftline_records::{Address, Domain, split_unquoted};
use siftline_textfile::{decoded, without_comment};

use crate::{Directory, Server};

/// The most addresses that are gone through for one recipient.
const MAX_ADDRESSES: usize = 10;
const SEPARATORS: [char; 4] = [' ', '\t', ',', ';'];

/// The keys are addresses, names alone, and `@domain`.
pub(crate) type Table = HashMap<Address, Box<[Address]>>;

fn address(word: &str) -> Result<Address, String> {
    let word = decoded(word).map_err(|cause| cause.to_string())?;
    let plain = word.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(word);
    let address = match plain.split_once('@') {
        Some(("", domain)) => domain.parse::<Domain>().and_then(|domain| format!("@{domain}").parse()),
        Some(_) => Address::typed(plain),
        None => plain.trim_end_matches(':').parse(),
    };
    address.map_err(|cause| cause.to_string())
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    split_unquoted(text, &SEPARATORS).into_iter().filter(|word| !word.trim_matches('"').is_empty())
}

/// What a server gives can be several addresses, with commas between them.
pub(crate) fn targets(values: Vec<String>) -> Result<Vec<Address>, String> {
    values.iter().flat_map(|value| words(value)).map(address).collect()
}

/// An indented line goes on with the one before it. Of two lines with one key, the first counts.
pub(crate) fn parse(text: &str) -> Result<Table, String> {
    let mut entries = Vec::<(usize, Vec<&str>)>::new();
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.starts_with('#')) {
        let own = words(without_comment(line));
        match entries.last_mut().filter(|_| line.starts_with([' ', '\t'])) {
            Some((_, earlier)) => earlier.extend(own),
            None => entries.extend(Some((number, Vec::from_iter(own))).filter(|(_, own)| !own.is_empty())),
        }
    }
    let mut table = Table::new();
    for (number, words) in entries {
        let at_line = |cause: &str| format!("line {number}: {cause}");
        if words[0].starts_with('/') {
            return Err(at_line("regular expressions are not read: list each alias"));
        }
        let addresses = words.iter().copied().map(address).collect::<Result<Vec<_>, _>>();
        let is_of_an_address = words[0].contains('@');
        match addresses.as_deref() {
            Ok([alias, targets @ ..]) if !targets.is_empty() => {
                _ = table.entry(alias.clone()).or_insert(targets.into())
            }
            Ok(_) if is_of_an_address => return Err(at_line("this alias has no address after it")),
            Err(cause) if words.iter().any(|word| word.contains('@')) => return Err(at_line(cause)),
            // A title, or a heading.
            _ => {}
        }
    }
    Ok(table)
}

impl Directory {
    /// What the first source that has this key gives for it.
    async fn look_up(&self, key: &Address) -> Result<Vec<Address>, String> {
        if let Some(targets) = self.aliases.as_ref().and_then(|file| file.get().get(key).cloned()) {
            return Ok(targets.into());
        }
        let asks_sql = !self.config.sql_aliases.is_empty();
        let asks_ldap = !self.config.ldap_mailbox.is_empty() && !key.as_str().starts_with('@');
        if !key.as_str().contains('@') || !asks_sql && !asks_ldap {
            return Ok(Vec::new());
        }
        let question = async {
            let mut found = Vec::new();
            if asks_sql {
                found = self.ask(Server::Sql, self.config.timeout, self.sql.targets(key)).await?;
            }
            if asks_ldap && found.is_empty() {
                found = self.ask(Server::Ldap, self.config.timeout, self.ldap.mailboxes(key)).await?;
            }
            // One mistyped target must not have the alias's mail deferred.
            Ok(targets(found).unwrap_or_else(|_| vec![key.clone()]))
        };
        self.targets.or_ask(key, question).await
    }

    /// Where its mail goes next. Nowhere if it is no alias.
    pub(crate) async fn targets_of(&self, address: &Address, local: Option<&Domain>) -> Result<Vec<Address>, String> {
        let mailbox = address.mailbox();
        let Some((name, domain)) = mailbox.as_str().rsplit_once('@') else { return Ok(Vec::new()) };
        let alone = name.parse().ok().filter(|_| local.is_some_and(|local| local.as_str() == domain));
        let mut keys = vec![address.clone(), mailbox.clone()];
        keys.dedup();
        let mut found = Vec::new();
        for key in keys.into_iter().chain(alone) {
            if found.is_empty() {
                found = self.look_up(&key).await?;
            }
        }
        if let Some(catch_all) = format!("@{domain}").parse().ok().filter(|_| found.is_empty()) {
            found = self.look_up(&catch_all).await?;
            // Sites spare their real users from a catch-all in another of Postfix's tables, which we are not given.
            if !found.is_empty() && self.has_mailbox(address).await? {
                found.clear();
            }
        }
        let whole = |target: Address| match (target.as_str().split_once('@'), local) {
            (Some(("", _)), _) => format!("{name}{target}").parse().unwrap_or(target),
            (None, Some(local)) => format!("{target}@{local}").parse().unwrap_or(target),
            _ => target,
        };
        Ok(found.into_iter().map(whole).collect())
    }

    /// The one mailbox that an alias leads to. None for an alias of several, and for an address that is no alias.
    ///
    /// `local` is the domain of names that have none.
    pub async fn mailbox_of(&self, address: &Address, local: Option<&Domain>) -> Result<Option<Address>, String> {
        if !self.config.has_aliases() {
            return Ok(None);
        }
        let mut seen = BTreeSet::from([address.clone()]);
        let mut unread = vec![address.clone()];
        let mut mailboxes = BTreeSet::new();
        while let Some(next) = unread.pop() {
            let targets = self.targets_of(&next, local).await?;
            let (same, others): (Vec<_>, _) = targets.into_iter().partition(|one| one.mailbox() == next.mailbox());
            if others.is_empty() || !same.is_empty() {
                mailboxes.insert(next.mailbox());
            }
            unread.extend(others.into_iter().filter(|target| seen.insert(target.clone())));
            if mailboxes.len() > 1 || seen.len() > MAX_ADDRESSES {
                return Ok(None);
            }
        }
        Ok(mailboxes.pop_first().filter(|mailbox| *mailbox != address.mailbox() && mailbox.domain().is_some()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Recipients;

    const VIRTUAL: &str = "# Our aliases\na.example anything\nInfo@a.example ann@a.example\nsales@a.example\n\t# who\n info@a.example,\n \
        ann+sales@a.example\nall@a.example ann@a.example, bob@a.example\nbob@a.example bob@a.example archive@a.example\n\
        @old.example @a.example\n@c.example cy@c.example\nroot: ann\nping@a.example pong@a.example\npong@a.example ping@a.example\n\
        info@a.example bob@a.example\n";

    #[tokio::test]
    async fn an_alias_is_the_mailbox_s_that_postfix_would_deliver_it_to_alone() {
        let folder = tempfile::tempdir().unwrap();
        let [aliases_file, file] = ["virtual", "users"].map(|name| folder.path().join(name));
        std::fs::write(&aliases_file, VIRTUAL).unwrap();
        std::fs::write(&file, "di@c.example\n").unwrap();
        let directory = Directory::open(&Recipients { aliases_file, file, ..Recipients::default() }).unwrap();
        let local = "a.example".parse().unwrap();
        for (aliases, expected) in [
            ("info@a INFO+x@a sales@a ann@old info@old root@a", Some("ann@a.example")),
            ("anyone@c", Some("cy@c.example")),
            ("ann@a ann+x@a all@a bob@a ping@a root@b cy@c di@c", None),
        ] {
            for alias in aliases.split(' ').map(|alias| format!("{alias}.example").parse().unwrap()) {
                let found = directory.mailbox_of(&alias, Some(&local)).await.unwrap();
                assert_eq!(found.as_ref().map(Address::as_str), expected, "{alias}");
            }
        }
        for (address, exists) in [("all@a.example", true), ("nobody@a.example", false)] {
            assert_eq!(directory.has(&address.parse().unwrap()).await, Ok(exists));
        }
    }

    #[test]
    fn a_spreadsheet_s_export_is_read_and_a_mistake_is_named() {
        let table = parse("Aliases\r\nAlias;Mailbox\r\n\r\n\"info@a.example\";\"ann@a.example\";\r\n").unwrap();
        assert_eq!(*table[&"info@a.example".parse().unwrap()], ["ann@a.example".parse().unwrap()]);
        for text in ["\ninfo@a.example", "\n/^info@/ ann@a.example", "\ninfo@a.example ann@@"] {
            assert!(parse(text).unwrap_err().starts_with("line 2: "), "{text}");
        }
    }
}
