//! A user's, a domain's or the site's preferences and lists, and a user's temporary addresses.

use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};
use siftline_lists::MAX_ENTRIES;
use siftline_records::{Address, Choice, Listed, Preference, Scope, Sender, Setting, Strictness, Temporary, Topic};

use super::layout::{self, finder, form, moment, number};
use super::question;
use crate::Fault;
use crate::request::{Answer, Outcome, Request};
use crate::text::{shown, url};

const MAX_USER_ENTRIES: usize = 1000;
const MAX_SHOWN: usize = 1000;
const MAX_ADDRESSES: usize = 100;

fn choices(name: &str, legend: &str, chosen: &str, default: &str, options: &[(&str, &str)]) -> Markup {
    let default = options
        .iter()
        .find(|(value, _)| *value == default)
        .map_or(String::new(), |(_, words)| format!(": {}", words.to_lowercase()));
    html! {
        fieldset {
            legend { (legend) }
            label.choice { input type="radio" name=(name) value="" checked[chosen.is_empty()]; "The default" (default) }
            @for (value, words) in options { label.choice { input type="radio" name=(name) value=(value) checked[*value == chosen]; (words) } }
        }
    }
}

/// `chosen` are the words of the last three preferences.
fn thresholds(chosen: &[String]) -> Markup {
    let labels = ["Mark mail from", "Hold it from", "Refuse it from"];
    html! {
        details open[chosen.iter().any(|word| !word.is_empty())] {
            summary { "Thresholds" }
            p.detail { "Give points as in a message's X-Spam-Status, where 5 is spam, or \"off\". An empty box keeps the default." }
            @for ((name, label), value) in Preference::NAMES[3..].iter().zip(labels).zip(chosen) {
                p { label { (label) " " input type="text" name=(name) value=(value) size="6"; } }
            }
        }
    }
}

fn settings(request: &Request, scope: &Scope) -> Markup {
    let console = request.console;
    let lists = &request.console.view.lists;
    let configured = Preference {
        spam: console.pipeline.configured(scope),
        strictness: Some(Strictness::Normal),
        digest: Some(console.config.digest),
        ..Preference::default()
    };
    let own = lists.own_preference(scope).words();
    let inherited = lists.inherited_preference(scope).or(configured).words();
    let spam = [
        (Choice::Mark, "Deliver it, marked as spam"),
        (Choice::Quarantine, "Hold it here"),
        (Choice::Discard, "Discard it, with no way back"),
    ];
    let strictness = [
        (Strictness::Lenient, "Lenient, to let more through"),
        (Strictness::Normal, "Normal"),
        (Strictness::Strict, "Strict, to catch more"),
    ];
    form(
        request,
        "/preferences",
        &[("for", &scope.to_string())],
        html! {
            div.columns {
                (choices("spam", "What to do with spam", &own[0], &inherited[0], &spam.map(|(choice, words)| (choice.name(), words))))
                (choices("strictness", "How strict to be", &own[1], &inherited[1], &strictness.map(|(choice, words)| (choice.name(), words))))
                (choices("digest", "A daily email of held mail", &own[2], &inherited[2], &[("yes", "Send it"), ("no", "Do not send it")]))
            }
            (thresholds(&own[3..]))
            p { button.primary { "Save" } }
        },
    )
}

