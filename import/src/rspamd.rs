//! Rspamd's `local.d` and `override.d`, and its own thresholds and DNS lists.

mod files;
mod multimap;
mod ucl;

use std::path::PathBuf;

use siftline_records::Scope;

use self::files::Files;
use self::ucl::Entry;
use crate::Imported;
use crate::imported::Answers;
use crate::source;

const NO_SUCH_SETTING: &str = "Siftline has no such setting";

fn set_action(imported: &mut Imported, scope: &Scope, actions: &Entry, entry: &Entry) -> Result<(), String> {
    let points = |entry: &Entry| entry.texts().pop().or(entry.text("score")).and_then(|text| text.parse::<f64>().ok());
    let name = |entry: &Entry| entry.key.replace(' ', "_");
    let marks = || actions.entries().iter().filter(|one| ["add_header", "rewrite_subject"].contains(&&*name(one)));
    let tags = || *scope == Scope::Site && marks().any(|one| name(one) == "rewrite_subject" && points(one).is_some());
    match &*name(entry) {
        "add_header" | "rewrite_subject" | "quarantine" | "reject"
            if points(entry).is_none() && entry.texts() != ["null"] =>
        {
            Err("its score is neither a number nor null".into())
        }
        "add_header" | "rewrite_subject" => {
            if tags() && actions.get("subject").is_none() {
                imported.set_subject_tag("*** SPAM ***")?;
            }
            imported.set_threshold(scope, "mark_from", marks().filter_map(points).reduce(f64::min))
        }
        "quarantine" => imported.set_threshold(scope, "quarantine_from", points(entry)),
        "reject" => imported.set_threshold(scope, "refuse_from", points(entry)),
        "subject" if tags() => match entry.texts().concat().trim().strip_suffix("%s") {
            Some(tag) if !tag.contains('%') => imported.set_subject_tag(tag),
            _ => Err("Siftline's tag is a fixed text before the subject".into()),
        },
        "greylist" => Err("Siftline greylists by the envelope, and not by the score: see [greylist]".into()),
        _ => Err(NO_SUCH_SETTING.into()),
    }
}

fn add_dns_lists(imported: &mut Imported, files: &Files, list: &Entry) -> Result<(), String> {
    if list.flag("enabled") == Some(false) || list.flag("disabled") == Some(true) {
        return Err("it is turned off".into());
    }
    let checks = list.texts_of("checks");
    let asks = |check| checks.contains(&check) || list.flag(check) == Some(true);
    let kind = match () {
        () if list.get("hash").is_some() || list.get("selector").is_some() || list.flag("resolve_ip") == Some(true) => {
            None
        }
        () if asks("urls") => Some("links"),
        () => (asks("from") || checks.is_empty() && !asks("received") && !asks("emails")).then_some("block"),
    };
    let asked = (
        list.text("rbl").ok_or("it names no zone")?,
        kind.ok_or("Siftline asks lists only about clients and links' domains")?,
    );
    let mut add = |entry: &Entry, symbol: &str, answers: Result<Answers, String>| {
        let score = files.score(symbol).or_else(|| files.score(&format!("RBL_{symbol}"))).unwrap_or_default();
        imported.attempt(&entry.line, symbol, |imported| imported.add_dns_list(symbol, asked, answers?, score));
    };
    let [codes, bits] = ["returncodes", "returnbits"].map(|key| list.get(key).map_or(&[][..], Entry::entries));
    for entry in codes {
        add(entry, &entry.key, Ok(Answers { codes: entry.texts().into_iter().map(str::to_owned).collect(), bits: 0 }));
    }
    for entry in bits {
        let bits = entry.texts().concat().parse().map_err(|_| "its bits are not all in the last byte".into());
        add(entry, &entry.key, bits.map(|bits| Answers { codes: Vec::new(), bits }));
    }
    if codes.is_empty() && bits.is_empty() {
        add(list, list.text("symbol").unwrap_or(&list.key), Ok(Answers::default()));
    }
    Ok(())
}

/// Every key that there is a file for, where a path has `$domain` in it.
fn add_keys_by_path(imported: &mut Imported, files: &Files, module: &Entry, path: &str) -> Result<(), String> {
    let selector = module.text("selector").unwrap_or("dkim");
    let path = files.path(&path.replace("$selector", selector));
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (before, after) =
        name.split_once("$domain").ok_or("it is one key for any domain, and Siftline needs each named")?;
    for file in source::entries(&path.with_file_name(""))? {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let domain = name.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
        if let Some(domain) =
            domain.filter(|domain| module.get("domain").is_none_or(|named| named.get(domain).is_none()))
        {
            imported.add_key(domain, selector, &file)?;
        }
    }
    Ok(())
}

