//! The mail that the console writes: sign-in links, notices and digests. It goes only to the site's own users.

use std::time::Duration;

use mail_builder::MessageBuilder;
use mail_builder::headers::raw::Raw;
use siftline_bus::Link;
use siftline_records::{Address, MessageId};
use siftline_translations::{Phrase, Wording};

use crate::access::issue_link;
use crate::{Config, Console, Fault, HeldMail, Identity, Index};

const LINK_LIFETIME: Duration = Duration::from_secs(15 * 60);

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

impl HeldMail<'_> {
    pub(crate) fn write(&self, config: &Config, user: &Address, letter: &Letter) -> Result<(), Fault> {
        self.write_from(&self.own_domain(user)?, config, user, letter)
    }

    pub(crate) fn write_from(
        &self,
        domain: &str,
        config: &Config,
        user: &Address,
        letter: &Letter,
    ) -> Result<(), Fault> {
        let Letter { wording, subject, text } = letter;
        let from = Address::qualified(&config.from).map_or(format!("postmaster@{domain}"), |from| from.to_string());
        let author = (wording.say("letter-author"), from);
        let builder = MessageBuilder::new().from(author).to(user.as_str()).subject(&**subject).text_body(&**text);
        let builder = builder
            .message_id(format!("{}@{domain}", MessageId::random()))
            .header("Auto-Submitted", Raw::new("auto-generated"));
        let message = builder.write_to_vec().map_err(|cause| Fault::Failed(cause.to_string()))?;
        self.mailer.send_own(user, &message, &self.round.stall)
    }
}

impl Console {
    pub(crate) fn mail_link(&self, user: &Address, accepted_languages: &str) -> Result<(), Fault> {
        let identity = Identity::of(&self.config, Some(user.clone()));
        let link = self.outlet.link();
        let held_mail = self.held_mail(&self.index, &link, &identity);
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
        let chosen = reader.and_then(|user| self.view.lists.preference(user).ok()).map(|own| own.locale);
        self.languages.wording(&chosen.unwrap_or_default(), accepted_languages)
    }

    pub(crate) fn held_mail<'a>(&'a self, index: &'a Index, link: &'a Link, identity: &'a Identity) -> HeldMail<'a> {
        HeldMail {
            index,
            lists: &self.view.lists,
            link,
            mailer: &self.mailer,
            identity,
            inspector: &*self.inspector,
            users_release_blocked: self.config.users_release_blocked,
            domains: &self.domains,
            round: Default::default(),
        }
    }
}
