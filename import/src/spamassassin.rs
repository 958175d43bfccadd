//! SpamAssassin's `.cf` files, and its users' `user_prefs`.

mod directives;
mod dns_lists;
mod replace_tags;
mod rules;

use std::path::{Path, PathBuf};

use siftline_records::{Address, Scope};

use self::directives::{Directive, Reader};
use self::rules::Rules;
use crate::source::{self, Line};
use crate::{Imported, NOT_CARRIED_OVER};

/// How far below a given folder users' files are looked for.
const MAX_DEPTH: usize = 4;
const USER_FILE: &str = "user_prefs";

/// SpamAssassin only gives a blocked sender points. An entry for the envelope would have their mail refused at RCPT.
fn listed_sender(glob: &str, allowed: bool) -> Result<String, String> {
    match (glob.contains(['*', '?']), glob.contains('@')) {
        (true, _) | (_, true) if !allowed => Ok(format!("author:{glob}")),
        (true, _) => Ok(format!("pattern:{glob}")),
        (false, true) => Ok(glob.to_owned()),
        (false, false) => Err(format!("{glob:?} matches no address in SpamAssassin either")),
    }
}

/// Where a sender is both allowed and blocked, the block stands.
fn add_entry(imported: &mut Imported, line: &Line, scope: &Scope, glob: &str, allowed: bool) -> Result<(), String> {
    imported.list(scope, &listed_sender(glob, allowed)?, allowed)?;
    let key = |allowed| Some((scope.clone(), listed_sender(glob, allowed).ok()?.parse().ok()?));
    if let Some((allowing, blocking)) = key(true).zip(key(false))
        && imported.lists.contains_key(&blocking)
    {
        imported.lists.remove(&allowing);
    }
    if !allowed {
        imported
            .leave(&line.at(0), "blocklist_from: its entries are compared with From, and not with the envelope sender");
    }
    Ok(())
}

fn change_lists(imported: &mut Imported, scope: &Scope, directive: &Directive) {
    let name = &directive.name;
    let allowed = name.contains("welcomelist");
    for glob in directive.value.split([' ', '\t', ',']).filter(|glob| !glob.is_empty()) {
        imported.attempt(&directive.line, name, |imported| {
            let sender = listed_sender(glob, allowed)?;
            if !name.starts_with("un") {
                return add_entry(imported, &directive.line, scope, glob, allowed);
            }
            let key = (scope.clone(), sender.parse().map_err(|_| "that is not an address")?);
            let removed = (imported.lists.get(&key) == Some(&allowed)).then(|| imported.lists.remove(&key));
            removed.map(drop).ok_or_else(|| format!("{glob} is not in this same list"))
        });
    }
}

/// A tag's own points, such as `(_SCORE_)`, are left out of it.
fn set_subject_tag(imported: &mut Imported, Directive { line, value, .. }: &Directive) -> Result<(), String> {
    let (field, tag) = value.split_once(char::is_whitespace).unwrap_or((value, ""));
    if !field.eq_ignore_ascii_case("subject") {
        return Err("Siftline tags only the subject".into());
    }
    let templates = ["(_SCORE_)", "_SCORE_", "(_HITS_)", "_HITS_", "/_REQD_", "_REQD_"];
    let plain = templates.iter().fold(tag.to_owned(), |tag, template| tag.replace(template, ""));
    if plain != tag {
        imported.leave(line, "rewrite_header: the tag is carried over without the score in it");
    }
    imported.set_subject_tag(&plain)
}

