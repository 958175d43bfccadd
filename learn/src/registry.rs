//! The campaigns that have votes. A lesson is a vote on every campaign that its message is a copy of.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error};
use siftline_model::{Campaigns, Nearby};
use siftline_records::trail::{Entry, Key, Voter};
use siftline_records::{
    Binary, Campaign, CampaignId, Digest, Fingerprint, Label, PseudonymKey, Record, Sighting, Status, Teacher, Topic,
};

use crate::Settings;
use crate::trust::{Standing, Voice};

const PREFIX: &[u8] = b"campaign/";
/// The strongest are kept.
const MAX_BALLOTS: usize = 32;
/// The most campaigns that one lesson votes on.
const MAX_COPIES: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ballot {
    pub(crate) teacher: Teacher,
    pub(crate) digest: Digest,
    pub(crate) voice: Voice,
}

impl Ballot {
    fn voter(&self) -> Voter {
        let Voice { label, standing, weight } = self.voice;
        Voter { teacher: self.teacher.clone(), label, standing: standing.to_string(), weight }
    }
}

#[derive(Serialize, Deserialize)]
struct CampaignVotes {
    fingerprint: Fingerprint,
    /// At most one for each teacher.
    ballots: Vec<Ballot>,
    time: Timestamp,
    /// Whether the trackers were last told that it is confirmed.
    announced: Option<bool>,
}

impl Binary for CampaignVotes {
    const KIND: &'static str = "a campaign's";
}

impl AsRef<Fingerprint> for CampaignVotes {
    fn as_ref(&self) -> &Fingerprint {
        &self.fingerprint
    }
}

impl CampaignVotes {
    /// Only established voices count, so new accounts can neither confirm a campaign nor clear their own.
    fn campaign(&self, confirming_votes: f32) -> Campaign {
        let counted = || self.ballots.iter().map(|ballot| ballot.voice).filter(Voice::is_established);
        let total = |label| counted().filter(|voice| voice.label == label).fold(0.0, |sum, voice| sum + voice.weight);
        let votes @ [ham, spam] = [Label::Ham, Label::Spam].map(total);
        let status = match counted().find(|voice| voice.standing == Standing::Operator).map(|voice| voice.label) {
            Some(Label::Spam) => Status::Confirmed,
            Some(Label::Ham) => Status::Cleared,
            None if spam - ham >= confirming_votes => Status::Confirmed,
            None if ham > spam => Status::Cleared,
            None => Status::Reported,
        };
        Campaign { fingerprint: self.fingerprint.clone(), status, copies: 0, votes, time: self.time }
    }
}

#[derive(Default)]
pub(crate) struct Registry {
    campaigns: Nearby<CampaignVotes>,
    changed: BTreeSet<CampaignId>,
}

impl Registry {
    pub(crate) fn load(context: &Context) -> Result<Self, Error> {
        let mut registry = Self::default();
        let mut stored = Vec::new();
        for (key, value) in context.scan(PREFIX)? {
            stored.extend(CampaignId::parse(&key).zip(Some(CampaignVotes::decode(&value)?)));
        }
        stored.sort_by_key(|(_, campaign_votes)| campaign_votes.time);
        stored.into_iter().for_each(|(id, campaign_votes)| registry.campaigns.insert(id, campaign_votes));
        Ok(registry)
    }

    pub(crate) fn expire(&mut self, now: Timestamp, lifetime: Duration) {
        let is_stale = |campaign_votes: &CampaignVotes| {
            now.as_second() - campaign_votes.time.as_second() > lifetime.as_secs() as i64
        };
        self.changed.extend(self.campaigns.trim(Campaigns::MAX - 1, is_stale));
    }

    fn copies(&self, fingerprint: &Fingerprint) -> Vec<CampaignId> {
        self.campaigns.copies(fingerprint, MAX_COPIES).iter().take(MAX_COPIES).map(|(id, ..)| *id).collect()
    }

    /// The ballots on the campaign that is closest to `fingerprint`.
    pub(crate) fn ballots(&self, fingerprint: &Fingerprint) -> Vec<Ballot> {
        self.campaigns
            .copies(fingerprint, MAX_COPIES)
            .first()
            .map(|(_, campaign_votes, _)| campaign_votes.ballots.clone())
            .unwrap_or_default()
    }

