//! `quarantine` and `audit`, and the console's part of `erase`.

use std::collections::HashSet;
use std::io::Write;

use anyhow::{Context, Result};
use itertools::Itertools;
use serde_json::json;
use siftline_bus::embedded;
use siftline_console::{Fault, HeldMail, Identity, Index, Preview, Query, Shelf};
use siftline_lists::Lists;
use siftline_records::{Address, Audit, Binary, Held, Listed, MessageId, Preference, Scope, Setting, Topic};

use crate::arguments::{Copies, Listing, Quarantine, QuarantineAction};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::inspector::FreshScan;
use crate::lookup;
use crate::terminal::{self, Batch, one_line};

const IDS_AT_ONCE: usize = 256;

fn with_held_mail(
    config: &Config,
    index: &Index,
    lists: &Lists,
    work: impl FnOnce(&HeldMail) -> Result<()>,
) -> Result<()> {
    let name = ["SUDO_USER", "USER"].iter().find_map(|name| std::env::var(name).ok());
    let identity =
        Identity::operator(name.map_or("the command line".into(), |name| format!("{name}, on the command line")));
    let connection = backend::connect(config, Traffic::Feedback)?;
    work(&HeldMail {
        index,
        lists,
        link: &connection.link,
        mailer: &config.mailer()?,
        identity: &identity,
        inspector: &FreshScan::new(config)?,
        domains: &config.policy.domains,
        users_release_blocked: true,
        round: Default::default(),
    })
}

/// Gives `work` the copies, some at a time. It says what became of each. One that cannot be done does not stop the others.
fn each(
    index: &Index,
    Copies { ids, user }: &Copies,
    shelves: &[Shelf],
    work: impl Fn(&[Held]) -> Vec<Result<&'static str, Fault>>,
) -> Result<()> {
    let mut batch = Batch::new(None);
    let whose = user.as_ref().map_or(String::new(), |user| format!(" for {user}"));
    for ids in Vec::from_iter(ids.iter().unique()).chunks(IDS_AT_ONCE) {
        let mut copies: Vec<_> =
            shelves.iter().map(|shelf| index.copies(ids.iter().copied(), *shelf)).flatten_ok().try_collect()?;
        copies.retain(|held| user.as_ref().is_none_or(|user| held.recipient.mailbox() == user.mailbox()));
        copies.sort_by_cached_key(|held| ids.iter().position(|id| **id == held.id));
        let found = HashSet::<_>::from_iter(copies.iter().map(|held| &held.id));
        for id in ids.iter().filter(|id| !found.contains(*id)) {
            let lack = if shelves.contains(&Shelf::Held) { "is held" } else { "was deleted in the last day" };
            batch.skip(format_args!("no message {id} {lack}{whose}"));
        }
        for (held, outcome) in copies.iter().zip(work(&copies)) {
            if let Some(outcome) = batch.usable(outcome.map_err(|cause| format!("{}: {cause}", held.key()))) {
                batch.print(one_line(format_args!("{outcome} {}", held.key())))?;
                batch.advance();
            }
        }
    }
    batch.finish(None)
}

fn line(held: &Held, listing: &Listing) -> String {
    let Held { id, time, recipient, envelope, verdict, score, cause, from, subject, bytes, until, .. } = held;
    match listing.json {
        true => json!({
            "id": id, "time": time, "recipient": recipient, "sender": envelope.mail_from, "verdict": verdict, "score": score,
            "cause": cause, "from": from, "subject": subject, "bytes": bytes, "until": until,
        })
        .to_string(),
        false => one_line(format_args!("{id} {time:.0} {verdict} {recipient} {subject}")),
    }
}

/// With its content.
fn first_copy(held_mail: &HeldMail, id: &MessageId) -> Result<(Held, bytes::Bytes)> {
    let held = held_mail.index.copies([id], Shelf::Held)?.into_iter().next();
    let held = held.with_context(|| format!("no message {id} is held"))?;
    let raw = held_mail.read(&held)?;
    Ok((held, raw))
}

fn preview(held_mail: &HeldMail, id: &MessageId) -> Result<()> {
    let (held, raw) = first_copy(held_mail, id)?;
    let Preview { text, attachments, .. } = Preview::of(&raw);
    let facts = [format!("From: {}", held.from), format!("Subject: {}", held.subject), format!("Why: {}", held.cause)];
    let files = attachments.iter().map(|(name, bytes)| format!("Attached: {name}, {bytes} bytes"));
    terminal::print(
        facts.into_iter().chain(files).chain([String::new()]).chain(text.lines().map(str::to_owned)).map(one_line),
    )
}

/// Returns whether the data folder's disk is full.
fn make_room(config: &Config) -> bool {
    !config.on_kafka() && embedded::use_reserve(&config.data)
}

