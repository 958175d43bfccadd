//! A user's, a domain's or the site's preferences and lists, and a user's temporary addresses.

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};
use siftline_records::{
    Address, Choice, Invalid, Listed, Locale, Preference, Scope, Sender, Setting, Strictness, Temporary, Topic,
};
use siftline_translations::Phrase;

use super::layout::{self, back_to_preferences, finder, form, moment, number};
use super::question;
use crate::Fault;
use crate::request::{PageResult, Request};
use crate::text::shown;

const MAX_SHOWN: usize = 1000;
const MAX_ADDRESSES: usize = 100;

/// Each option has its value and its message. `words` are the scope's own, and what it would have without that.
fn choices(
    request: &Request,
    name: &str,
    legend: &'static str,
    [chosen, default]: [&str; 2],
    options: &[(&str, &'static str)],
) -> Markup {
    let default = options.iter().find(|(value, _)| *value == default).map(|(_, id)| request.say(*id).to_lowercase());
    html! {
        fieldset {
            legend { (request.say(legend)) }
            label.choice { input type="radio" name=(name) value="" checked[chosen.is_empty()]; (the_default(request, default)) }
            @for (value, id) in options { label.choice { input type="radio" name=(name) value=(value) checked[*value == chosen]; (request.say(*id)) } }
        }
    }
}

fn the_default(request: &Request, choice: Option<String>) -> String {
    request
        .say(choice.map_or(Phrase::new("the-default"), |choice| Phrase::new("the-default-is").with("choice", choice)))
}

/// `chosen` are the words of the three.
fn thresholds(request: &Request, chosen: &[String]) -> Markup {
    let labels = ["mark-from", "hold-from", "refuse-from"].map(|id| request.say(id));
    html! {
        details open[chosen.iter().any(|word| !word.is_empty())] {
            summary { (request.say("thresholds")) }
            p.detail { (request.say("thresholds-hint")) }
            @for ((name, label), value) in Preference::NAMES[3..].iter().zip(labels).zip(chosen) {
                p { label { (label) " " input type="text" name=(name) value=(value) size="6"; } }
            }
        }
    }
}

fn locale(request: &Request, own: &Locale, inherited: &Locale) -> Markup {
    let languages = &request.console.languages;
    let mut tags = Vec::from_iter(languages.names());
    // What was chosen elsewhere, such as fi-fi, must not be lost by saving this form.
    tags.extend(
        own.language
            .as_deref()
            .filter(|tag| languages.names().all(|(known, _)| known != *tag))
            .map(|tag| (tag, tag.into())),
    );
    let zone = languages.wording(inherited, "").zone;
    let is_listed =
        |name: &&str| name.contains('/') && !name.starts_with("Etc/") && name.starts_with(char::is_uppercase);
    let names = Vec::from_iter(jiff::tz::db().available());
    let mut zones = BTreeSet::from_iter(names.iter().map(|name| name.as_str()).filter(is_listed));
    zones.extend(own.time_zone.as_deref().into_iter().chain(["UTC"]));
    html! {
        fieldset #locale {
            legend { (request.say("locale")) }
            label for="language" { (request.say("language")) }
            select #language name="language" {
                option value="" { (the_default(request, None)) }
                @for (tag, name) in tags { option value=(tag) lang=(tag) selected[own.language.as_deref() == Some(tag)] { (name) } }
            }
            label for="time-zone" { (request.say("time-zone")) }
            select #time-zone name="time_zone" {
                option value="" { (the_default(request, zone.iana_name().map(str::to_owned))) }
                @for name in zones { option selected[own.time_zone.as_deref() == Some(name)] { (name) } }
            }
        }
    }
}

fn settings(request: &Request, scope: &Scope) -> Result<Markup, Fault> {
    let console = request.console;
    let lists = &request.console.view.lists;
    let configured = Preference {
        spam: console.pipeline.configured(scope),
        strictness: Some(Strictness::Normal),
        digest: Some(console.config.digest),
        ..Preference::default()
    };
    let own = lists.own_preference(scope)?;
    let inherited = lists.inherited_preference(scope)?.or(configured);
    let words = [own.words(), inherited.words()];
    let at = |place: usize| [&*words[0][place], &*words[1][place]];
    let spam = [(Choice::Mark, "spam-mark"), (Choice::Quarantine, "spam-hold"), (Choice::Discard, "spam-discard")];
    let strictness = [(Strictness::Lenient, "lenient"), (Strictness::Normal, "normal"), (Strictness::Strict, "strict")];
    Ok(form(
        request,
        "/preferences",
        &[("for", &scope.to_string())],
        html! {
            div.columns {
                (choices(request, "spam", "spam-choice", at(0), &spam.map(|(choice, id)| (choice.name(), id))))
                (choices(request, "strictness", "strictness", at(1), &strictness.map(|(choice, id)| (choice.name(), id))))
                (choices(request, "digest", "digest-choice", at(2), &[("yes", "digest-yes"), ("no", "digest-no")]))
                (locale(request, &own.locale, &inherited.locale))
            }
            (thresholds(request, &words[0][3..6]))
            p { button.primary { (request.say("save")) } }
        },
    ))
}

