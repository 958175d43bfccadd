//! What a message teaches without anyone reporting it, and what the trackers are told of it.

use siftline_bus::Context;
use siftline_records::{
    Address, Binary, Forged, Knock, Label, Lesson, Measure, Notice, Origin, Record, Sighting, Status, Teacher,
    Tokenized, Topic, UserEvent, Verdict, client_network,
};

use crate::verdict::senders;
use crate::{Assessment, Classifier};

/// With this many of its rarer label, a model is young: it may learn what it is very sure of.
const YOUNG: std::ops::Range<f64> = 20.0..200.0;
/// Log-odds: about 99.999%.
const VERY_SURE: f64 = 11.5;
/// A reply is looked for among this many of a message's recipients.
const MAX_ANSWERED: usize = 4;
/// So that one circular does not push out all of a user's correspondents.
const MAX_ADDRESSEES: usize = 20;

impl Classifier {
    /// The same hash is always sampled, or always not, so a replay changes nothing.
    fn samples(&self, hash: u64) -> bool {
        ((hash >> 11) as f64) < self.automatic.rate * (1u64 << 53) as f64
    }

    /// The label that evidence gives the message, if any does.
    fn evident(&self, mail: &Tokenized, assessment: &Assessment) -> Option<Label> {
        let envelope = &mail.envelope;
        let model = self.replica.model.read();
        let sender = envelope.mail_from.as_ref().filter(|_| mail.screening.forged == Forged::Neither);
        let trusted = sender.is_some_and(|sender| self.automatic.trusted_senders.contains(sender));
        let odds = assessment.parts.unwrap_or_default().total().0;
        // Accounts are stolen and senders are forged, so trust does not make ham of what looks like spam.
        if (trusted || envelope.auth_user.is_some())
            && self.config.verdict(assessment.shared.probability()) != Verdict::Spam
        {
            return Some(Label::Ham);
        }
        let is_young = YOUNG.contains(&model.messages(Label::Ham).min(model.messages(Label::Spam)));
        let label = if odds > 0.0 { Label::Spam } else { Label::Ham };
        (is_young && odds.abs() >= VERY_SURE && odds * assessment.shared.0 > 0.0).then_some(label)
    }

    /// For the reputation list. It goes by content alone, or a listing's own points would keep it going.
    pub(crate) fn knock(&self, mail: &Tokenized, assessment: &Assessment) -> Option<Record> {
        let client = mail.envelope.client_ip.filter(|_| self.tells_of_spam && mail.envelope.auth_user.is_none())?;
        let by_content =
            assessment.parts.is_some_and(|parts| self.config.verdict(parts.total().probability()) == Verdict::Spam);
        let by_campaign = assessment.campaign.is_some_and(|campaign| campaign.status == Status::Confirmed);
        let is_spam = (by_content || by_campaign) && assessment.judgement.verdict == Verdict::Spam;
        let knock = Knock::Spam { client, id: mail.id.clone(), trapped: assessment.hits_trap };
        (is_spam || assessment.hits_trap)
            .then(|| Record::new(format!("spam {}", client_network(client)), knock.encode()))
    }

    /// For mail from a user who has signed in.
    fn wrote(&self, user: &Address, mail: &Tokenized, assessment: &Assessment) -> Option<UserEvent> {
        let envelope = &mail.envelope;
        let is_wanted = [self.history.correspondent, self.history.thread] != [Measure::Off; 2] && self.config.personal;
        let id = mail
            .sample
            .features
            .origin
            .as_ref()
            .filter(|_| is_wanted && assessment.judgement.verdict != Verdict::Spam)?
            .id;
        // Spam is often forged to come from its own recipient.
        let others = envelope.recipients.iter().filter(|recipient| recipient.mailbox() != *user);
        Some(UserEvent::Wrote { to: others.take(MAX_ADDRESSEES).map(Origin::address_hash).collect(), id })
    }

    pub(crate) fn teach(&self, mut mail: Tokenized, assessment: &Assessment, context: &mut Context) {
        let user = mail.envelope.user();
        // A user can write anyone's address as the author, and must not choose that one's correspondents.
        if mail.envelope.auth_user.is_some()
            && user != mail.author.as_ref().map(Address::mailbox)
            && let Some(origin) = &mut mail.sample.features.origin
        {
            origin.recipients.clear();
        }
        let Tokenized { envelope, thread, sample, .. } = &mail;
        let sampled = self.samples(u128::from_be_bytes(sample.digest.0) as u64);
        let mut lesson = None;
        if assessment.hits_trap {
            for sender in senders(&mail) {
                context.announce(
                    Topic::Campaigns,
                    Record::new(Notice::trap_key(sender), Notice::Trapped(context.now).encode()),
                );
            }
            // Traps get floods, and the trainer needs little of what it has already confirmed.
            let confirmed = assessment.campaign.is_some_and(|campaign| campaign.status == Status::Confirmed);
            lesson = (sampled || !confirmed).then_some((Teacher::Trap, Label::Spam));
        } else if assessment.judgement.verdict != Verdict::Virus
            && !envelope.recipients.iter().any(|one| self.automatic.traps.contains(one))
        {
            let automatic = || Some((Teacher::Automatic, sampled.then(|| self.evident(&mail, assessment))??));
            lesson =
                self.old_filter_s_lesson(&mail, sampled).map(|label| (Teacher::OldFilter, label)).or_else(automatic);
            let mut tell = |user: &Address, event: UserEvent| context.announce(Topic::Users, event.to_record(user));
            if let Some(user) = &user
                && let Some(event) = self.wrote(user, &mail, assessment)
            {
                tell(user, event);
            }
            let [own, parent] = [thread.own, thread.parent].map(|id| id.filter(|id| self.samples(*id)));
            match (&user, own, parent) {
                (Some(user), Some(id), _) => tell(user, UserEvent::Sent(id)),
                (None, _, Some(id)) if envelope.auth_user.is_none() => {
                    let users = envelope.recipients.iter().take(MAX_ANSWERED);
                    users.for_each(|user| tell(user, UserEvent::Answered(id, sample.clone().into())));
                }
                _ => {}
            }
        }
        if let Some((teacher, label)) = lesson {
            context.announce(
                Topic::Lessons,
                Lesson { teacher, statement: label.into(), sample: mail.sample }.into_record(),
            );
        }
    }
}

/// None for a message that has no fingerprint.
pub(crate) fn sighting(mail: &Tokenized, Assessment { judgement, campaign, .. }: &Assessment) -> Option<Record> {
    let fingerprint = Some(&mail.sample.fingerprint).filter(|fingerprint| !fingerprint.is_empty())?.clone();
    let passed = judgement.recipients.iter().filter(|one| {
        matches!(one.verdict, Verdict::Ok | Verdict::Unsure) && one.reason.is_none() && !judgement.authenticated
    });
    let anchor = fingerprint.anchor();
    let passed = passed.map(|one| one.address.clone()).collect();
    let voted = campaign.is_some_and(|campaign| campaign.status != Status::Bulk);
    Some(Record::new(anchor, Sighting::Copy { id: mail.id.clone(), fingerprint, passed, voted }.encode()))
}
