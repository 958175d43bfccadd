//! Chooses the unsure mail whose label would teach most.

use jiff::Timestamp;
use siftline_model::Nearby;
use siftline_records::{CampaignId, Doubt, Fingerprint, LabelRequest, Status};

use crate::Classifier;

struct Group<'a> {
    fingerprint: &'a Fingerprint,
    members: Vec<usize>,
}

impl AsRef<Fingerprint> for Group<'_> {
    fn as_ref(&self) -> &Fingerprint {
        self.fingerprint
    }
}

fn grouped(doubts: &[Doubt]) -> Nearby<Group<'_>> {
    let mut groups = Nearby::<Group>::default();
    for (place, Doubt { fingerprint, .. }) in doubts.iter().enumerate() {
        let closest = groups.copies(fingerprint, Nearby::<Group>::QUICK).first().map(|(id, ..)| *id);
        match closest.and_then(|id| groups.get_mut(id)) {
            Some(group) => group.members.push(place),
            None => groups.insert(CampaignId(place as u64), Group { fingerprint, members: vec![place] }),
        }
    }
    groups
}

impl Classifier {
    /// One request for each set of copies that nobody has labelled. Those with the most copies come first, and then those
    /// whose score is nearest to even.
    pub fn label_queue(&self, doubts: &[Doubt], now: Timestamp) -> Vec<LabelRequest> {
        let campaigns = self.replica.campaigns.read();
        let certainty = |place: &usize| (doubts[*place].score - 0.5).abs();
        let request = |Group { fingerprint, members }: &Group| {
            let campaign = campaigns.recognise(fingerprint, now);
            let has_votes = campaign.is_some_and(|campaign| campaign.status != Status::Bulk);
            if has_votes || members.iter().any(|place| doubts[*place].is_labelled) {
                return None;
            }
            let mut members = members.clone();
            members.sort_by(|one, other| certainty(one).total_cmp(&certainty(other)));
            Some(LabelRequest {
                copies: campaign.map_or(0, |campaign| campaign.copies).max(members.len() as u64),
                members,
            })
        };
        let mut queue = Vec::from_iter(grouped(doubts).iter().filter_map(|(_, group)| request(group)));
        queue.sort_by(|one, other| {
            other.copies.cmp(&one.copies).then(certainty(&one.members[0]).total_cmp(&certainty(&other.members[0])))
        });
        queue
    }
}
