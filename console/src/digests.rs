//! The daily list of what is held for a user.

use std::time::Duration;

use itertools::Itertools;
use siftline_bus::{Stop, clock};
use siftline_records::index::Posting;
use siftline_records::{Address, Day, Held, Scope, Verdict};
use siftline_translations::{Languages, Phrase, Wording};

use crate::access::{Purpose, issue};
use crate::claims::once;
use crate::held_mail::WAITING_THREADS;
use crate::notifications::{Letter, fields};
use crate::text::{inert, url};
use crate::{Config, Fault, HeldMail, Query};

const DAY: Duration = Duration::from_secs(24 * 3600);
const MAX_LISTED: usize = 50;
const USERS_AT_ONCE: usize = 4096;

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
    /// Returns whether it sent one.
    fn send_digest(&self, user: &Address, config: &Config, languages: &Languages) -> Result<bool, Fault> {
        self.round.stall.check()?;
        let matches = self.index.search(&Query::of(Scope::User(user.clone())), Posting::default(), MAX_LISTED)?;
        let held = Vec::from_iter(matches.page.found.iter().map(|(_, held)| held).filter(|held| held.until.is_none()));
        let Some(domain) = user.domain() else { return Ok(false) };
        if held.is_empty() || !self.is_user_with(user, &held)? {
            return Ok(false);
        }
        let write = || {
            let token = issue(self.link, Purpose::Digest, Some(user.clone()), 7 * DAY)?;
            let wording = languages.wording(&self.lists.preference(user)?.locale, "");
            let lead = wording.say(Phrase::new("digest-lead").with("user", user));
            let entries: String = held.iter().map(|held| digest_entry(&wording, config, held, &token)).collect();
            let end = wording.say(Phrase::new("digest-end").with("link", config.base() + "/"));
            let subject = wording.say(Phrase::new("digest-subject").counting("count", matches.count as u64));
            let letter = Letter { wording, subject, text: format!("{lead}\n{entries}\n{end}\n") };
            self.write_from(&domain.to_string(), config, user, &letter)
        };
        // Once a day, and once for their newest message.
        let names = [format!("digest {} {user}", Day::of(clock::now())), format!("digest {}", held[0].key())];
        Ok(once(self.link, &names[0], || once(self.link, &names[1], write))?.flatten().is_some())
    }

    /// One that fails does not stop the others. Returns how many it sent.
    pub(crate) fn send_digests_in(
        &self,
        shards: impl IntoIterator<Item = u32>,
        config: &Config,
        languages: &Languages,
        stop: &Stop,
    ) -> Result<usize, Fault> {
        let if_wanted = |user| Ok(self.lists.preference(&user)?.digest.unwrap_or(config.digest).then_some(user));
        // A shard that fails is left at its first error, and does not stop the others either.
        let owners = |shard| self.index.owners(shard, clock::now() - 3 * DAY).take_while_inclusive(Result::is_ok);
        let users = shards.into_iter().flat_map(owners).filter_map(|user| user.and_then(if_wanted).transpose());
        let mut count = Ok(0);
        for some in &users.chunks(USERS_AT_ONCE) {
            let (some, failures): (Vec<_>, Vec<_>) = some.partition_result();
            if let Some(failure) = failures.into_iter().next() {
                count = Err(Fault::from(failure));
            }
            let sent = self.in_parallel(WAITING_THREADS, &some, |own, user| {
                stop.check()?;
                own.send_digest(user, config, languages)
            });
            count = sent.into_iter().fold(count, |count, is_sent| Ok(count? + usize::from(is_sent?)));
            stop.check()?;
            self.round.stall.check()?;
        }
        count
    }

    /// Tells each user who wants it, and has had mail held since their last digest, what is held. Returns how many it told.
    pub fn send_digests(&self, config: &Config, languages: &Languages) -> Result<usize, Fault> {
        self.send_digests_in(0..self.index.shard_count(), config, languages, &Stop::default())
    }
}
