//! Groups recent mail by fingerprint: to count copies, and to recall those that were passed before their campaign was
//! confirmed.
//!
//! Close copies mostly come to one partition, and the others form groups of their own elsewhere. Whoever reads
//! `campaigns` adds the groups up.
//!
//! The groups that have lately had a copy are in memory, where a new copy finds them. A confirmed campaign finds the others
//! on disk too, for as long as `retention.mail`.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};
use siftline_bus::{Context, Error, Failure, Stage};
use siftline_model::Nearby;
use siftline_records::index::Term;
use siftline_records::trail::{Entry, Key};
use siftline_records::{
    Address, Binary, Campaign, CampaignId, Fingerprint, Json, Recall, Record, Sighting, Topic, TrackedCopy,
    TrackedGroup as Group, Version,
};

const GROUPS: &[u8] = Group::PREFIX;
const COPIES: &[u8] = TrackedCopy::PREFIX;
/// In memory, for one partition. The one that has gone longest without a copy leaves first.
const MAX_GROUPS: usize = 50_000;
/// How many groups with one key an inquiry considers.
const INQUIRY_DEPTH: usize = 4096;
/// A classifier can pass a copy for a moment after its campaign was confirmed.
const GRACE: SignedDuration = SignedDuration::from_secs(60);
const MAX_JUST_CONFIRMED: usize = 1000;

fn key(prefix: &[u8], group: CampaignId, rest: &str) -> Vec<u8> {
    [prefix, group.to_string().as_bytes(), rest.as_bytes()].concat()
}

/// The id in a key. A group can be in any partition, so long as its copies are with it.
pub(crate) fn group(key: &[u8]) -> &[u8] {
    [GROUPS, COPIES].iter().find_map(|prefix| key.strip_prefix(*prefix)?.get(..16)).unwrap_or(key)
}

pub(crate) struct Tracker {
    bulk_from: u64,
    is_tracing: bool,
    max_groups: usize,
    /// None until the first record brings the state within reach.
    groups: Option<Nearby<Group>>,
    just_confirmed: Nearby<Campaign>,
    changed: BTreeSet<CampaignId>,
    /// The keys of this batch's copies, which have no postings yet.
    uncommitted: Vec<Vec<u8>>,
}

fn load(context: &Context, most: usize) -> Result<Nearby<Group>, Error> {
    // The state has a group for every distinct message of the last day, so only the latest are ever held.
    let mut latest = BTreeMap::new();
    context.visit(GROUPS, &mut |key, value| {
        let group = Group::decode(value)?;
        latest.extend(CampaignId::parse(key).map(|id| ((group.campaign.time, id), group)));
        if latest.len() > most {
            latest.pop_first();
        }
        Ok(())
    })?;
    let mut groups = Nearby::default();
    latest.into_iter().for_each(|((_, id), group)| groups.insert(id, group));
    Ok(groups)
}

fn recall(context: &mut Context, copy: &mut TrackedCopy, campaign: CampaignId) {
    let id = copy.id.clone();
    let recipients = std::mem::take(&mut copy.passed);
    let campaign = campaign.to_string();
    let recall = Recall { version: Version, id, recipients, campaign, time: context.now };
    context.publish(Topic::Recalls, None, Record::new(copy.id.as_str(), recall.to_json()));
}

/// Those of a group's copies that were passed, and that are like the campaign.
fn recall_group(context: &mut Context, group: CampaignId, id: CampaignId, campaign: &Fingerprint) -> Result<(), Error> {
    let prefix = key(COPIES, group, "");
    let mut passed = BTreeMap::new();
    context.visit(&prefix, &mut |rest, value| {
        let copy = TrackedCopy::decode(value)?;
        let is_due = !copy.passed.is_empty() && campaign.resemblance(&copy.fingerprint).is_some();
        passed.extend(is_due.then(|| ([&prefix, rest].concat(), copy)));
        Ok(())
    })?;
    for (key, mut copy) in passed {
        recall(context, &mut copy, id);
        context.put(&key, copy.encode())?;
    }
    Ok(())
}

/// The groups on disk that are like a campaign.
fn stored_groups(context: &Context, campaign: &Fingerprint) -> Result<BTreeSet<CampaignId>, Error> {
    let mut keys = BTreeSet::new();
    for band in campaign.lasting_bands() {
        keys.extend(context.keys_with(Term::Band(band), INQUIRY_DEPTH)?);
    }
    let mut found = BTreeSet::new();
    for key in keys {
        if context.load(&key)?.is_some_and(|own: Group| own.as_ref().resemblance(campaign).is_some()) {
            found.extend(CampaignId::parse(group(&key)));
        }
    }
    Ok(found)
}

