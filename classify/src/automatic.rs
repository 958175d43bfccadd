//! What a message teaches without anyone reporting it, and what the trackers are told of it.

use siftline_bus::Context;
use siftline_records::{
    Address, Binary, Forged, Knock, Label, Lesson, Measure, Notice, Origin, Record, Sighting, Status, Teacher,
    Tokenized, Topic, UserEvent, Verdict, client_network,
};

use crate::verdict::senders;
use crate::{Assessment, Classifier};

/// With less than this weight of either label, a model's own verdicts teach nothing.
const LEAST_LEARNT: f64 = 3.0;
/// With this weight of its rarer label, a model is offered `automatic.rate` of its own verdicts. The share falls with the
/// square of that weight, so that a site with a thousand times the mail learns only ten times as many.
const GROWN: f64 = 2000.0;
/// By [`Label`]: the log-odds for it from which a verdict is learnt. They are scores of 0.0001 and 0.99.
const SURE: [f64; 2] = [9.2, 4.6];
/// A reply is looked for among this many of a message's recipients.
const MAX_ANSWERED: usize = 4;
/// So that one circular does not push out all of a user's correspondents.
const MAX_ADDRESSEES: usize = 20;

/// The same hash is always within a share, or always not, so a replay changes nothing.
fn is_within(share: f64, hash: u64) -> bool {
    ((hash >> 11) as f64) < share * (1u64 << 53) as f64
}

fn hash_of(mail: &Tokenized) -> u64 {
    u128::from_be_bytes(mail.sample.digest.0) as u64
}

/// The label of a verdict that is sure enough to learn. The header and the body must each bear it out, and so must the
/// checks, or the model's mistakes would confirm themselves.
fn sure_label(assessment: &Assessment) -> Option<Label> {
    let parts = assessment.parts?;
    [Label::Ham, Label::Spam].into_iter().find(|label| {
        let sign = f64::from(label.sign());
        [parts.total(), assessment.shared].iter().all(|odds| sign * odds.0 >= SURE[*label as usize])
            && parts.by_expert.iter().all(|odds| sign * odds.0 >= 0.0)
    })
}

impl Classifier {
    fn samples(&self, hash: u64) -> bool {
        is_within(self.automatic.rate, hash)
    }

    /// The label under which the message is to be learnt though nobody has reported it, if any.
    pub fn automatic_label(&self, mail: &Tokenized, assessment: &Assessment) -> Option<Label> {
        let envelope = &mail.envelope;
        let sender = envelope.mail_from.as_ref().filter(|_| mail.screening.forged == Forged::Neither);
        let trusted = sender.is_some_and(|sender| self.automatic.trusted_senders.contains(sender));
        // Accounts are stolen and senders are forged, so trust does not make ham of what looks like spam.
        if trusted || envelope.auth_user.is_some() {
            let is_spam = self.config.verdict(assessment.shared.probability()) == Verdict::Spam;
            return (!is_spam && self.samples(hash_of(mail))).then_some(Label::Ham);
        }
        let model = self.replica.model.read();
        let learnt = model.messages(Label::Ham).min(model.messages(Label::Spam));
        let share = self.automatic.rate * (GROWN / learnt).powi(2);
        sure_label(assessment).filter(|_| learnt >= LEAST_LEARNT && is_within(share, hash_of(mail)))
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

    /// Whether it is neither a virus nor for a trap.
    fn is_ordinary(&self, mail: &Tokenized, assessment: &Assessment) -> bool {
        assessment.judgement.verdict != Verdict::Virus
            && !mail.envelope.recipients.iter().any(|one| self.automatic.traps.contains(one))
    }

    fn lesson(&self, mail: &Tokenized, assessment: &Assessment) -> Option<(Teacher, Label)> {
        let sampled = self.samples(hash_of(mail));
        if assessment.hits_trap {
            // Traps get floods, and the trainer needs little of what it has already confirmed.
            let confirmed = assessment.campaign.is_some_and(|campaign| campaign.status == Status::Confirmed);
            return (sampled || !confirmed).then_some((Teacher::Trap, Label::Spam));
        }
        let automatic = || Some((Teacher::Automatic, self.automatic_label(mail, assessment)?));
        let old_filter_s = || Some((Teacher::OldFilter, self.old_filter_s_lesson(mail, sampled)?));
        self.is_ordinary(mail, assessment).then(|| old_filter_s().or_else(automatic))?
    }

    /// The message that it answers, if replies to that are learnt.
    fn answered(&self, mail: &Tokenized) -> Option<u64> {
        mail.thread.parent.filter(|id| self.samples(*id) && mail.envelope.auth_user.is_none())
    }

    /// Whether [`Self::teach`] would pass the message's tokens on.
    pub(crate) fn teaches_tokens(&self, mail: &Tokenized, assessment: &Assessment) -> bool {
        self.lesson(mail, assessment).is_some() || self.answered(mail).is_some()
    }

    /// A message that is not whole has no tokens to be learnt.
    pub(crate) fn teach(&self, mut mail: Tokenized, is_whole: bool, assessment: &Assessment, context: &mut Context) {
        let user = mail.envelope.user();
        // A user can write anyone's address as the author, and must not choose that one's correspondents.
        if mail.envelope.auth_user.is_some()
            && user != mail.author.as_ref().map(Address::mailbox)
            && let Some(origin) = &mut mail.sample.features.origin
        {
            origin.recipients.clear();
        }
        if assessment.hits_trap {
            for sender in senders(&mail) {
                context.announce(
                    Topic::Campaigns,
                    Record::new(Notice::trap_key(sender), Notice::Trapped(context.now).encode()),
                );
            }
        } else if self.is_ordinary(&mail, assessment) {
            let mut tell = |user: &Address, event: UserEvent| context.announce(Topic::Users, event.to_record(user));
            if let Some(user) = &user {
                let sent = mail.thread.own.filter(|id| self.samples(*id)).map(UserEvent::Sent);
                self.wrote(user, &mail, assessment).into_iter().chain(sent).for_each(|event| tell(user, event));
            } else if let Some(id) = self.answered(&mail).filter(|_| is_whole) {
                let users = mail.envelope.recipients.iter().take(MAX_ANSWERED);
                users.for_each(|user| tell(user, UserEvent::Answered(id, mail.sample.clone().into())));
            }
        }
        if let Some((teacher, label)) = self.lesson(&mail, assessment).filter(|_| is_whole) {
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
