//! What the console does by the clock. Each is safe for several consoles to do at once.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use siftline_bus::{Stop, clock};
use siftline_records::{Day, Fate, Held, Listed, Mail, Preference, Record, Scope, Setting, Topic, Verdict};

use crate::notices::Notices;
use crate::{Console, Fault, HeldMail, Identity};

const TICK: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(30);
/// One address that the next hop refuses has all the others looked through again.
const DIGEST_RETRY: Duration = Duration::from_secs(3600);
const PURGE_INTERVAL: Duration = Duration::from_secs(3600);
/// How many short holds are ended at once.
const RESCANS: usize = 8;

impl Console {
    /// Repeats `task`, which says how long it can rest, until `stop`.
    fn repeat(
        &self,
        stop: &Stop,
        name: &str,
        retry: Duration,
        mut task: impl FnMut(&HeldMail) -> Result<Duration, Fault>,
    ) {
        let link = self.outlet.link();
        let identity = Identity::operator("siftline");
        while !stop.requested() {
            let rest = task(&self.held_mail(&link, &identity))
                .inspect_err(|fault| tracing::warn!("{name} will be tried again: {fault}"));
            stop.sleep(rest.unwrap_or(retry));
        }
    }

    pub(crate) fn run_scheduled(&self, stop: &Stop) {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut sent_on = None;
                self.repeat(stop, "sending digests", DIGEST_RETRY, |held_mail| {
                    let now = clock::now();
                    if now.as_second() / 3600 % 24 >= i64::from(self.config.digest_hour)
                        && sent_on != Some(Day::of(now))
                    {
                        held_mail.send_digests(&self.config, &self.languages)?;
                        sent_on = Some(Day::of(now));
                    }
                    Ok(RETRY)
                })
            });
            scope.spawn(|| {
                self.repeat(stop, "reading preferences", RETRY, |held_mail| {
                    self.import(held_mail, stop).map(|()| self.directory.interval())
                })
            });
            scope.spawn(|| {
                let mut notices = Notices::default();
                self.repeat(stop, "sending notices", RETRY, |held_mail| {
                    self.send_notices(held_mail, &mut notices, stop).map(|()| TICK)
                })
            });
            scope.spawn(|| {
                self.repeat(stop, "purging deleted mail", RETRY, |held_mail| {
                    held_mail.purge_expired(clock::for_expiry()).map(|()| PURGE_INTERVAL)
                })
            });
            let mut tried = HashMap::new();
            self.repeat(stop, "ending short holds", RETRY, |_| {
                self.end_holds(&mut tried, stop);
                Ok(TICK)
            });
        });
    }

    /// `tried` has those that should not be tried again just yet.
    fn end_holds(&self, tried: &mut HashMap<String, Instant>, stop: &Stop) {
        tried.retain(|_, time| time.elapsed() < RETRY);
        let mut due = self.view.quarantine.read().due(clock::now());
        due.retain(|held| !tried.contains_key(&held.key()));
        for some in due.chunks(RESCANS).take_while(|_| !stop.requested()) {
            std::thread::scope(|scope| {
                for held in some {
                    tried.insert(held.key(), Instant::now());
                    scope.spawn(|| {
                        self.rescan(held)
                            .inspect_err(|fault| tracing::warn!(id = %held.id, "a short hold goes on: {fault}"))
                    });
                }
            });
        }
    }

    fn rescan(&self, held: &Held) -> Result<(), Fault> {
        let link = self.outlet.link();
        let identity = Identity::operator("siftline");
        let held_mail = self.held_mail(&link, &identity);
        let raw = [&held.marks[..], &held_mail.content(held)?].concat().into();
        let mail = Mail {
            screening: held.screening.clone(),
            ..Mail::new(held.id.clone(), held.time, held.envelope.clone(), raw)
        };
        let judgement = self.pipeline.judge(mail).map_err(Fault::Failed)?;
        let own = judgement.recipients.iter().find(|one| one.address == held.recipient);
        match own.map_or((judgement.verdict, judgement.score), |own| (own.verdict, own.score)) {
            // Its owner may have released or deleted it meanwhile.
            _ if self.view.quarantine.read().get(&held.key()).is_none() => Ok(()),
            (Verdict::Ok | Verdict::Unsure, _) => {
                held_mail.deliver(held, &held.marks, Fate::Delivered, false).map(drop)
            }
            (verdict, score) => {
                let kept = Held { verdict, score, cause: judgement.cause(), until: None, ..held.clone() };
                Ok(link.keep(Topic::Quarantine, vec![kept.to_record()])?)
            }
        }
    }

    /// Makes the imported preferences and list entries equal to the directory's. Nothing changes while that is down.
    fn import(&self, held_mail: &HeldMail, stop: &Stop) -> Result<(), Fault> {
        let Some(rows) = self.mailer.runtime.block_on(stop.until(self.directory.preferences())) else { return Ok(()) };
        let rows = rows.map_err(Fault::Failed)?;
        let mut preferences = BTreeMap::<Scope, Preference>::new();
        let mut entries = BTreeMap::new();
        let mut faults = Vec::new();
        for [whose, name, value] in rows {
            let mut take = || {
                let scope: Scope = whose.parse()?;
                let name = name.trim().to_ascii_lowercase();
                if name != "allow" && name != "block" {
                    // The site's are in its configuration.
                    let scope = if scope == Scope::Site { Scope::Domain(whose.parse()?) } else { scope };
                    return preferences.entry(scope).or_default().set(&name, &value);
                }
                let listed = Listed { imported: true, ..Listed::new(scope, value.parse()?, name == "allow") };
                entries.insert(listed.key(), listed);
                Ok(())
            };
            faults.extend(take().err().map(|cause| format!("{whose}: {cause}")));
        }
        faults.first().inspect(|first| {
            tracing::warn!("{} preferences in the directory are passed over, such as {first}", faults.len())
        });

        let lists = &self.view.lists;
        let mut changes = Vec::<Record>::new();
        for old in lists.entries(None) {
            match entries.remove(&old.key()) {
                Some(new) if new != old && (old.imported || !old.is_current(clock::now())) => {
                    changes.push(new.to_record())
                }
                None if old.imported => changes.push(old.removal()),
                _ => {}
            }
        }
        changes.extend(entries.values().map(Listed::to_record));
        let old = lists.imported_preferences();
        let gone =
            old.keys().filter(|scope| !preferences.contains_key(scope)).map(|scope| (scope, Preference::default()));
        let new = preferences
            .iter()
            .filter(|(scope, new)| old.get(scope) != Some(new))
            .map(|(scope, new)| (scope, new.clone()));
        let settings: Vec<_> = gone
            .chain(new)
            .map(|(scope, preference)| Setting::Imported(scope.clone(), preference).to_record())
            .collect();
        for (topic, records) in [(Topic::Lists, changes), (Topic::Preferences, settings)]
            .into_iter()
            .filter(|(_, records)| !records.is_empty())
        {
            held_mail.link.keep(topic, records)?;
        }
        Ok(())
    }
}
