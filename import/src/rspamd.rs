//! Rspamd's settings, its own defaults among them.

mod dns_lists;
mod dump;
mod multimap;
mod signing;
mod thresholds;

use std::path::PathBuf;

use siftline_records::Scope;

use self::dump::{Dump, Entry};
use crate::imported::network;
use crate::source::Line;
use crate::{Imported, NOT_CARRIED_OVER};

/// They say how Rspamd runs, and nothing of what becomes of mail.
const PLUMBING: [&str; 8] =
    ["logging", "lua", "metric", "modules", "redis", "worker", "history_redis", "rspamd_update"];

/// Rspamd signs their mail, which Siftline does only for `policy.networks`.
fn set_networks(imported: &mut Imported, dump: &Dump, place: &Line, networks: Entry) -> Result<(), String> {
    let lines = dump.map(place, networks)?;
    let texts = || lines.iter().flat_map(|(_, text)| text.split([',', ' '])).filter(|text| !text.is_empty());
    imported.trust(texts())?;
    if imported.has_keys()
        && dump.root().get("dkim_signing").and_then(|module| module.flag("sign_local")) != Some(false)
    {
        let remark = "to be signed for, they are in policy.networks, which also spares them the checks at RCPT";
        imported.leave(place, format!("{}: {remark}", networks.key));
        for text in ["127.0.0.0/8", "::1"].into_iter().chain(texts()) {
            imported.add("policy.networks", network(text)?.to_string());
        }
    }
    Ok(())
}

/// What Siftline has in place of a module that is not carried over.
fn counterpart(module: &str) -> &'static str {
    match module {
        "antivirus" => "set clamd.address to scan for viruses",
        "arc" => "Siftline checks seals. Set signing.seal_as to seal mail",
        "classifier" | "neural" => "Siftline has a model of its own: train it with `siftline train`",
        "external_relay" => "name the relays in policy.forwarders",
        "fuzzy_check" => "Siftline finds campaigns by itself, and can ask Pyzor: see [pyzor]",
        "greylist" => "see [greylist]",
        "group" | "symbols" => "only the scores of multimaps and DNS lists are carried over",
        "milter_headers" => "choose the fields in [headers]",
        "mime_types" => "it gives points for files, where content.blocked_types would stop them",
        "ratelimit" => "see [rates]",
        "regexp" | "composites" | "spamassassin" | "trie" => "write such rules in rules.toml",
        "replies" => "Siftline knows replies by itself: see [history]",
        "reputation" => "see [reputation]",
        "spamtrap" => "name the traps in automatic.traps",
        "whitelist" => "it allows senders only on a condition, which an entry in Siftline's lists cannot have",
        _ => NOT_CARRIED_OVER,
    }
}

fn take(imported: &mut Imported, dump: &Dump, module: Entry) {
    let place = &Line::of_section(module.key);
    match module.key {
        "actions" => thresholds::import_actions(imported, place, &Scope::Site, module),
        "settings" => thresholds::import_settings(imported, place, module),
        "rbl" => dns_lists::import(imported, dump, place, module),
        "dkim_signing" => signing::import(imported, dump, place, module),
        "multimap" => {
            for map in module.entries().filter(|map| map.key != "enabled") {
                imported.attempt(place, map.key, |imported| multimap::import(imported, dump, place, map));
            }
        }
        "options" => {
            for networks in ["local_addrs", "local_networks"].into_iter().filter_map(|key| module.get(key)) {
                imported.attempt(place, networks.key, |imported| set_networks(imported, dump, place, networks));
            }
            imported.leave(place, "only local_addrs is carried over");
        }
        "spf" | "dkim" | "dmarc" => {
            imported.set("authentication.enabled", true);
            imported.leave(place, "Siftline makes this check, with the points in [authentication]");
        }
        name if PLUMBING.contains(&name) || module.entries().next().is_none() => {}
        name => imported.leave(place, counterpart(name)),
    }
}

pub fn import(paths: &[PathBuf]) -> Result<Imported, String> {
    let [path] = paths else { return Err("give one path: Rspamd's folder, or a saved dump of its settings".into()) };
    let dump = Dump::read(path)?;
    let mut imported = Imported::new("rspamd");
    // A dump leaves out an action that is turned off.
    imported.set_threshold(&Scope::Site, "mark_from", None)?;
    // Users' thresholds fall back on the site's, and what local networks need depends on the keys.
    let mut modules = Vec::from_iter(dump.root().entries().filter(|module| !module.is_off()));
    modules.sort_by_key(|module| (module.key != "actions", module.key == "options"));
    modules.into_iter().for_each(|module| take(&mut imported, &dump, module));
    // Rspamd's fields do not say from which score it marks mail.
    if let Some(points) = imported.threshold("mark_from") {
        imported.set("old_filter.threshold", points);
    }
    Ok(imported)
}