fn lists(request: &Request, scope: &Scope) -> Markup {
    let whose = scope.to_string();
    let now = Timestamp::now();
    let mut entries = request.console.view.lists.entries(Some(scope));
    entries.retain(|entry| entry.is_current(now));
    html! {
        h2 #lists { "Allowed and blocked senders" }
        p.lead { "Mail from an allowed sender gets through, unless it is dangerous. Mail from a blocked one is refused, or is spam." }
        (form(request, "/lists", &[("for", &whose)], html! { div.row {
            input type="text" name="sender" aria-label="An address, a domain or a network" placeholder="Address or domain" autocapitalize="none" required;
            button name="action" value="allow" { "Allow" }
            button name="action" value="block" { "Block" }
        } }))
        @if entries.is_empty() { p.detail { "Nobody is listed yet." } } @else {
            (form(request, "/lists", &[("for", &whose), ("action", "remove")], html! { ul.list {
                @for Listed { sender, allowed, expires, imported, .. } in entries.iter().take(MAX_SHOWN) {
                    li {
                        div.grow { bdi { (shown(&sender.to_string())) } @if let Some(time) = expires { div.detail { "Until " (moment(*time)) } } }
                        @if *allowed { span.badge.ok { "allowed" } } @else { span.badge.spam { "blocked" } }
                        @if *imported { span.detail { "from the directory" } } @else { button.small name="sender" value=(sender) aria-label={ "Remove " (sender) } { "Remove" } }
                    }
                }
            } }))
            @if entries.len() > MAX_SHOWN { p.detail { "These are the first " (number(MAX_SHOWN)) " of " (number(entries.len())) ". " code { "siftline lists" } " prints them all." } }
        }
    }
}

fn addresses(request: &Request, user: &Address) -> Markup {
    let mut own = request.console.view.lists.temporary_addresses(user);
    own.retain(|one| one.expires > Timestamp::now());
    own.sort_by_key(|one| std::cmp::Reverse(one.made));
    html! {
        h2 #addresses { "Temporary addresses" }
        p.lead { "Give one to a shop or a form. Its mail comes to you until it expires, or until you revoke it." }
        (form(request, "/addresses", &[("for", user.as_str())], html! { div.row {
            input type="text" name="note" aria-label="What it is for" placeholder="What it is for" maxlength="60";
            select name="days" aria-label="How long it lasts" {
                @for (days, words) in [(1, "A day"), (7, "A week"), (30, "A month"), (365, "A year")] { option value=(days) selected[days == 30] { (words) } }
            }
            button { "Make an address" }
        } }))
        @if !own.is_empty() {
            (form(request, "/addresses", &[("for", user.as_str())], html! { ul.list {
                @for Temporary { address, note, expires, revoked, .. } in &own {
                    li {
                        div.grow { code.copy { (address) } div.detail { @if !note.is_empty() { bdi { (shown(note)) } " · " } "Until " (moment(*expires)) } }
                        @if *revoked { span.badge.spam { "revoked" } } @else { button.small name="revoke" value=(address) aria-label={ "Revoke " (address) } { "Revoke" } }
                    }
                }
            } }))
        }
    }
}

pub(super) fn page(request: &Request) -> Outcome {
    let scope = request.scope()?;
    let identity = &request.identity;
    let is_own = identity.user.clone().map(Scope::User).as_ref() == Some(&scope);
    let title = match &scope {
        _ if is_own => "Preferences".into(),
        Scope::Site => "The site's lists".into(),
        other => format!("Preferences of {other}"),
    };
    layout::page(
        request,
        &title,
        html! {
            @if !is_own {
                p.lead { "A user's choices override their domain's, and a domain's override the site's." }
                (finder(request, "for", if identity.is_operator { "A user, a domain, or * for the site" } else { "A user or a domain" }, "Open"))
            }
            @if scope != Scope::Site { (settings(request, &scope)) }
            (lists(request, &scope))
            @if let Scope::User(user) = &scope { (addresses(request, user)) (question::form_for(request, user)) }
        },
    )
}

pub(super) fn back(scope: &Scope, done: &str) -> Outcome {
    Ok(Answer::Go(url("/preferences", &[("for", &scope.to_string()), ("done", done)])))
}