fn until(request: &Request, time: Timestamp) -> String {
    request.say(Phrase::new("until").with("time", moment(request, time)))
}

/// A user is told in their own language what was wrong with what they typed.
fn typed<T>(read: Result<T, Invalid>, because: &'static str, text: &str) -> Result<T, Fault> {
    read.map_err(|cause| {
        Fault::declined(Phrase::new(because).with("cause", cause).with("text", format!("{:.80}", shown(text))))
    })
}

fn lists(request: &Request, scope: &Scope) -> Result<Markup, Fault> {
    let whose = scope.to_string();
    let now = Timestamp::now();
    let mut entries = request.console.view.lists.entries(scope, MAX_SHOWN + 1)?;
    let has_more = entries.drain(MAX_SHOWN.min(entries.len())..).count() > 0;
    entries.retain(|entry| entry.is_current(now));
    Ok(html! {
        h2 #lists { (request.say("lists-title")) }
        p.lead { (request.say("lists-lead")) }
        (form(request, "/lists", &[("for", &whose)], html! { div.row {
            input type="text" name="sender" aria-label=(request.say("lists-box")) placeholder=(request.say("lists-box-hint")) autocapitalize="none" required;
            button name="action" value="allow" { (request.say("allow")) }
            button name="action" value="block" { (request.say("block")) }
        } }))
        @if entries.is_empty() { p.detail { (request.say("lists-empty")) } } @else {
            (form(request, "/lists", &[("for", &whose), ("action", "remove")], html! { ul.list {
                @for Listed { sender, allowed, expires, imported, .. } in &entries {
                    li {
                        div.grow { bdi { (shown(&sender.to_string())) } @if let Some(time) = expires { div.detail { (until(request, *time)) } } }
                        @if *allowed { span.badge.ok { (request.say("allowed")) } } @else { span.badge.spam { (request.say("blocked")) } }
                        @if *imported { span.detail { (request.say("from-directory")) } } @else { button.small name="sender" value=(sender) aria-label=(request.say(Phrase::new("remove-one").with("what", sender))) { (request.say("remove")) } }
                    }
                }
            } }))
            @if has_more { p.detail { "These are the first " (number(entries.len())) ". " code { "siftline lists" } " prints them all." } }
        }
    })
}

fn addresses(request: &Request, user: &Address) -> Result<Markup, Fault> {
    let mut own = request.console.view.lists.temporary_addresses(user)?;
    own.retain(|one| one.expires > siftline_bus::clock::for_expiry());
    own.sort_by_key(|one| std::cmp::Reverse(one.made));
    Ok(html! {
        h2 #addresses { (request.say("addresses-title")) }
        p.lead { (request.say("addresses-lead")) }
        (form(request, "/addresses", &[("for", user.as_str())], html! { div.row {
            input type="text" name="note" aria-label=(request.say("address-note")) placeholder=(request.say("address-note")) maxlength="60";
            select name="days" aria-label=(request.say("address-lifetime")) {
                @for (days, id) in [(1, "a-day"), (7, "a-week"), (30, "a-month"), (365, "a-year")] { option value=(days) selected[days == 30] { (request.say(id)) } }
            }
            button { (request.say("make-address")) }
        } }))
        @if !own.is_empty() {
            (form(request, "/addresses", &[("for", user.as_str())], html! { ul.list {
                @for Temporary { address, note, expires, revoked, .. } in &own {
                    li {
                        div.grow { code.copy { (address) } div.detail { @if !note.is_empty() { bdi { (shown(note)) } " · " } (until(request, *expires)) } }
                        @if *revoked { span.badge.spam { (request.say("revoked")) } } @else { button.small name="revoke" value=(address) aria-label=(request.say(Phrase::new("revoke-one").with("what", address))) { (request.say("revoke")) } }
                    }
                }
            } }))
        }
    })
}

