//! `lists` and `reputation`.

mod file;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use serde_json::json;
use siftline_lists::{Lists, MAX_ENTRIES};
use siftline_records::{Binary, Listed, Record, Scope, Sender, Topic, client_network, parse_time};
use siftline_textfile::{decoded, without_comment};

use crate::arguments::{Addition, ListAction, Listing, ReputationAction, Senders};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::{self, one_line, print};

const MAX_INPUT_BYTES: u64 = 256 << 20;

/// By key: those in force, and those that have expired.
fn read(config: &Config, topic: Topic) -> Result<[BTreeMap<String, Listed>; 2]> {
    let mut all = <[BTreeMap<_, _>; 2]>::default();
    let now = Timestamp::now();
    backend::scan(config, topic, &mut |_, value| {
        let listed = Listed::decode(value)?;
        all[usize::from(!listed.is_current(now))].insert(listed.key(), listed);
        Ok(())
    })?;
    Ok(all)
}

fn write(config: &Config, topic: Topic, records: impl Iterator<Item = Record>) -> Result<()> {
    Ok(backend::connect(config, Traffic::Feedback)?.link.keep(topic, records.collect())?)
}

/// One that cannot be read refuses them all.
/// A text that spells one of `stored` is that one, even if it could no longer be added so.
fn entries(
    senders: &Senders,
    allowed: Option<bool>,
    expires: Option<Timestamp>,
    stored: &BTreeMap<String, Listed>,
) -> Result<Vec<Listed>> {
    let exact = |text: &str| Some(stored.get(&format!("{}\n{}", senders.scope(), text.to_lowercase()))?.sender.clone());
    let mut parsed = Vec::new();
    for argument in &senders.senders {
        if argument != "-" {
            parsed.extend(exact(argument).map_or_else(|| Sender::typed_list(argument), |sender| Ok(vec![sender]))?);
            continue;
        }
        let text = siftline_textfile::read_text(Path::new("-"), "a list", MAX_INPUT_BYTES).context("standard input")?;
        parsed.extend(file::read(&text, allowed, exact).context("standard input")?);
    }
    ensure!(!parsed.is_empty(), "standard input names no sender");
    let allowed = allowed == Some(true);
    Ok(parsed.into_iter().map(|sender| Listed { expires, ..Listed::new(senders.scope(), sender, allowed) }).collect())
}

/// Reads each line's words. Blank lines and comments are passed over, and a line that cannot be read refuses them all.
pub(super) fn read_rows<T>(file: &Path, read: impl Fn(&[&str]) -> Result<T>) -> Result<Vec<T>> {
    let text =
        siftline_textfile::read_text(file, "a list", MAX_INPUT_BYTES).with_context(|| file.display().to_string())?;
    let row = |line| read(&Vec::from_iter(decoded(without_comment(line))?.split_whitespace()));
    let rows = siftline_textfile::lines(&text);
    rows.map(|(number, line)| row(line).with_context(|| format!("{}: line {number}", file.display()))).collect()
}

fn printed_entry(words: &[&str]) -> Result<Listed> {
    let [list, sender, scope, expires] = words else { anyhow::bail!("expected allow|block SENDER WHOSE EXPIRY") };
    let allowed = list.eq_ignore_ascii_case("allow");
    ensure!(allowed || list.eq_ignore_ascii_case("block"), "{list:?} is neither allow nor block");
    let expires = (!expires.eq_ignore_ascii_case("never")).then(|| parse_time(expires)).transpose()?;
    Ok(Listed { expires, ..Listed::new(scope.parse()?, sender.parse()?, allowed) })
}

fn remove(config: &Config, topic: Topic, entries: &[Listed]) -> Result<()> {
    let [current, _] = read(config, topic)?;
    if let Some(Listed { scope, sender, .. }) = entries.iter().find(|entry| !current.contains_key(&entry.key())) {
        let whose = if *scope == Scope::Site { "the site".into() } else { scope.to_string() };
        anyhow::bail!("{sender} is not listed for {whose}, so nothing is removed: `siftline {topic}` shows what is");
    }
    write(config, topic, entries.iter().map(Listed::removal))?;
    terminal::note(format_args!("{} removed", entries.len()));
    Ok(())
}