    /// Where there is no campaign yet, `opening` may give the fingerprint to start one with. Returns how many it is cast on.
    pub(crate) fn vote(
        &mut self,
        fingerprint: &Fingerprint,
        ballot: &Ballot,
        time: Timestamp,
        opening: impl FnOnce() -> Option<Fingerprint>,
    ) -> usize {
        let mut ids = self.copies(fingerprint);
        // One that is all usual in ham resembles nothing, not even itself.
        if let Some(fingerprint) = ids.is_empty().then(opening).flatten().filter(|own| own.resemblance(own).is_some()) {
            ids.push(CampaignId::derived(&ballot.digest.0));
            self.campaigns.insert(ids[0], CampaignVotes { fingerprint, ballots: Vec::new(), time, announced: None });
        }
        for id in &ids {
            let Some(mut campaign_votes) = self.campaigns.remove(*id) else { continue };
            campaign_votes.ballots.retain(|other| other.teacher != ballot.teacher);
            campaign_votes.ballots.insert(0, ballot.clone());
            campaign_votes.ballots.sort_by_key(|ballot| std::cmp::Reverse(ballot.voice.rank()));
            campaign_votes.ballots.truncate(MAX_BALLOTS);
            self.campaigns.insert(*id, CampaignVotes { time, ..campaign_votes });
        }
        self.changed.extend(&ids);
        ids.len()
    }

    /// Takes back a teacher's ballots: those cast with one message, or all.
    pub(crate) fn retract(&mut self, teacher: &Teacher, message: Option<(Digest, &Fingerprint)>) {
        let all = || self.campaigns.iter().map(|(id, _)| id).collect();
        let is_own = |ballot: &mut Ballot| {
            ballot.teacher == *teacher && message.is_none_or(|(digest, _)| ballot.digest == digest)
        };
        for id in message.map_or_else(all, |(_, fingerprint)| self.copies(fingerprint)) {
            let Some(CampaignVotes { ballots, .. }) = self.campaigns.get_mut(id) else { continue };
            if ballots.extract_if(.., is_own).count() > 0 {
                self.changed.insert(id);
            }
            if ballots.is_empty() {
                self.campaigns.remove(id);
            }
        }
    }

    pub(crate) fn rename(&mut self, key: &PseudonymKey) {
        for id in Vec::from_iter(self.campaigns.iter().map(|(id, _)| id)) {
            let ballots = self.campaigns.get_mut(id).into_iter().flat_map(|votes| &mut votes.ballots);
            for ballot in ballots.filter(|ballot| matches!(ballot.teacher, Teacher::User(_))) {
                ballot.teacher = ballot.teacher.named_by(key);
                self.changed.insert(id);
            }
        }
    }

    pub(crate) fn end_batch(&mut self, context: &mut Context, settings: &Settings) -> Result<(), Error> {
        for id in std::mem::take(&mut self.changed) {
            let key = [PREFIX, id.to_string().as_bytes()].concat();
            let Some(campaign_votes) = self.campaigns.get_mut(id) else {
                context.put(&key, Bytes::new())?;
                context.publish(Topic::Campaigns, None, Record::new(id.to_string(), Bytes::new()));
                context.publish(Topic::Trail, None, Key::Voters(id).removal());
                continue;
            };
            let campaign = campaign_votes.campaign(settings.learn.confirming_votes);
            let confirmed = campaign.status == Status::Confirmed;
            if campaign_votes.announced.replace(confirmed) != Some(confirmed) {
                let inquiry =
                    Sighting::Inquiry { campaign: id, fingerprint: campaign_votes.fingerprint.clone(), confirmed };
                context.broadcast(Topic::Sightings, Record::new("", inquiry.encode()));
            }
            context.put(&key, campaign_votes.encode())?;
            context.publish(Topic::Campaigns, None, campaign.into_record(id));
            let voters = Entry::Voters(campaign_votes.ballots.iter().map(Ballot::voter).collect());
            let key = Key::Voters(id);
            context.publish(Topic::Trail, None, if settings.is_tracing { key.with(&voters) } else { key.removal() });
        }
        Ok(())
    }
}
