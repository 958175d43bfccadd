//! Groups recent mail by fingerprint: to count copies, and to recall those that were passed before their campaign was
//! confirmed.
//!
//! Close copies mostly come to one partition, and the others form groups of their own elsewhere. Whoever reads
//! `campaigns` adds the groups up.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Failure, Stage};
use siftline_model::Nearby;
use siftline_records::trail::{Entry, Key};
use siftline_records::{
    Address, Binary, Campaign, CampaignId, Fingerprint, Json, MessageId, Recall, Record, Sighting, Topic, Version,
};

const GROUPS: &[u8] = b"group/";
const COPIES: &[u8] = b"copy/";
/// In one partition. The oldest go first.
const MAX_GROUPS: usize = 50_000;
/// How many groups with one key an inquiry considers.
const INQUIRY_DEPTH: usize = 4096;
/// A classifier can pass a copy for a moment after its campaign was confirmed.
const GRACE: SignedDuration = SignedDuration::from_secs(60);
const MAX_JUST_CONFIRMED: usize = 1000;

#[derive(Serialize, Deserialize)]
struct Group {
    campaign: Campaign,
    /// The count that was last published.
    shown: Option<u64>,
}

impl Binary for Group {
    const KIND: &'static str = "a group";
}

impl AsRef<Fingerprint> for Group {
    fn as_ref(&self) -> &Fingerprint {
        &self.campaign.fingerprint
    }
}

#[derive(Serialize, Deserialize)]
struct SeenCopy {
    id: MessageId,
    fingerprint: Fingerprint,
    passed: Vec<Address>,
}

impl Binary for SeenCopy {
    const KIND: &'static str = "a copy's";
}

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
    /// None until the first record brings the state within reach.
    groups: Option<Nearby<Group>>,
    just_confirmed: Nearby<Campaign>,
    changed: BTreeSet<CampaignId>,
}

fn load(context: &Context) -> Result<Nearby<Group>, Error> {
    // The state has a group for every distinct message of the last day, so only the latest are ever held.
    let mut latest = BTreeMap::new();
    context.visit(GROUPS, &mut |key, value| {
        let group = Group::decode(value)?;
        latest.extend(CampaignId::parse(key).map(|id| ((group.campaign.time, id), group)));
        if latest.len() > MAX_GROUPS {
            latest.pop_first();
        }
        Ok(())
    })?;
    let mut groups = Nearby::default();
    latest.into_iter().for_each(|((_, id), group)| groups.insert(id, group));
    Ok(groups)
}

fn recall(context: &mut Context, copy: &mut SeenCopy, campaign: CampaignId) {
    let id = copy.id.clone();
    let recipients = std::mem::take(&mut copy.passed);
    let campaign = campaign.to_string();
    let recall = Recall { version: Version, id, recipients, campaign, time: context.now };
    context.publish(Topic::Recalls, None, Record::new(copy.id.as_str(), recall.to_json()));
}

/// Changes and saves each stored copy under `prefix` that `is_concerned`. The others are not held in memory.
fn change_copies(
    context: &mut Context,
    prefix: &[u8],
    is_concerned: impl Fn(&SeenCopy) -> bool,
    change: impl Fn(&mut Context, &mut SeenCopy),
) -> Result<(), Error> {
    let mut concerned = BTreeMap::new();
    context.visit(prefix, &mut |rest, value| {
        let copy = SeenCopy::decode(value)?;
        concerned.extend(is_concerned(&copy).then(|| ([prefix, rest].concat(), copy)));
        Ok(())
    })?;
    for (key, mut copy) in concerned {
        change(context, &mut copy);
        context.put(&key, copy.encode())?;
    }
    Ok(())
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
            groups: None,
            just_confirmed: Nearby::default(),
            changed: BTreeSet::new(),
        }
    }

    fn groups(&mut self, context: &Context) -> Result<&mut Nearby<Group>, Error> {
        Ok(match &mut self.groups {
            Some(groups) => groups,
            none => none.insert(load(context)?),
        })
    }

    fn count(&mut self, context: &mut Context, mut copy: SeenCopy, voted: bool) -> Result<(), Error> {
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
            groups.trim(MAX_GROUPS, |_| false);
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
            if confirmed {
                let was_passed =
                    |copy: &SeenCopy| !copy.passed.is_empty() && fingerprint.resemblance(&copy.fingerprint).is_some();
                change_copies(context, &key(COPIES, *group, ""), was_passed, |context, copy| {
                    recall(context, copy, id)
                })?;
            }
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
}

impl Stage for Tracker {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let is_past = |time: Timestamp| context.position.time.duration_since(time) > GRACE;
        self.just_confirmed.trim(MAX_JUST_CONFIRMED, |campaign| is_past(campaign.time));
        Ok(match Sighting::decode(&record.value)? {
            Sighting::Copy { id, fingerprint, passed, voted } => {
                self.count(context, SeenCopy { id, fingerprint, passed }, voted)
            }
            Sighting::Inquiry { campaign, fingerprint, confirmed } => {
                self.inquire(context, campaign, fingerprint, confirmed)
            }
            Sighting::Erase(user) => {
                let is_theirs = |copy: &SeenCopy| copy.passed.iter().any(|one| one.mailbox() == user);
                change_copies(context, COPIES, is_theirs, |_, copy| copy.passed.retain(|one| one.mailbox() != user))
            }
        }?)
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        for id in std::mem::take(&mut self.changed) {
            let Some(group) = self.groups.as_mut().and_then(|groups| groups.get_mut(id)) else { continue };
            let copies = group.campaign.copies;
            // Every classifier reads these, so a large count is published only as it grows by a hundredth.
            if group.shown.map_or(copies >= self.bulk_from, |shown| copies > shown + shown / 100) {
                if group.shown.replace(copies).is_none_or(|shown| shown == 0) && self.is_tracing {
                    point_to_copies(context, id)?;
                }
                context.publish(Topic::Campaigns, None, group.campaign.clone().into_record(id));
            }
            context.put(&key(GROUPS, id, ""), group.encode())?;
        }
        Ok(())
    }
}
