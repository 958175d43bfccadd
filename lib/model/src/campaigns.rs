//! A replica of the `campaigns` topic.

use std::time::Duration;

use hashlink::LruCache;
use jiff::Timestamp;
use siftline_records::{Binary, Campaign, CampaignId, Fingerprint, Notice, Status};

use crate::{Error, Nearby};

const MAX_TRAPPED: usize = 200_000;

/// What is known of the campaign that a message is a copy of.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Recognition {
    pub id: CampaignId,
    pub status: Status,
    pub resemblance: f32,
    pub copies: u64,
}

pub struct Campaigns {
    /// Those with votes are apart from mere bulk, which could otherwise crowd them out.
    voted: Nearby<Campaign>,
    bulk: Nearby<Campaign>,
    trapped: LruCache<Vec<u8>, Timestamp>,
    lifetime: Duration,
}

impl Campaigns {
    /// The most that have votes, and the most that are mere bulk.
    pub const MAX: usize = 50_000;

    pub fn new(lifetime: Duration) -> Self {
        Self { voted: Nearby::default(), bulk: Nearby::default(), trapped: LruCache::new(MAX_TRAPPED), lifetime }
    }

    fn is_current(&self, time: Timestamp, now: Timestamp) -> bool {
        now.as_second() - time.as_second() <= self.lifetime.as_secs() as i64
    }

    /// Takes in one record. An empty value deletes its key.
    pub fn apply(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        match ((!value.is_empty()).then(|| Notice::decode(value)).transpose()?, CampaignId::parse(key)) {
            (Some(Notice::Campaign(campaign)), Some(id)) => {
                let own = if campaign.status == Status::Bulk { &mut self.bulk } else { &mut self.voted };
                match own.get_mut(id).filter(|known| known.fingerprint == campaign.fingerprint) {
                    Some(known) => *known = *campaign,
                    None => own.insert(id, *campaign),
                }
                // The trainer removes the others, and keeps them under the limit.
                self.bulk.trim(Self::MAX, |_| false);
            }
            (Some(Notice::Trapped(time)), _) => drop(self.trapped.insert(key.to_vec(), time)),
            (_, Some(id)) => drop((self.voted.remove(id), self.bulk.remove(id))),
            (_, None) => drop(self.trapped.remove(key)),
        }
        Ok(())
    }

    /// When the sender last wrote to a trap, unless that has expired.
    pub fn trapped(&self, sender: impl std::fmt::Display, now: Timestamp) -> Option<Timestamp> {
        let time = (!self.trapped.is_empty()).then(|| self.trapped.peek(Notice::trap_key(sender).as_bytes()))??;
        self.is_current(*time, now).then_some(*time)
    }

    fn copies<'a>(
        &self,
        among: &'a Nearby<Campaign>,
        of: &Fingerprint,
        now: Timestamp,
    ) -> Vec<(CampaignId, &'a Campaign, f32)> {
        let mut found = among.copies(of, Nearby::<Campaign>::QUICK);
        found.retain(|(_, campaign, _)| self.is_current(campaign.time, now));
        found
    }

    /// Of the campaigns that it is a copy of, the closest of those with the gravest status.
    pub fn recognise(&self, fingerprint: &Fingerprint, now: Timestamp) -> Option<Recognition> {
        let voted = self.copies(&self.voted, fingerprint, now);
        let bulk = self.copies(&self.bulk, fingerprint, now);
        let copies = bulk.iter().map(|(_, campaign, _)| campaign.copies).sum();
        let (id, campaign, resemblance) =
            *voted.iter().chain(&bulk).rev().max_by_key(|(_, campaign, _)| campaign.status)?;
        Some(Recognition { id, status: campaign.status, resemblance, copies })
    }

    /// Every current campaign once, with the copies that all the trackers have seen of it.
    pub fn list(&self, now: Timestamp) -> Vec<(CampaignId, Campaign)> {
        let mut listed = Nearby::default();
        let current = |(_, campaign): &(_, &Campaign)| self.is_current(campaign.time, now);
        self.voted.iter().filter(current).for_each(|(id, campaign)| listed.insert(id, campaign.clone()));
        for (id, part) in self.bulk.iter().filter(current) {
            let whole = listed.copies(&part.fingerprint, Nearby::<Campaign>::QUICK).first().map(|(id, ..)| *id);
            match whole.and_then(|id| listed.get_mut(id)) {
                Some(whole) => {
                    whole.copies += part.copies;
                    whole.time = whole.time.max(part.time);
                }
                None => listed.insert(id, part.clone()),
            }
        }
        listed.iter().map(|(id, campaign)| (id, campaign.clone())).collect()
    }

    /// The trackers' groups that have copies of it.
    pub fn groups(&self, fingerprint: &Fingerprint, now: Timestamp) -> Vec<CampaignId> {
        self.copies(&self.bulk, fingerprint, now).into_iter().map(|(id, ..)| id).collect()
    }

    pub fn get(&self, id: CampaignId) -> Option<&Campaign> {
        self.voted.get(id).or(self.bulk.get(id))
    }
}
