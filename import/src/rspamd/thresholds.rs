//! Rspamd's `actions`, and those that its `settings` give some recipients.

use std::cmp::Reverse;

use siftline_records::Scope;

use super::dump::Entry;
use crate::source::Line;
use crate::{Imported, NOT_CARRIED_OVER};

fn set_action(imported: &mut Imported, scope: &Scope, actions: Entry, entry: Entry) -> Result<(), String> {
    let points = |entry: Entry| entry.get("score").unwrap_or(entry).number();
    let name = |entry: &Entry| entry.key.replace(' ', "_");
    let marks = || actions.entries().filter(|one| ["add_header", "rewrite_subject"].contains(&&*name(one)));
    let tags = || *scope == Scope::Site && marks().any(|one| name(&one) == "rewrite_subject" && points(one).is_some());
    match &*name(&entry) {
        "add_header" | "rewrite_subject" | "quarantine" | "reject"
            if points(entry).is_none() && entry.value.is_string() =>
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
        _ => Err(NOT_CARRIED_OVER.into()),
    }
}

pub(super) fn import_actions(imported: &mut Imported, place: &Line, scope: &Scope, actions: Entry) {
    for action in actions.entries() {
        imported.attempt(place, action.key, |imported| set_action(imported, scope, actions, action));
    }
}

fn recipients(rule: Entry) -> Result<Vec<Scope>, String> {
    if let Some(other) = rule.entries().find(|one| !["rcpt", "apply", "priority", "id"].contains(&one.key)) {
        return Err(format!("Siftline's preferences go by the recipient alone, and have no {}", other.key));
    }
    let scope = |text: &str| text.parse::<Scope>().ok().filter(|scope| *scope != Scope::Site && !text.starts_with('/'));
    let scopes: Option<Vec<_>> = rule.texts_of("rcpt").into_iter().map(scope).collect();
    scopes.filter(|scopes| !scopes.is_empty()).ok_or("its rcpt must be addresses and domains".into())
}

fn priority(rule: &Entry) -> i64 {
    match rule.text("priority").map(str::to_ascii_lowercase).as_deref() {
        Some("high") => 3,
        Some("medium") => 2,
        _ => rule.get("priority").and_then(Entry::number).map_or(1, |number| number as i64),
    }
}

/// Rspamd applies one rule to a message: the first that matches, by priority and then by name.
pub(super) fn import_settings(imported: &mut Imported, place: &Line, module: Entry) {
    let mut rules = Vec::from_iter(module.entries().filter(|rule| rule.key != "enabled"));
    rules.sort_by_key(|rule| (Reverse(priority(rule)), rule.key));
    let mut taken = Vec::<(Scope, &str)>::new();
    for rule in rules {
        imported.attempt(place, rule.key, |imported| {
            let scopes = recipients(rule)?;
            let apply = rule.get("apply").ok_or("it applies nothing")?;
            let apply = apply.get("default").unwrap_or(apply);
            for other in apply.entries().filter(|entry| entry.key != "actions") {
                imported.leave(
                    place,
                    format!("{}: {}: a user of Siftline has only thresholds of this kind", rule.key, other.key),
                );
            }
            for scope in scopes {
                let covers = |earlier: &Scope| {
                    *earlier == scope
                        || matches!(&scope, Scope::User(user) if Scope::of(Some(user)).any(|own| own == *earlier))
                };
                if let Some((_, name)) = taken.iter().find(|(earlier, name)| covers(earlier) && *name != rule.key) {
                    imported.leave(place, format!("{}: for {scope}, Rspamd applies {name} in its place", rule.key));
                    continue;
                }
                if let Some(actions) = apply.get("actions") {
                    import_actions(imported, place, &scope, actions);
                }
                taken.push((scope, rule.key));
            }
            Ok(())
        });
    }
    imported.inherit_from_the_site(taken.iter().map(|(scope, _)| scope));
}