/// For a group that has just become public. Its later copies get their pointers as they come.
fn point_to_copies(context: &mut Context, group: CampaignId) -> Result<(), Error> {
    for rest in context.scan(&key(COPIES, group, ""))?.keys() {
        if let Ok(id) = String::from_utf8_lossy(rest).parse() {
            context.publish(Topic::Trail, None, Key::Copy(group, &id).with(&Entry::Pointer));
        }
    }
    Ok(())
}

impl Tracker {
    pub(crate) fn new(bulk_from: u32, is_tracing: bool) -> Self {
        Self {
            bulk_from: bulk_from.into(),
            is_tracing,
            max_groups: MAX_GROUPS,
            groups: None,
            just_confirmed: Nearby::default(),
            changed: BTreeSet::new(),
            uncommitted: Vec::new(),
        }
    }

    fn groups(&mut self, context: &Context) -> Result<&mut Nearby<Group>, Error> {
        Ok(match &mut self.groups {
            Some(groups) => groups,
            none => none.insert(load(context, self.max_groups)?),
        })
    }

    fn count(&mut self, context: &mut Context, mut copy: TrackedCopy, voted: bool) -> Result<(), Error> {
        let groups = self.groups(context)?;
        let near: Vec<_> =
            groups.copies(&copy.fingerprint, Nearby::<Group>::QUICK).iter().map(|(id, ..)| *id).collect();
        for group in &near {
            if context.get(&key(COPIES, *group, copy.id.as_str()))?.is_some() {
                return Ok(());
            }
        }
        let id = near.first().copied().unwrap_or_else(|| CampaignId::derived(copy.id.as_str().as_bytes()));
        if near.is_empty() {
            let campaign = Campaign { fingerprint: copy.fingerprint.clone(), ..Campaign::default() };
            groups.insert(id, Group { campaign, shown: None });
        }
        let mut is_public = false;
        if let Some(Group { campaign, shown }) = groups.get_mut(id) {
            is_public = shown.is_some_and(|count| count > 0);
            campaign.copies += 1;
            campaign.time = context.now;
            *shown = shown.or(voted.then_some(0));
        }
        if is_public && self.is_tracing {
            context.publish(Topic::Trail, None, Key::Copy(id, &copy.id).with(&Entry::Pointer));
        }
        self.changed.insert(id);
        self.uncommitted.push(key(COPIES, id, copy.id.as_str()));
        let confirmed = self.just_confirmed.copies(&copy.fingerprint, Nearby::<Campaign>::QUICK);
        if let Some((campaign, ..)) = confirmed.first().filter(|_| !copy.passed.is_empty()) {
            recall(context, &mut copy, *campaign);
        }
        context.put(&key(COPIES, id, copy.id.as_str()), copy.encode())
    }

    fn inquire(
        &mut self,
        context: &mut Context,
        id: CampaignId,
        fingerprint: Fingerprint,
        confirmed: bool,
    ) -> Result<(), Error> {
        let groups = self.groups(context)?;
        let near: Vec<_> = groups.copies(&fingerprint, INQUIRY_DEPTH).iter().map(|(id, ..)| *id).collect();
        for group in &near {
            groups.get_mut(*group).map(|group| group.shown.get_or_insert(0));
        }
        if confirmed {
            let mut all = stored_groups(context, &fingerprint)?;
            all.extend(&near);
            all.into_iter().try_for_each(|group| recall_group(context, group, id, &fingerprint))?;
        }
        self.changed.extend(near);
        match confirmed {
            true => self
                .just_confirmed
                .insert(id, Campaign { fingerprint, time: context.position.time, ..Campaign::default() }),
            false => drop(self.just_confirmed.remove(id)),
        }
        Ok(())
    }

    fn erase(&self, context: &mut Context, user: &Address) -> Result<(), Error> {
        let stored = context.keys_with(Term::Passed(user.mailbox_hash()), usize::MAX)?;
        for key in stored.iter().map(|key| &key[..]).chain(self.uncommitted.iter().map(Vec::as_slice)) {
            if let Some(mut copy) = context.load::<TrackedCopy>(key)?
                && copy.passed.extract_if(.., |one| one.mailbox() == *user).count() > 0
            {
                context.put(key, copy.encode())?;
            }
        }
        Ok(())
    }
}