pub(crate) fn lists(config: &Config, listing: &Listing, action: Option<ListAction>) -> Result<()> {
    let named = |Addition { senders, expires }, allowed| entries(&senders, Some(allowed), expires, &BTreeMap::new());
    let (added, word) = match action {
        None => return show(read(config, Topic::Lists)?[0].values(), listing),
        Some(ListAction::Remove(senders)) => {
            let [current, _] = read(config, Topic::Lists)?;
            return remove(config, Topic::Lists, &entries(&senders, None, None, &current)?);
        }
        Some(ListAction::Allow(addition)) => (named(addition, true)?, "allowed"),
        Some(ListAction::Block(addition)) => (named(addition, false)?, "blocked"),
        Some(ListAction::Load { file }) => (read_rows(&file, printed_entry)?, "listed"),
    };
    let [current, expired] = read(config, Topic::Lists)?;
    let new = added.iter().filter(|entry| !current.contains_key(&entry.key())).count();
    ensure!(current.len() + new <= MAX_ENTRIES, "the lists may have at most {MAX_ENTRIES} entries");
    // The topic keeps its entries for ever, so this is when the expired ones go.
    write(config, Topic::Lists, expired.values().map(Listed::removal).chain(added.iter().map(Listed::to_record)))?;
    terminal::note(format_args!("{} {word}", added.len()));
    Ok(())
}

fn show<'a>(entries: impl Iterator<Item = &'a Listed>, listing: &Listing) -> Result<()> {
    print(entries.map(|Listed { scope, sender, allowed, expires, .. }| {
        let list = if *allowed { "allow" } else { "block" };
        match listing.json {
            true => json!({"list": list, "sender": sender.to_string(), "for": scope.to_string(), "expires": expires})
                .to_string(),
            false => one_line(format_args!(
                "{list} {sender} {scope} {}",
                expires.map_or("never".into(), |time| format!("{time:.0}"))
            )),
        }
    }))
}

pub(crate) fn reputation(config: &Config, listing: &Listing, action: Option<ReputationAction>) -> Result<()> {
    if let Some(ReputationAction::Clear { clients }) = action {
        let client = |sender| {
            if let Sender::Network(network) = sender { Sender::Network(client_network(network.addr())) } else { sender }
        };
        let entries = clients.into_iter().map(|sender| Listed::new(Scope::Site, client(sender), false));
        return remove(config, Topic::Reputation, &entries.collect::<Vec<_>>());
    }
    let lists = Lists::default();
    let [current, _] = read(config, Topic::Reputation)?;
    let now = Timestamp::now();
    backend::inform(config, &[&lists])?;
    let in_force = |is_wanted: fn(bool) -> bool| {
        let lists = &lists;
        let forwarders = &config.policy.forwarders;
        current.values().filter(move |entry| {
            let Sender::Network(network) = entry.sender else { return false };
            is_wanted(network.addr().is_ipv4())
                && lists.is_disreputable(network.addr(), now)
                && !forwarders.contains(network.addr())
        })
    };
    if action.is_none() {
        return show(in_force(|_| true), listing);
    }
    let dataset = |kind: &str, test_entry: &str| {
        [format!("$DATASET {kind} @"), ":127.0.0.2:$ has lately sent spam".into(), test_entry.into()]
    };
    // RFC 5782 gives each list an entry to test it by.
    let [four, six] = [in_force(|is_four| is_four), in_force(|is_four| !is_four)]
        .map(|entries| entries.map(|entry| entry.sender.to_string()));
    print(
        ["$TTL 60".into()]
            .into_iter()
            .chain(dataset("ip4set", "127.0.0.2"))
            .chain(four)
            .chain(dataset("ip6trie", "0:0:0:0:0:ffff:7f00:2"))
            .chain(six),
    )
}
