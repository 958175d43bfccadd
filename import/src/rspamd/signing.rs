//! Rspamd's `dkim_signing`.

use super::dump::{Dump, Entry};
use crate::source::{self, Line};
use crate::{Imported, NOT_CARRIED_OVER};

const USUAL_PATH: &str = "/var/lib/rspamd/dkim/$domain.$selector.key";
const USUAL_SELECTOR: &str = "dkim";

/// Every key that there is a file for, where a path has `$domain` in it.
fn add_keys_by_path(imported: &mut Imported, dump: &Dump, module: Entry) -> Result<(), String> {
    let selector = module.text("selector").unwrap_or(USUAL_SELECTOR);
    let path = dump.path(&module.text("path").unwrap_or(USUAL_PATH).replace("$selector", selector));
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (before, after) =
        name.split_once("$domain").ok_or("it is one key for any domain, and Siftline needs each named")?;
    let folder = path.with_file_name("");
    if module.get("path").is_none() && selector == USUAL_SELECTOR && !folder.exists() {
        return Ok(());
    }
    for file in source::entries(&folder)? {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let domain = name.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
        if let Some(domain) = domain.filter(|domain| module.get("domain").and_then(|named| named.get(domain)).is_none())
        {
            imported.add_key(domain, selector, &file)?;
        }
    }
    Ok(())
}

fn add_keys(imported: &mut Imported, dump: &Dump, module: Entry, domain: Entry) -> Result<(), String> {
    for key in domain.get("selectors").unwrap_or(domain).items() {
        let selector = key.text("selector").or(module.text("selector")).unwrap_or(USUAL_SELECTOR);
        let path = key.text("path").or(module.text("path")).unwrap_or(USUAL_PATH);
        let path = dump.path(&path.replace("$domain", domain.key).replace("$selector", selector));
        imported.add_key(domain.key, selector, &path)?;
    }
    Ok(())
}

pub(super) fn import(imported: &mut Imported, dump: &Dump, place: &Line, module: Entry) {
    if module.flag("try_fallback") != Some(false) {
        imported.attempt(place, "path", |imported| add_keys_by_path(imported, dump, module));
    }
    for entry in module.entries() {
        let is_on = module.flag(entry.key);
        match entry.key {
            "domain" => entry.entries().for_each(|domain| {
                imported.attempt(place, domain.key, |imported| add_keys(imported, dump, module, domain));
            }),
            "allow_username_mismatch" if is_on == Some(true) => imported.set("signing.any_account", true),
            "sign_networks" if entry.texts().iter().all(|network| network.starts_with("127.")) => {}
            "sign_networks" => imported.leave(place, "sign_networks: to sign their mail, add them to policy.networks"),
            "sign_authenticated" if is_on == Some(false) => imported
                .leave(place, "sign_authenticated: Siftline signs its users' mail, if it has their domain's key"),
            // Siftline does the same, or has taken them into account.
            "use_domain" if entry.texts() == ["header"] => {}
            "allow_envfrom_empty"
            | "enabled"
            | "key_prefix"
            | "path"
            | "selector"
            | "sign_authenticated"
            | "sign_local"
            | "symbol"
            | "try_fallback"
            | "use_esld" => {}
            _ if is_on == Some(false) => {}
            other => imported.leave(place, format!("{other}: {NOT_CARRIED_OVER}")),
        }
    }
}
