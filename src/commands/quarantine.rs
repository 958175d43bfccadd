//! `quarantine` and `audit`, and the console's part of `erase`.

use std::io::Write;
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde_json::json;
use siftline_console::{HeldMail, Identity, Preview, Query, View};
use siftline_records::{Address, Audit, Binary, Held, Listed, MessageId, Preference, Scope, Setting, Topic};

use crate::arguments::{Copies, Listing, Quarantine, QuarantineAction};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::inspector::FreshScan;
use crate::lookup::{self, Wanted};
use crate::terminal::{self, Batch, one_line};

fn with_held_mail(config: &Config, view: &View, work: impl FnOnce(&HeldMail) -> Result<()>) -> Result<()> {
    let name = ["SUDO_USER", "USER"].iter().find_map(|name| std::env::var(name).ok());
    let identity =
        Identity::operator(name.map_or("the command line".into(), |name| format!("{name}, on the command line")));
    let connection = backend::connect(config, Traffic::Feedback)?;
    let mailer = config.mailer()?;
    work(&HeldMail {
        view,
        link: &connection.link,
        mailer: &mailer,
        identity: &identity,
        inspector: &FreshScan::new(config)?,
        domains: &config.policy.domains,
        users_release_blocked: true,
    })
}

fn search(view: &View, scope: Scope, words: &str) -> Vec<Arc<Held>> {
    view.quarantine.read().search(&Query { scopes: &[scope], words, skip: 0, most: usize::MAX }).0
}

/// There is at least one.
fn copies(view: &View, id: &MessageId, user: Option<&Address>) -> Result<Vec<Arc<Held>>> {
    let mut copies = view.quarantine.read().copies(id);
    copies.retain(|held| user.is_none_or(|user| held.recipient.mailbox() == user.mailbox()));
    ensure!(!copies.is_empty(), "no message {id} is held{}", user.map_or(String::new(), |user| format!(" for {user}")));
    Ok(copies)
}

/// One that cannot be done does not stop the others.
fn each(
    held_mail: &HeldMail,
    Copies { ids, user }: &Copies,
    work: impl Fn(&Held) -> Result<&'static str>,
) -> Result<()> {
    let mut batch = Batch::new(None);
    for id in ids {
        for held in batch.usable(copies(held_mail.view, id, user.as_ref())).unwrap_or_default() {
            if let Some(outcome) = batch.usable(work(&held).map_err(|cause| anyhow::anyhow!("{}: {cause}", held.key())))
            {
                batch.print(one_line(format_args!("{outcome} {}", held.key())))?;
                batch.advance();
            }
        }
    }
    batch.finish(None)
}

fn restore(held_mail: &HeldMail, Copies { ids, user }: &Copies) -> Result<()> {
    let deleted = held_mail.deleted(user.as_ref())?;
    let mut batch = Batch::new(None);
    for id in ids {
        let copies: Vec<_> = deleted.iter().map(|(_, held)| held).filter(|held| held.id == *id).collect();
        if copies.is_empty() {
            batch.skip(format_args!("no message {id} was deleted in the last day"));
        }
        for held in copies {
            held_mail.restore(held)?;
            batch.print(one_line(format_args!("restored {}", held.key())))?;
            batch.advance();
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

pub(crate) fn run(config: &Config, options: Quarantine) -> Result<()> {
    let Some(action) = options.action else {
        let scope = options.scope.unwrap_or(Scope::Site);
        let found = search(&lookup::view(config, Wanted::In(&scope))?, scope, &options.search);
        return terminal::print(found.iter().map(|held| line(held, &options.listing)));
    };
    let wanted = match &action {
        QuarantineAction::Show { id } | QuarantineAction::Preview { id } => Wanted::Messages(std::slice::from_ref(id)),
        QuarantineAction::Release { copies, .. }
        | QuarantineAction::Delete(copies)
        | QuarantineAction::Restore(copies) => Wanted::Messages(&copies.ids),
        QuarantineAction::Digest => Wanted::Everything,
    };
    let view = lookup::view(config, wanted)?;
    with_held_mail(config, &view, |held_mail| match action {
        QuarantineAction::Show { id } => {
            Ok(std::io::stdout().write_all(&held_mail.read(&copies(&view, &id, None)?[0])?)?)
        }
        QuarantineAction::Preview { id } => {
            let held = &copies(&view, &id, None)?[0];
            let Preview { text, attachments, .. } = Preview::of(&held_mail.read(held)?);
            let facts =
                [format!("From: {}", held.from), format!("Subject: {}", held.subject), format!("Why: {}", held.cause)];
            let files = attachments.iter().map(|(name, bytes)| format!("Attached: {name}, {bytes} bytes"));
            terminal::print(
                facts
                    .into_iter()
                    .chain(files)
                    .chain([String::new()])
                    .chain(text.lines().map(str::to_owned))
                    .map(one_line),
            )
        }
        QuarantineAction::Release { copies, ham } => each(held_mail, &copies, |held| {
            Ok(if held_mail.release(held, ham)? { "released" } else { "already-released" })
        }),
        QuarantineAction::Delete(copies) => {
            each(held_mail, &copies, |held| Ok(held_mail.delete(held).map(|()| "deleted")?))
        }
        QuarantineAction::Restore(copies) => restore(held_mail, &copies),
        QuarantineAction::Digest => {
            let count = held_mail.send_digests(&config.console, &*config.languages()?)?;
            terminal::note(format_args!("{count} sent"));
            Ok(())
        }
    })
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

/// Takes away users' lists, preferences, temporary addresses, history and held mail.
pub(super) fn erase(config: &Config, users: &[Address]) -> Result<()> {
    // Their latest verdicts may still be on their way to the history.
    backend::connect(config, Traffic::Feedback)?.link.flush()?;
    let view = lookup::view(config, Wanted::Everything)?;
    with_held_mail(config, &view, |held_mail| {
        let users = Vec::from_iter(users.iter().map(Address::mailbox));
        for (topic, removals) in siftline_console::erasure(&view, &users)? {
            held_mail.link.keep(topic, removals)?;
        }
        for user in users {
            let scope = Scope::User(user.clone());
            let settings = view.lists.temporary_addresses(&user).into_iter().map(Setting::Address);
            let settings = settings
                .chain([Setting::Own, Setting::Imported].map(|kind| kind(scope.clone(), Preference::default())))
                .chain([Setting::Question(user.clone(), Default::default())]);
            held_mail.link.keep(Topic::Preferences, settings.map(|setting| setting.removal()).collect())?;
            held_mail
                .link
                .keep(Topic::Lists, view.lists.entries(Some(&scope)).iter().map(Listed::removal).collect())?;
            search(&view, scope, "").iter().try_for_each(|held| held_mail.erase(held))?;
            held_mail.deleted(Some(&user))?.iter().try_for_each(|(_, held)| held_mail.erase(held))?;
        }
        Ok(())
    })
}