impl Stage for Tracker {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let is_past = |time: Timestamp| context.position.time.duration_since(time) > GRACE;
        self.just_confirmed.trim(MAX_JUST_CONFIRMED, |campaign| is_past(campaign.time));
        Ok(match Sighting::decode(&record.value)? {
            Sighting::Copy { id, fingerprint, passed, voted } => {
                self.count(context, TrackedCopy { id, fingerprint, passed }, voted)
            }
            Sighting::Inquiry { campaign, fingerprint, confirmed } => {
                self.inquire(context, campaign, fingerprint, confirmed)
            }
            Sighting::Erase(user) => self.erase(context, &user),
        }?)
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        self.uncommitted.clear();
        let Some(groups) = &mut self.groups else { return Ok(()) };
        for id in std::mem::take(&mut self.changed) {
            let Some(group) = groups.get_mut(id) else { continue };
            let copies = group.campaign.copies;
            // Every classifier reads these, so a large count is published only as it grows by a hundredth.
            if group.shown.map_or(copies >= self.bulk_from, |shown| copies > shown + shown / 100) {
                if group.shown.replace(copies).is_none_or(|shown| shown == 0) && self.is_tracing {
                    point_to_copies(context, id)?;
                }
                context.publish(Topic::Campaigns, None, group.campaign.clone().into_record(id));
            }
            context.put(&key(GROUPS, id, ""), group.encode())?;
            if group.campaign.copies > 1
                && let Some(busy) = groups.remove(id)
            {
                groups.insert(id, busy);
            }
        }
        groups.trim(self.max_groups, |_| false);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Output, Retention};
    use siftline_records::{Sketch, Step};

    use super::*;

    /// A tenth of its text depends on `variant`.
    fn fingerprint(message: u64, variant: u64) -> Fingerprint {
        let shingle = |at: u64| {
            fastrand::Rng::with_seed(message << 32 | at << 16 | if at % 10 == 9 { variant } else { 0 }).u64(..)
        };
        Fingerprint { text: Some(Sketch::of((0..200).map(shingle), 60)), ..Fingerprint::default() }
    }

    fn copy(message: u64, variant: u64, user: &str) -> Sighting {
        let id = format!("{message}-{variant}").parse().unwrap();
        Sighting::Copy {
            id,
            fingerprint: fingerprint(message, variant),
            passed: vec![user.parse().unwrap()],
            voted: false,
        }
    }

    fn small_tracker() -> impl FnMut(Vec<Sighting>) -> Vec<Output> {
        let mut runner = ManualRunner::new(Step::Track, &Retention::default()).unwrap();
        let mut tracker = Tracker { max_groups: 20, ..Tracker::new(10, false) };
        move |batch| runner.run(&mut tracker, batch.iter().map(|one| Record::new("", one.encode()))).unwrap()
    }

    #[test]
    fn a_recall_reaches_groups_that_have_left_memory_but_not_an_erased_user() {
        let mut run = small_tracker();
        for (variant, user) in [(1, "ann@example.org"), (2, "bob@example.org"), (3, "cy@example.org")] {
            run(vec![copy(0, variant, user)]);
            run((1..50).map(|other| copy(100 * variant + other, 0, user)).collect());
        }
        run(vec![copy(0, 4, "bob+x@example.org"), Sighting::Erase("bob@example.org".parse().unwrap())]);
        let outputs =
            run(vec![Sighting::Inquiry { campaign: CampaignId(1), fingerprint: fingerprint(0, 9), confirmed: true }]);
        let recalls = outputs.iter().filter(|output| output.topic == Topic::Recalls);
        let recalled =
            BTreeSet::from_iter(recalls.map(|output| Recall::from_json(&output.record.value).unwrap().id.to_string()));
        assert_eq!(recalled, ["0-1".to_owned(), "0-3".to_owned()].into());
    }

    #[test]
    fn a_busy_group_outlasts_any_number_of_others() {
        let mut run = small_tracker();
        let mut published = Vec::new();
        for round in 1..=10 {
            let others = (1..10).map(|other| copy(100 * round + other, 0, "ann@example.org"));
            published = run(others.chain([copy(0, round, "ann@example.org")]).collect());
        }
        assert!(published.iter().any(|output| output.topic == Topic::Campaigns));
    }
}