pub(super) fn save(request: &Request) -> Outcome {
    let scope = request.scope()?;
    let view = &request.console.view;
    let mut preference = Preference::default();
    if scope == Scope::Site {
        return Err(Fault::Refused("the site's preferences are in its configuration".into()));
    }
    Preference::NAMES.iter().try_for_each(|name| preference.set(name, request.get(name)))?;
    let chosen = Preference::NAMES.iter().zip(preference.words()).filter(|(_, word)| !word.is_empty());
    let chosen = String::from_iter(chosen.map(|(name, word)| format!(" {name}={word}")));
    request.audit(&format!("set preferences{chosen}"), &scope)?;
    request.link.keep(Topic::Preferences, vec![Setting::Own(scope.clone(), preference).to_record()])?;
    view.await_echo(|| view.lists.own_preference(&scope) == preference);
    back(&scope, "saved")
}

pub(super) fn change_lists(request: &Request) -> Outcome {
    let scope = request.scope()?;
    let view = &request.console.view;
    let action = request.get("action");
    let text = request.get("sender");
    // An entry can be removed by its own spelling, even if it could no longer be added so.
    let stored =
        view.lists.entries(Some(&scope)).into_iter().find(|one| action == "remove" && one.sender.to_string() == text);
    let sender = match stored {
        Some(listed) => listed.sender,
        None => match <[_; 1]>::try_from(Sender::typed_list(text)?) {
            Ok([one]) => one,
            Err(_) => return Err(Fault::Refused("that names several senders, so add them one at a time".into())),
        },
    };
    let entry = Listed::new(scope.clone(), sender, action == "allow");
    let is_full = view.lists.count() >= MAX_ENTRIES
        || matches!(scope, Scope::User(_)) && view.lists.entries(Some(&scope)).len() >= MAX_USER_ENTRIES;
    let (record, expected, done) = match action {
        "remove" => (entry.removal(), None, "removed"),
        "allow" | "block" if is_full => {
            return Err(Fault::Refused("the list is full, so remove something first".into()));
        }
        "allow" | "block" => (entry.to_record(), Some(entry.allowed), "saved"),
        _ => return Err(Fault::Refused("no action was chosen".into())),
    };
    request.audit(&format!("lists {action} {}", entry.sender), &scope)?;
    request.link.keep(Topic::Lists, vec![record])?;
    view.await_echo(|| view.lists.allows(&entry.key()) == expected);
    back(&scope, done)
}

pub(super) fn change_addresses(request: &Request) -> Outcome {
    let scope = request.scope()?;
    let view = &request.console.view;
    let now = Timestamp::now();
    let Scope::User(user) = &scope else { return Err(Fault::Missing) };
    let (current, expired): (Vec<_>, Vec<_>) =
        view.lists.temporary_addresses(user).into_iter().partition(|one| one.expires > now);
    let (changed, done) = match (request.get("revoke"), request.get("days").parse::<i64>()) {
        ("", _) if current.len() >= MAX_ADDRESSES => {
            return Err(Fault::Refused(format!("you may have {MAX_ADDRESSES} until some expire")));
        }
        ("", Ok(days @ 1..=365)) => {
            let expires = now + SignedDuration::from_hours(24 * days);
            let note = request.get("note").chars().take(60).collect();
            let address = view
                .lists
                .sign(user, expires)
                .ok_or_else(|| Fault::Refused("this address is too long to have temporary ones".into()))?;
            (Temporary { address, note, made: now, expires, revoked: false }, "created")
        }
        ("", _) => return Err(Fault::Refused("an address lasts from 1 to 365 days".into())),
        (address, _) => (
            Temporary {
                revoked: true,
                ..current.into_iter().find(|one| one.address.as_str() == address).ok_or(Fault::Missing)?
            },
            "saved",
        ),
    };
    request.audit(if changed.revoked { "revoke a temporary address" } else { "make a temporary address" }, &scope)?;
    let removals = expired.into_iter().map(|one| Setting::Address(one).removal());
    request.link.keep(Topic::Preferences, removals.chain([Setting::Address(changed.clone()).to_record()]).collect())?;
    view.await_echo(|| view.lists.temporary_addresses(user).contains(&changed));
    back(&scope, done)
}