fn act(config: &Config, held_mail: &HeldMail, action: QuarantineAction) -> Result<()> {
    let index = held_mail.index;
    let alike = |copies: &[Held], outcome: Result<(), Fault>, word| vec![outcome.map(|()| word); copies.len()];
    match action {
        QuarantineAction::Show { id } => Ok(std::io::stdout().write_all(&first_copy(held_mail, &id)?.1)?),
        QuarantineAction::Preview { id } => preview(held_mail, &id),
        QuarantineAction::Release { copies, ham } => each(index, &copies, &[Shelf::Held], |copies| {
            let word = |is_new| if is_new { "released" } else { "already-released" };
            held_mail.release(copies, ham).into_iter().map(|outcome| outcome.map(word)).collect()
        }),
        QuarantineAction::Delete { copies, now: false } => {
            each(index, &copies, &[Shelf::Held], |copies| alike(copies, held_mail.delete(copies), "deleted"))
        }
        QuarantineAction::Delete { copies, now: true } => {
            let shelves = [Shelf::Held, Shelf::Deleted];
            let deleted =
                each(index, &copies, &shelves, |copies| alike(copies, held_mail.delete_now(copies), "deleted"));
            deleted.and(held_mail.link.purge().map_err(Into::into))
        }
        QuarantineAction::Restore(copies) => {
            each(index, &copies, &[Shelf::Deleted], |copies| alike(copies, held_mail.restore(copies), "restored"))
        }
        QuarantineAction::Digest => {
            terminal::note(format_args!("{} sent", held_mail.send_digests(&config.console, &*config.languages()?)?));
            Ok(())
        }
    }
}

pub(crate) fn run(config: &Config, options: Quarantine) -> Result<()> {
    let Some(action) = options.action else {
        options.scope.iter().for_each(|scope| lookup::note_alias(config, scope));
        let index = lookup::index(config, &[Topic::Quarantine])?;
        let found = index.all_held(Query { words: options.search, ..Query::of(options.scope.unwrap_or(Scope::Site)) });
        return found.process_results(|found| terminal::print(found.map(|held| line(&held, &options.listing))))?;
    };
    let mut lists = Lists::default();
    let mut topics = vec![Topic::Quarantine, Topic::Held];
    match action {
        QuarantineAction::Digest => {
            lists = lookup::lists(&lookup::copy(config, &[Topic::Preferences])?);
            topics.extend([Topic::Trail, Topic::Subjects]);
        }
        QuarantineAction::Delete { now, .. } if make_room(config) && !now => {
            terminal::note("the disk is full, and deleted mail stays on it for a day: add --now to make room at once");
        }
        _ => {}
    }
    with_held_mail(config, &lookup::index(config, &topics)?, &lists, |held_mail| act(config, held_mail, action))
}

pub(crate) fn audit(config: &Config, listing: &Listing) -> Result<()> {
    let mut lines = Vec::new();
    backend::scan(config, Topic::Audit, &mut |_, value| {
        let audit @ Audit { time, actor, action, id, recipient } = &Audit::decode(value)?;
        lines.push(if listing.json {
            json!(audit).to_string()
        } else {
            one_line(format_args!("{time:.0} {id} {recipient} {action}, by {actor}"))
        });
        Ok(())
    })?;
    terminal::print(lines)
}

/// Takes away users' lists, preferences, temporary addresses, traces and held mail.
pub(super) fn erase(config: &Config, users: &[Address]) -> Result<()> {
    make_room(config);
    // Their latest verdicts may still be on their way to the index.
    backend::connect(config, Traffic::Feedback)?.link.flush()?;
    let index =
        lookup::index(config, &[Topic::Quarantine, Topic::Held, Topic::Trail, Topic::Lists, Topic::Preferences])?;
    let lists = lookup::lists(&index);
    with_held_mail(config, &index, &lists, |held_mail| {
        for user in users.iter().map(Address::mailbox) {
            held_mail.erase_mail_of(&user)?;
            let scope = Scope::User(user.clone());
            lookup::note_alias(config, &scope);
            let settings = lists.temporary_addresses(&user)?.into_iter().map(Setting::Address);
            let settings = settings
                .chain([Setting::Own, Setting::Imported].map(|kind| kind(scope.clone(), Preference::default())))
                .chain([Setting::Question(user, Default::default())]);
            held_mail.link.keep(Topic::Preferences, settings.map(|setting| setting.removal()).collect())?;
            held_mail
                .link
                .keep(Topic::Lists, lists.entries(&scope, usize::MAX)?.iter().map(Listed::removal).collect())?;
        }
        Ok(())
    })
}