fn add_keys(imported: &mut Imported, files: &Files, module: &Entry, domain: &Entry) -> Result<(), String> {
    for key in domain.get("selectors").map_or(std::slice::from_ref(domain), Entry::entries) {
        let selector = key.text("selector").or(module.text("selector")).unwrap_or("dkim");
        let path = key.text("path").or(module.text("path")).ok_or("it names no file")?;
        imported.add_key(
            &domain.key,
            selector,
            &files.path(&path.replace("$domain", &domain.key).replace("$selector", selector)),
        )?;
    }
    Ok(())
}

/// One of `settings.conf`, if it is for some recipients whoever writes to them.
fn set_for_users(imported: &mut Imported, settings: &Entry) -> Result<(), String> {
    if let Some(other) = settings.entries().iter().find(|one| !["rcpt", "apply", "priority", "id"].contains(&&*one.key))
    {
        return Err(format!("Siftline's preferences go by the recipient alone, and have no {}", other.key));
    }
    let scope = |text: &str| text.parse::<Scope>().ok().filter(|scope| *scope != Scope::Site && !text.starts_with('/'));
    let scopes: Option<Vec<_>> = settings.texts_of("rcpt").into_iter().map(scope).collect();
    let scopes = scopes.filter(|scopes| !scopes.is_empty()).ok_or("its rcpt must be addresses and domains")?;
    let applied =
        settings.get("apply").map(|apply| apply.get("default").unwrap_or(apply)).ok_or("it applies nothing")?;
    for entry in applied.entries() {
        if entry.key != "actions" {
            imported.leave(&entry.line, format!("{}: a user of Siftline has only thresholds of this kind", entry.key));
            continue;
        }
        for (scope, action) in scopes.iter().flat_map(|scope| entry.entries().iter().map(move |action| (scope, action)))
        {
            imported.attempt(&action.line, &action.key, |imported| set_action(imported, scope, entry, action));
        }
    }
    Ok(())
}

fn take(imported: &mut Imported, files: &Files, module: &Entry, entry: &Entry) -> Result<(), String> {
    let each = |imported: &mut Imported, work: &dyn Fn(&mut Imported, &Entry) -> Result<(), String>| {
        entry
            .entries()
            .iter()
            .for_each(|inner| imported.attempt(&inner.line, &inner.key, |imported| work(imported, inner)));
        Ok(())
    };
    match (&*module.key, &*entry.key) {
        _ if module.flag("enabled") == Some(false) => Err("its module is turned off".into()),
        (_, key) if key.starts_with('.') => Err("included files are not read".into()),
        ("actions", _) => set_action(imported, &Scope::Site, module, entry),
        ("options", "local_addrs" | "local_networks") => {
            let lines = files.map(entry)?;
            imported.trust(lines.iter().flat_map(|(_, text)| text.split([',', ' '])).filter(|text| !text.is_empty()))
        }
        ("multimap", _) => multimap::import(imported, files, entry),
        ("rbl", "rbls" | "rules") => each(imported, &|imported, list| add_dns_lists(imported, files, list)),
        ("settings", _) => set_for_users(imported, entry),
        ("dkim_signing", "domain") => each(imported, &|imported, domain| add_keys(imported, files, module, domain)),
        ("dkim_signing", "path") => add_keys_by_path(imported, files, module, &entry.texts().concat()),
        ("dkim_signing", "selector") if module.get("path").is_none() && module.get("domain").is_none() => {
            Err("no path is given, and Rspamd's own folder of keys is not searched: name each key in signing.keys"
                .into())
        }
        ("dkim_signing", "selector" | "enabled") => Ok(()),
        ("dkim_signing", "allow_username_mismatch") => {
            imported.set("signing.any_account", module.flag(&entry.key) == Some(true));
            Ok(())
        }
        ("arc", _) => Err("set signing.seal_as to seal mail".into()),
        ("whitelist", _) => {
            Err("it allows senders only on a condition, which an entry in Siftline's lists cannot have".into())
        }
        ("antivirus", _) => Err("set clamd.address to scan for viruses".into()),
        ("mime_types", _) => Err("it gives points for files, where content.blocked_types would stop them".into()),
        (name, _) if files::is_of_scores(name) => {
            Err("only the scores of multimaps and DNS lists are carried over".into())
        }
        _ => Err(NO_SUCH_SETTING.into()),
    }
}

pub fn import(paths: &[PathBuf]) -> Result<Imported, String> {
    let mut imported = Imported::new("rspamd");
    let mut files = Files::default();
    paths.iter().try_for_each(|path| files.read(path, &mut imported))?;
    if files.modules.is_empty() {
        return Err(format!("{} has no file of Rspamd's", paths[0].display()));
    }
    for module in files.modules.values() {
        for entry in module.entries() {
            imported.attempt(&entry.line, &entry.key, |imported| take(imported, &files, module, entry));
        }
    }
    // Rspamd's fields do not say from which score it marks mail.
    if let Some(points) = imported.threshold("mark_from") {
        imported.set("old_filter.threshold", points);
    }
    Ok(imported)
}