fn setting(imported: &mut Imported, scope: &Scope, directive: &Directive) -> Result<(), String> {
    let Directive { name, value, .. } = directive;
    match &**name {
        "required_score" | "required_hits" => {
            imported.set_threshold(scope, "mark_from", Some(value.parse().map_err(|_| "that is not a number")?))
        }
        "welcomelist_from" | "blocklist_from" | "unwelcomelist_from" | "unblocklist_from" => {
            change_lists(imported, scope, directive);
            Ok(())
        }
        _ if name.contains("welcomelist_from") || name.contains("welcomelist_auth") => {
            Err("it allows a sender only on a condition, which an entry in Siftline's lists cannot have".into())
        }
        _ if *scope != Scope::Site => Err("a user of Siftline has only lists and thresholds of this kind".into()),
        "rewrite_header" => set_subject_tag(imported, directive),
        "trusted_networks" | "internal_networks" => imported.trust(value.split_whitespace()),
        // Siftline has one list for both.
        "clear_trusted_networks" | "clear_internal_networks" => {
            imported.trust_nobody();
            Err("every network before it is left out of policy.forwarders, trusted and internal alike".into())
        }
        _ if name.contains("bayes") => Err("Siftline has a model of its own: train it with `siftline train`".into()),
        _ if name.starts_with("pyzor") || name == "use_pyzor" => Err("set pyzor.server to ask Pyzor".into()),
        "add_header" | "remove_header" | "clear_headers" => Err("choose the fields in [headers]".into()),
        "dns_server" | "rbl_timeout" => Err("see [dns]".into()),
        "ok_languages" | "ok_locales" => Err("see content.scripts".into()),
        _ => Err(NOT_CARRIED_OVER.into()),
    }
}

fn user_files(folder: &Path, depth: usize) -> Vec<PathBuf> {
    let inner = |path: PathBuf| match path.is_dir() && depth < MAX_DEPTH {
        true => user_files(&path, depth + 1),
        false => Vec::from_iter(path.ends_with(USER_FILE).then_some(path)),
    };
    source::entries(folder).unwrap_or_default().into_iter().flat_map(inner).collect()
}

/// By the folders that it is in: `ann@example.org`, or `example.org/ann`.
fn owner(file: &Path) -> Option<Address> {
    let folders = file.iter().rev().skip(1).filter_map(|name| name.to_str());
    let folders: Vec<_> = folders.filter(|name| !name.ends_with("spamassassin")).take(2).collect();
    match folders[..] {
        [address, ..] if address.contains('@') => Address::qualified(address).ok(),
        [user, domain] if domain.trim_matches('.').contains('.') => {
            Address::qualified(&format!("{user}@{domain}")).ok()
        }
        _ => None,
    }
}

fn import_user(imported: &mut Imported, file: &Path) -> Result<(), String> {
    let Some(user) = owner(file) else {
        let reason = "whose file this is is not known: put it in a folder that is named for its user's address";
        imported.leave(&Line::first_of(file), reason);
        return Ok(());
    };
    for directive in Reader::default().read(&[file.to_owned()], imported)? {
        imported.attempt(&directive.line, &directive.name, |imported| {
            setting(imported, &Scope::User(user.mailbox()), &directive)
        });
    }
    Ok(())
}

pub fn import(paths: &[PathBuf]) -> Result<Imported, String> {
    let mut imported = Imported::new("spamassassin");
    let mut files = Vec::new();
    let mut of_users = Vec::new();
    for path in paths {
        if path.is_dir() {
            files.extend(source::entries(path)?.into_iter().filter(|file| source::has_extension(file, &["pre", "cf"])));
            of_users.extend(user_files(path, 0));
        } else {
            if path.ends_with(USER_FILE) && owner(path).is_some() { &mut of_users } else { &mut files }
                .push(path.clone());
        }
    }
    if files.is_empty() && of_users.is_empty() {
        return Err(format!("{} has no .cf file, and no {USER_FILE}", paths[0].display()));
    }
    // They load the plugins that the others ask about.
    files.sort_by_key(|file| !source::has_extension(file, &["pre"]));
    let mut rules = Rules::default();
    for directive in Reader::default().read(&files, &mut imported)? {
        imported.attempt(&directive.line, &directive.name, |imported| {
            rules.take(&directive).unwrap_or_else(|| setting(imported, &Scope::Site, &directive))
        });
    }
    rules.finish(&mut imported);
    of_users.iter().try_for_each(|file| import_user(&mut imported, file))?;
    Ok(imported)
}