pub(super) fn page(request: &Request) -> PageResult {
    let scope = request.scope()?;
    let identity = &request.identity;
    let is_own = identity.user.clone().map(Scope::User).as_ref() == Some(&scope);
    if !is_own {
        request.wording.replace_with(|own| own.in_english());
    }
    let title = match &scope {
        _ if is_own => request.say("preferences"),
        Scope::Site => "The site's lists".into(),
        other => request.say(Phrase::new("preferences-of").with("whose", other)),
    };
    layout::page(
        request,
        &title,
        html! {
            @if !is_own {
                p.lead { "A user's choices override their domain's, and a domain's override the site's." }
                (finder(request, "for", if identity.is_operator { "A user, a domain, or * for the site" } else { "A user or a domain" }, "Open"))
            }
            @if scope != Scope::Site { (settings(request, &scope)?) }
            (lists(request, &scope)?)
            @if let Scope::User(user) = &scope { (addresses(request, user)?) (question::form_for(request, user)?) }
        },
    )
}

pub(super) fn save(request: &Request) -> PageResult {
    let scope = request.scope()?;
    let view = &request.console.view;
    let mut preference = Preference::default();
    if scope == Scope::Site {
        return Err(Fault::Refused("the site's preferences are in its configuration".into()));
    }
    for name in Preference::NAMES {
        typed(preference.set(name, request.get(name)), "because-bad-value", request.get(name))?;
    }
    let chosen = Preference::NAMES.iter().zip(preference.words()).filter(|(_, word)| !word.is_empty());
    let chosen = String::from_iter(chosen.map(|(name, word)| format!(" {name}={word}")));
    request.audit(&format!("set preferences{chosen}"), &scope)?;
    request.link.keep(Topic::Preferences, vec![Setting::Own(scope.clone(), preference.clone()).to_record()])?;
    view.await_echo(|| Ok(view.lists.own_preference(&scope)? == preference));
    back_to_preferences(&scope, "saved")
}

pub(super) fn change_lists(request: &Request) -> PageResult {
    let scope = request.scope()?;
    let view = &request.console.view;
    let action = request.get("action");
    let text = request.get("sender");
    // An entry can be removed by its own spelling, even if it could no longer be added so.
    let sender = match view.lists.entry(&format!("{scope}\n{text}"))?.filter(|_| action == "remove") {
        Some(listed) => listed.sender,
        None => match <[_; 1]>::try_from(typed(Sender::typed_list(text), "because-bad-sender", text)?) {
            Ok([one]) => one,
            Err(_) => return Err(Fault::declined("because-several")),
        },
    };
    let entry = Listed::new(scope.clone(), sender, action == "allow");
    let (record, expected, done) = match action {
        "remove" => (entry.removal(), None, "removed"),
        "allow" | "block" if view.lists.overflows(&scope, &[&entry])? => {
            return Err(Fault::declined("because-list-full"));
        }
        "allow" | "block" => (entry.to_record(), Some(entry.allowed), "saved"),
        _ => return Err(Fault::declined("because-no-action")),
    };
    request.audit(&format!("lists {action} {}", entry.sender), &scope)?;
    request.link.keep(Topic::Lists, vec![record])?;
    view.await_echo(|| Ok(view.lists.entry(&entry.key())?.map(|stored| stored.allowed) == expected));
    back_to_preferences(&scope, done)
}

pub(super) fn change_addresses(request: &Request) -> PageResult {
    let scope = request.scope()?;
    let view = &request.console.view;
    let now = Timestamp::now();
    let Scope::User(user) = &scope else { return Err(Fault::Missing) };
    let (current, expired): (Vec<_>, Vec<_>) =
        view.lists.temporary_addresses(user)?.into_iter().partition(|one| one.expires > now);
    let (changed, done) = match (request.get("revoke"), request.get("days").parse::<i64>()) {
        ("", _) if current.len() >= MAX_ADDRESSES => {
            return Err(Fault::declined(Phrase::new("because-addresses-full").with("most", MAX_ADDRESSES)));
        }
        ("", Ok(days @ 1..=365)) => {
            let expires = now + SignedDuration::from_hours(24 * days);
            let note = request.get("note").chars().take(60).collect();
            let address = view.lists.sign(user, expires)?.ok_or_else(|| Fault::declined("because-address-long"))?;
            (Temporary { address, note, made: now, expires, revoked: false }, "created")
        }
        ("", _) => return Err(Fault::declined("because-address-days")),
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
    view.await_echo(|| Ok(view.lists.temporary_addresses(user)?.contains(&changed)));
    back_to_preferences(&scope, done)
}
