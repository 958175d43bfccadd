//! Rspamd's `rbl`.

use super::dump::{Dump, Entry};
use crate::Imported;
use crate::imported::Answers;
use crate::source::Line;

const CHECKS: [&str; 9] = ["from", "urls", "received", "emails", "replyto", "dkim", "helo", "rdns", "content_urls"];

fn add(imported: &mut Imported, dump: &Dump, place: &Line, list: Entry) -> Result<(), String> {
    let zone = list.text("rbl").ok_or("it names no zone")?;
    let asks = |check: &&str| list.texts_of("checks").contains(check) || list.flag(check) == Some(true);
    let mut checks = Vec::from_iter(CHECKS.into_iter().filter(asks).chain(list.get("selector").map(|_| "selector")));
    let is_plain = list.get("hash").is_none() && list.flag("resolve_ip") != Some(true);
    let kind = match checks.first() {
        Some(&"from") | None if is_plain => "block",
        Some(&"urls") if is_plain => "links",
        _ => return Err("Siftline asks lists only about clients and links' domains".into()),
    };
    checks.drain(..checks.len().min(1));
    if !checks.is_empty() {
        imported.leave(place, format!("{}: Siftline does not ask it about: {}", list.key, checks.join(", ")));
    }
    let prefix = list.get("symbols_prefixes").and_then(|prefixes| prefixes.text("from")).unwrap_or("RBL");
    let mut add = |symbol: &str, answers: Result<Answers, String>| {
        let score = dump.score(symbol).or_else(|| dump.score(&format!("{prefix}_{symbol}"))).unwrap_or_default();
        imported.attempt(place, symbol, |imported| imported.add_dns_list(symbol, zone, kind, answers?, score));
    };
    let [codes, bits] =
        ["returncodes", "returnbits"].map(|key| Vec::from_iter(list.get(key).into_iter().flat_map(Entry::entries)));
    for entry in &codes {
        add(entry.key, Ok(Answers { codes: entry.texts().into_iter().map(str::to_owned).collect(), bits: 0 }));
    }
    for entry in &bits {
        let bits = entry
            .number()
            .and_then(|bits| u8::try_from(bits as i64).ok())
            .ok_or("its bits are not all in the last byte".into());
        add(entry.key, bits.map(|bits| Answers { codes: Vec::new(), bits }));
    }
    if codes.is_empty() && bits.is_empty() {
        add(list.text("symbol").unwrap_or(list.key), Ok(Answers::default()));
    }
    Ok(())
}

pub(super) fn import(imported: &mut Imported, dump: &Dump, place: &Line, module: Entry) {
    let lists = ["rbls", "rules"].into_iter().filter_map(|key| module.get(key)).flat_map(Entry::entries);
    for list in lists.filter(|list| !list.is_off()) {
        imported.attempt(place, list.key, |imported| add(imported, dump, place, list));
    }
}
