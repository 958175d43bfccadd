//! `lists` and `reputation`.

mod file;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use jiff::Timestamp;
use serde_json::json;
use siftline_console::Index;
use siftline_lists::{Lists, MAX_PATTERNS};
use siftline_records::index::{Posting, Term};
use siftline_records::{Binary, Listed, Record, Reputation, Scope, Sender, Topic, client_network, parse_time};
use siftline_textfile::{decoded, without_comment};

use crate::arguments::{Addition, ListAction, Listing, ReputationAction, Senders};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::lookup;
use crate::terminal::{self, one_line, print};

const MAX_INPUT_BYTES: u64 = 256 << 20;
/// How many expired entries one command takes away.
const MAX_PURGED: usize = 100_000;
/// For more entries or scopes than this, it is quicker to copy the lists than to ask about each.
const MAX_ASKED: usize = 100;

fn stored(config: &Config, is_much: bool) -> Result<Index> {
    if is_much { lookup::copy(config, &[Topic::Lists]) } else { lookup::index(config, &[Topic::Lists]) }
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
    stored: &Lists,
) -> Result<Vec<Listed>> {
    let exact = |text: &str| Some(stored.entry(&format!("{}\n{}", senders.scope(), text.to_lowercase())).ok()??.sender);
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
pub(super) fn read_rows<T>(file: &Path, mut read: impl FnMut(&[&str]) -> Result<T>) -> Result<Vec<T>> {
    let text =
        siftline_textfile::read_text(file, "a list", MAX_INPUT_BYTES).with_context(|| file.display().to_string())?;
    let mut row = |line| read(&Vec::from_iter(decoded(without_comment(line))?.split_whitespace()));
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

fn remove(
    config: &Config,
    topic: Topic,
    entries: &[Listed],
    is_listed: impl Fn(&Listed) -> Result<bool>,
) -> Result<()> {
    for entry @ Listed { scope, sender, .. } in entries {
        let whose = if *scope == Scope::Site { "the site".into() } else { scope.to_string() };
        ensure!(
            is_listed(entry)?,
            "{sender} is not listed for {whose}, so nothing is removed: `siftline {topic}` shows what is"
        );
    }
    write(config, topic, entries.iter().map(Listed::removal))?;
    terminal::note(format_args!("{} removed", entries.len()));
    Ok(())
}

fn expired(index: &Index) -> Result<Vec<Listed>> {
    let now = Timestamp::now();
    let postings = index.walk(Topic::Lists, Term::Expiring.key()).filter_map_ok(|(key, _)| Posting::parse(&key));
    let keys = postings.process_results(|all| {
        Vec::from_iter(all.take_while(|one| one.rank <= Posting::oldest_first(now)).take(MAX_PURGED).map(|one| one.key))
    })?;
    let entries: Vec<_> =
        index.values(Topic::Lists, keys)?.values().map(|value| Listed::decode(value)).try_collect()?;
    Ok(entries.into_iter().filter(|listed| !listed.is_current(now)).collect())
}

fn add(config: &Config, added: &[Listed], word: &str) -> Result<()> {
    let by_scope = added.iter().into_group_map_by(|entry| &entry.scope);
    by_scope.keys().filter(|_| by_scope.len() == 1).for_each(|scope| lookup::note_alias(config, scope));
    let index = stored(config, by_scope.len() > MAX_ASKED)?;
    let lists = lookup::lists(&index);
    for (scope, own) in by_scope {
        let limit =
            scope.max_entries().map_or(format!("the site's list may have at most {MAX_PATTERNS} patterns"), |most| {
                format!("the list of {scope} may have at most {most} entries")
            });
        ensure!(!lists.overflows(scope, &own)?, "{limit}, so nothing is added");
    }
    // The topic keeps its entries for ever, so this is when the expired ones go.
    write(
        config,
        Topic::Lists,
        expired(&index)?.iter().map(Listed::removal).chain(added.iter().map(Listed::to_record)),
    )?;
    terminal::note(format_args!("{} {word}", added.len()));
    Ok(())
}

pub(crate) fn lists(config: &Config, listing: &Listing, action: Option<ListAction>) -> Result<()> {
    let named = |Addition { senders, expires }, allowed| entries(&senders, Some(allowed), expires, &Lists::default());
    let now = Timestamp::now();
    match action {
        None => {
            let index = stored(config, true)?;
            let all = index.walk(Topic::Lists, "").map(|stored| anyhow::Ok(Listed::decode(&stored?.1)?));
            all.process_results(|all| show(all.filter(|listed| listed.is_current(now)), listing))?
        }
        Some(ListAction::Remove(senders)) => {
            let is_much = senders.senders.len() > MAX_ASKED || senders.senders.iter().any(|one| one == "-");
            let lists = lookup::lists(&stored(config, is_much)?);
            let is_listed = |entry: &Listed| Ok(lists.entry(&entry.key())?.is_some_and(|own| own.is_current(now)));
            remove(config, Topic::Lists, &entries(&senders, None, None, &lists)?, is_listed)
        }
        Some(ListAction::Allow(addition)) => add(config, &named(addition, true)?, "allowed"),
        Some(ListAction::Block(addition)) => add(config, &named(addition, false)?, "blocked"),
        Some(ListAction::Load { file }) => add(config, &read_rows(&file, printed_entry)?, "listed"),
    }
}

fn show(entries: impl Iterator<Item = Listed>, listing: &Listing) -> Result<()> {
    print(entries.map(|Listed { scope, sender, allowed, expires, .. }| {
        let list = if allowed { "allow" } else { "block" };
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
    let lists = Lists::default();
    backend::inform(config, &[&lists])?;
    let now = Timestamp::now();
    if let Some(ReputationAction::Clear { clients }) = action {
        let client = |sender| {
            if let Sender::Network(network) = sender { Sender::Network(client_network(network.addr())) } else { sender }
        };
        let entries = clients.into_iter().map(|sender| Listed::new(Scope::Site, client(sender), false));
        let is_listed = |entry: &Listed| {
            let stored = lists.tables().load(Topic::Reputation, entry.key())?;
            Ok(
                matches!(stored, Some(Reputation::Client(_, expires) | Reputation::Warning(_, expires)) if now < expires),
            )
        };
        return remove(config, Topic::Reputation, &entries.collect::<Vec<_>>(), is_listed);
    }
    let mut in_force = Vec::new();
    for stored in lists.tables().walk(Topic::Reputation, "") {
        if let Reputation::Client(network, expires) = Reputation::decode(&stored?.1)?
            && lists.is_disreputable(network.addr(), now)?
            && !config.policy.forwarders.contains(network.addr())
        {
            in_force
                .push(Listed { expires: Some(expires), ..Listed::new(Scope::Site, Sender::Network(network), false) });
        }
    }
    if action.is_none() {
        return show(in_force.into_iter(), listing);
    }
    let dataset = |kind: &str, test_entry: &str| {
        [format!("$DATASET {kind} @"), ":127.0.0.2:$ has lately sent spam".into(), test_entry.into()]
    };
    // RFC 5782 gives each list an entry to test it by.
    let (six, four): (Vec<_>, Vec<_>) =
        in_force.iter().map(|entry| entry.sender.to_string()).partition(|one| one.contains(':'));
    print(
        ["$TTL 60".into()]
            .into_iter()
            .chain(dataset("ip4set", "127.0.0.2"))
            .chain(four)
            .chain(dataset("ip6trie", "0:0:0:0:0:ffff:7f00:2"))
            .chain(six),
    )
}
