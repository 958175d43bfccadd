//! The mail that the console writes: sign-in links and digests. It goes only to the site's own users.

use std::time::Duration;

use mail_builder::MessageBuilder;
use mail_builder::headers::raw::Raw;
use siftline_records::{Address, Day, Held, MessageId, Scope, Verdict};
use siftline_translations::{Languages, Phrase, Wording};

use crate::access::{Purpose, issue, issue_link};
use crate::claims::once;
use crate::text::{inert, url};
use crate::{Config, Console, Fault, HeldMail, Identity, Query};

const LINK_LIFETIME: Duration = Duration::from_secs(15 * 60);
const DAY: Duration = Duration::from_secs(24 * 3600);
const MAX_LISTED: usize = 50;

/// What the console writes to one reader.
pub(crate) struct Letter {
    pub(crate) wording: Wording,
    pub(crate) subject: String,
    pub(crate) text: String,
}

/// Lines such as `From: …`, with their values under one another.
pub(crate) fn fields(wording: &Wording, fields: &[(&'static str, &str)]) -> String {
    let width = wording.say("field-subject").chars().count();
    let width = fields.iter().map(|(name, _)| wording.say(*name).chars().count()).fold(width, usize::max) + 1;
    fields.iter().map(|(name, value)| format!("{:width$} {value}\n", wording.say(*name) + ":")).collect()
}

fn digest_entry(wording: &Wording, config: &Config, held: &Held, token: &str) -> String {
    let action = if held.verdict == Verdict::Virus {
        Phrase::new("digest-virus")
    } else if held.has_blocked_type() && !config.users_release_blocked {
        Phrase::new("digest-blocked")
    } else {
        Phrase::new("digest-release")
            .with("link", config.base() + &url("/digest", &[("token", token), ("item", &held.key())]))
    };
    let time = wording.time("format-letter", held.time);
    let facts = [("field-from", &*inert(&held.from)), ("field-subject", &inert(&held.subject)), ("field-held", &time)];
    format!("\n{}{}\n", fields(wording, &facts), wording.say(action))
}

impl HeldMail<'_> {
    pub(crate) fn write(&self, config: &Config, user: &Address, letter: &Letter) -> Result<(), Fault> {
        let Letter { wording, subject, text } = letter;
        let domain = self.own_domain(user)?;
        let from = Address::qualified(&config.from).map_or(format!("postmaster@{domain}"), |from| from.to_string());
        let author = (wording.say("letter-author"), from);
        let builder = MessageBuilder::new().from(author).to(user.as_str()).subject(&**subject).text_body(&**text);
        let builder = builder
            .message_id(format!("{}@{domain}", MessageId::random()))
            .header("Auto-Submitted", Raw::new("auto-generated"));
        let message = builder.write_to_vec().map_err(|cause| Fault::Failed(cause.to_string()))?;
        self.mailer.send_own(user, &message)
    }

    /// Tells each user who wants it, and has had mail held since their last digest, what is held. Returns how many it told.
    pub fn send_digests(&self, config: &Config, languages: &Languages) -> Result<usize, Fault> {
        let now = siftline_bus::clock::now();
        let mut count = 0;
        let mut failure = None;
        let users = self.view.quarantine.read().users_since(now - 3 * DAY);
        for user in users.iter().filter(|user| self.view.lists.preference(user).digest.unwrap_or(config.digest)) {
            let (mut held, total) = self.view.quarantine.read().search(&Query {
                scopes: &[Scope::User(user.clone())],
                words: "",
                skip: 0,
                most: MAX_LISTED,
            });
            held.retain(|held| held.until.is_none());
            if held.is_empty() || !self.is_user(user)? {
                continue;
            }
            let write = || {
                let token = issue(self.link, Purpose::Digest, Some(user.clone()), 7 * DAY)?;
                let wording = languages.wording(&self.view.lists.preference(user).locale, "");
                let lead = wording.say(Phrase::new("digest-lead").with("user", user));
                let entries: String = held.iter().map(|held| digest_entry(&wording, config, held, &token)).collect();
                let end = wording.say(Phrase::new("digest-end").with("link", config.base() + "/"));
                let subject = wording.say(Phrase::new("digest-subject").counting("count", total as u64));
                self.write(config, user, &Letter { wording, subject, text: format!("{lead}\n{entries}\n{end}\n") })
            };
            // Once a day, and once for their newest message.
            let names = [format!("digest {} {user}", Day::of(now)), format!("digest {}", held[0].key())];
            match once(self.link, &names[0], || once(self.link, &names[1], write)) {
                Ok(sent) => count += usize::from(sent.flatten().is_some()),
                Err(fault) => failure = Some(fault),
            }
        }
        failure.map_or(Ok(count), Err)
    }
}

impl Console {
    pub(crate) fn mail_link(&self, user: &Address, accepted_languages: &str) -> Result<(), Fault> {
        let identity = Identity::of(&self.config, Some(user.clone()));
        let link = self.outlet.link();
        let held_mail = self.held_mail(&link, &identity);
        if !identity.is_administrator() && !held_mail.has_had_mail(user)? {
            return Ok(());
        }
        let wording = self.wording(Some(user), accepted_languages);
        let text = format!(
            "{}\n\n{}\n\n{}\n",
            wording.say(Phrase::new("link-text").with("user", user)),
            issue_link(&self.config, &link, Some(user.clone()), LINK_LIFETIME)?,
            wording.say("link-unasked")
        );
        held_mail.write(&self.config, user, &Letter { subject: wording.say("link-subject"), wording, text })
    }

    pub(crate) fn wording(&self, reader: Option<&Address>, accepted_languages: &str) -> Wording {
        let chosen = reader.map(|user| self.view.lists.preference(user).locale);
        self.languages.wording(&chosen.unwrap_or_default(), accepted_languages)
    }

    pub(crate) fn held_mail<'a>(&'a self, link: &'a siftline_bus::Link, identity: &'a Identity) -> HeldMail<'a> {
        HeldMail {
            view: &self.view,
            link,
            mailer: &self.mailer,
            identity,
            inspector: &*self.inspector,
            users_release_blocked: self.config.users_release_blocked,
            domains: &self.domains,
        }
    }
}
