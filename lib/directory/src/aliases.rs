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
        None if plain.starts_with(['/', '|', ':']) => return Err("it is a file or a command".into()),
        None => plain.parse(),
    };
    address.map_err(|cause| cause.to_string())
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    split_unquoted(text, &SEPARATORS).into_iter().filter(|word| !word.trim_matches('"').is_empty())
}

/// One that is no plain address leaves the alias a mailbox of its own.
fn targets<'a>(alias: &Address, words: impl Iterator<Item = &'a str>) -> Vec<Address> {
    words.map(address).collect::<Result<_, _>>().unwrap_or_else(|_| vec![alias.clone()])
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
        match address(words[0].trim_end_matches(':')) {
            Ok(alias) if words.len() > 1 => {
                table.entry(alias).or_insert_with_key(|alias| targets(alias, words[1..].iter().copied()).into());
            }
            Err(cause) if words[0].contains('@') => return Err(at_line(&cause)),
            // A title, or an alias that leads nowhere, which Postfix passes over too.
            _ => {}
        }
    }
    Ok(table)
}

impl Directory {
    /// What the first source that has this key gives for it.
    pub(crate) async fn look_up(&self, key: &Address) -> Result<Vec<Address>, String> {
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
            Ok(targets(key, found.iter().flat_map(|value| words(value))))
        };
        self.targets.or_ask(key, question).await
    }

    /// Where its mail goes next. Nowhere if it is no alias.
    pub(crate) async fn targets_of(&self, address: &Address, local: Option<&Domain>) -> Result<Vec<Address>, String> {
        let mailbox = address.mailbox();
        let Some((name, domain)) = mailbox.as_str().rsplit_once('@') else { return Ok(Vec::new()) };
        let mut keys = vec![address.clone(), mailbox.clone()];
        keys.dedup();
        let names = keys.iter().filter_map(|key| key.as_str().rsplit_once('@')?.0.parse().ok());
        let alone = Vec::from_iter(names.filter(|_| local.is_some_and(|local| local.as_str() == domain)));
        let mut found = Vec::new();
        for key in keys.into_iter().chain(alone) {
            if found.is_empty() {
                found = self.look_up(&key).await?;
            }
        }
        if let Some(catch_all) = format!("@{domain}").parse().ok().filter(|_| found.is_empty()) {
            found = self.look_up(&catch_all).await?;
            // Sites spare their real users from a catch-all in another of Postfix's tables, which we are not given. So it
            // is followed only for an address that is known to be nobody's.
            let is_for_one = found.first().is_some_and(|target| !target.as_str().starts_with('@'));
            let is_all_listed = self.file.as_ref().is_some_and(|file| file.get().contains(catch_all.as_str()));
            if is_for_one && (!self.config.has_source() || is_all_listed || self.has_mailbox(address).await?) {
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
        ann-sales@a.example bob2@a.example\nnull@a.example /dev/null\nempty@a.example\n\
        info@a.example bob@a.example\n";

    #[tokio::test]
    async fn an_alias_is_the_mailbox_s_that_postfix_would_deliver_it_to_alone() {
        let folder = tempfile::tempdir().unwrap();
        let [aliases_file, file] = ["virtual", "users"].map(|name| folder.path().join(name));
        std::fs::write(&aliases_file, VIRTUAL).unwrap();
        std::fs::write(&file, "di@c.example\nann@old.example\nann@a.example\n").unwrap();
        let alone = Recipients { aliases_file, delimiters: "+-".into(), ..Recipients::default() };
        let directory = Directory::open(&Recipients { file, ..alone.clone() }).unwrap();
        let anyone = "anyone@c.example".parse().unwrap();
        assert_eq!(Directory::open(&alone).unwrap().mailbox_of(&anyone, None).await, Ok(None));
        assert_eq!(directory.sub_address(&"ann-sales@a.example".parse().unwrap()).await, None);
        let local = "a.example".parse().unwrap();
        for (aliases, expected) in [
            ("info@a INFO+x@a sales@a ann@old info@old root@a", Some("ann@a.example")),
            ("anyone@c", Some("cy@c.example")),
            ("ann@a ann+x@a all@a bob@a ping@a root@b cy@c di@c null@a empty@a", None),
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
        for text in ["\n/^info@/ ann@a.example", "\ninfo@@ ann@a.example"] {
            assert!(parse(text).unwrap_err().starts_with("line 2: "), "{text}");
        }
    }
}
