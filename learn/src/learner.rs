//! Decides what the shared model should hold of each message, and makes it so.
//!
//! The operator is always believed. Anyone else's label is weighed against what the model thinks without that message,
//! and is weighed again some lessons later, when the model knows more. Nothing here depends on anything but the journal
//! and the settings, so a rebuild comes to the same model.

use std::borrow::Cow;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error};
use siftline_model::{Editor, Example, Model};
use siftline_records::{Binary, Day, Digest, Label, Sample, Teacher};

use crate::case::{self, Case, Held, Vote};
use crate::copies::{self, Place};
use crate::habits::{self, CAUTIOUS_WEIGHT, Habits};
use crate::journal::{self, Entry};
use crate::registry::{Ballot, Registry};
use crate::replay::{self, Novelty, Replay};
use crate::reporters::Reporters;
use crate::trust::{self, Standing, Voice};
use crate::{Settings, fatal, signs};

const COUNTERS_KEY: &[u8] = b"books";
const QUEUE: &[u8] = b"review/";
/// The weakest are dropped.
const MAX_VOTES: usize = 32;
/// With each report, this many are weighed again, from among so many of the latest.
const REVIEWS: u64 = 3;
const REVIEW_WINDOW: u64 = 1500;
/// With these log-odds for its label, a report only repeats what the model thinks.
const AGREEING_OPINION: f32 = 4.6;
/// With this many messages of its rarer label, the model's opinion counts half.
const FEW_MESSAGES: f32 = 30.0;
/// In a day, reporters who are not established may together teach this share of what others have.
const CROWD_SHARE: f32 = 0.05;
/// With this many lessons from the operator and established users, a model no longer rests on light ones.
const RELIABLE_LESSONS: u64 = 100;
const MAX_TILT: i32 = 1000;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Counters {
    /// The next number in the journal.
    pub(crate) entries: u64,
    /// How many more spam than ham have lately come from anyone but the operator.
    pub(crate) tilt: i32,
    /// Reports put in the queue for review.
    queued: u64,
    /// Lessons from the operator and from established voices.
    vouched: u64,
    /// The day of the last lesson, and how far the others have moved the model in it.
    pub(crate) day: Option<Day>,
    crowd_today: f32,
}

impl Binary for Counters {
    const KIND: &'static str = "a trainer's";
}

impl Held {
    fn is_believed(&self) -> bool {
        self.weight >= CAUTIOUS_WEIGHT / 2.0
    }
}

/// The sample of the lesson that is being studied, with its number in the journal.
type AtHand<'a> = Option<(u64, &'a Sample)>;
/// What the model is to hold of a message, if anything.
type Weighed<'a> = Option<(Held, Cow<'a, Sample>)>;

/// None once it has expired.
fn sample_of<'a>(context: &Context, entry: u64, at_hand: AtHand<'a>) -> Result<Option<Cow<'a, Sample>>, Error> {
    match at_hand {
        Some((number, sample)) if number == entry => Ok(Some(Cow::Borrowed(sample))),
        _ => Ok(journal::sample(context, entry)?.map(Cow::Owned)),
    }
}

/// The site's habits, with the lesson at hand among them if it is a user's report.
fn habits_with(context: &mut Context, votes: &[(Voice, Vote)], at_hand: AtHand, opinion: f32) -> Result<Habits, Error> {
    let mut habits: Habits = context.load(habits::KEY)?.unwrap_or_default();
    let new = votes.iter().find(|(_, vote)| at_hand.is_some_and(|(number, _)| number == vote.entry));
    if let Some((_, Vote { teacher: Teacher::User(user), label, .. })) = new {
        habits.note(user, *label, opinion);
        context.put(habits::KEY, habits.encode())?;
    }
    Ok(habits)
}

pub(crate) struct Learner {
    pub(crate) editor: Editor,
    pub(crate) registry: Registry,
    pub(crate) reporters: Reporters,
    pub(crate) counters: Counters,
    replay: Replay,
    pub(crate) settings: Settings,
}

impl Learner {
    fn new(model: Model, counters: Counters, settings: Settings) -> Result<Self, Error> {
        let editor = Editor::new(model, &settings.model).map_err(fatal)?;
        Ok(Self {
            editor,
            registry: Default::default(),
            reporters: Default::default(),
            counters,
            replay: Default::default(),
            settings,
        })
    }

    pub(crate) fn open(context: &Context, model: Model, settings: Settings) -> Result<Self, Error> {
        let counters = context.load(COUNTERS_KEY)?.unwrap_or_default();
        Ok(Self { registry: Registry::load(context)?, ..Self::new(model, counters, settings)? })
    }

    /// One that starts from `model` and knows no case. It takes over the reporters, and [`Self::make_way`] gives it the rest.
    pub(crate) fn successor(&mut self, context: &mut Context, model: Model) -> Result<Self, Error> {
        [case::PREFIX, copies::PREFIX, signs::PREFIX, habits::KEY, QUEUE]
            .into_iter()
            .try_for_each(|prefix| context.clear(prefix))?;
        Replay::clear(context)?;
        let vouched = (model.messages(Label::Ham) + model.messages(Label::Spam)) as u64;
        let counters = Counters { entries: self.counters.entries, vouched, ..Counters::default() };
        Ok(Self {
            reporters: std::mem::take(&mut self.reporters),
            ..Self::new(model, counters, self.settings.clone())?
        })
    }

    pub(crate) fn make_way(&mut self, mut successor: Self) {
        successor.editor.succeed(&self.editor);
        *self = Self { registry: std::mem::take(&mut self.registry), ..successor };
    }

    pub(crate) fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        context.put(COUNTERS_KEY, self.counters.encode())?;
        self.reporters.end_batch(context)?;
        self.registry.end_batch(context, &self.settings)?;
        self.replay.end_batch(context)
    }

    pub(crate) fn voice(
        &mut self,
        context: &Context,
        teacher: &Teacher,
        label: Label,
        now: Timestamp,
    ) -> Result<Voice, Error> {
        let config = &self.settings.learn;
        let (standing, weight) = match teacher {
            Teacher::Operator => (Standing::Operator, config.confirming_votes),
            Teacher::Trap => (Standing::Trusted, config.confirming_votes),
            Teacher::Automatic => (Standing::New, 0.5),
            Teacher::OldFilter => (Standing::Ignored, 0.0),
            Teacher::User(user) => config.standing(self.reporters.get(context, user)?, now),
        };
        Ok(Voice { label, standing, weight })
    }

    /// Takes in a lesson from the journal. Returns the label that the model then believes of its message.
    pub(crate) fn study(
        &mut self,
        context: &mut Context,
        entry: &Entry,
        sample: &Sample,
    ) -> Result<Option<Label>, Error> {
        let Entry { number, time, ref teacher, statement, digest } = *entry;
        if self.counters.day.replace(Day::of(time)) != Some(Day::of(time)) {
            self.counters.crowd_today = 0.0;
        }
        self.registry.expire(time.min(context.expiry_time), self.settings.campaign_lifetime);
        let mut case = Case::load(context, digest)?;
        if self.withdraw(context, &mut case, teacher)? {
            self.registry.retract(teacher, Some((digest, &sample.fingerprint)));
        }
        if let Some(label) = statement.label() {
            let voice = self.voice(context, teacher, label, time)?;
            case.votes.push(Vote { teacher: teacher.clone(), label, entry: number, credit: None });
            self.counters.vouched += u64::from(voice.is_established());
            if !matches!(teacher, Teacher::Operator | Teacher::OldFilter) {
                self.counters.tilt = (self.counters.tilt + label.sign() as i32).clamp(-MAX_TILT, MAX_TILT);
            }
            if *teacher != Teacher::Automatic && voice.weight > 0.0 {
                let opening = || (label == Label::Spam).then(|| self.editor.model().telling_part(sample));
                self.registry.vote(
                    &sample.fingerprint,
                    &Ballot { teacher: teacher.clone(), digest, voice },
                    time,
                    opening,
                );
            }
        }
        self.editor.revise();
        let held = self.weigh(context, digest, case, Some((number, sample)), time)?;
        if let Teacher::User(user) = teacher {
            let reporter = self.reporters.get(context, user)?;
            reporter.since = reporter.since.or(Some(time));
            reporter.reports += 1;
        }
        if matches!(teacher, Teacher::User(_) | Teacher::OldFilter) {
            self.review(context, digest, time)?;
        }
        Ok(held)
    }

    /// Takes back a teacher's vote on a message.
    pub(crate) fn unstudy(&mut self, context: &mut Context, teacher: &Teacher, digest: Digest) -> Result<(), Error> {
        let mut case = Case::load(context, digest)?;
        if self.withdraw(context, &mut case, teacher)? {
            self.editor.revise();
            self.weigh(context, digest, case, None, context.now)?;
        }
        Ok(())
    }

    /// Forgets a lesson that the journal has no more room for. The model and its teacher's reputation stay as they are.
    pub(crate) fn let_go(&mut self, context: &mut Context, entry: &Entry) -> Result<(), Error> {
        let mut case = Case::load(context, entry.digest)?;
        case.votes.retain(|vote| vote.entry != entry.number);
        if case.votes.is_empty() {
            self.replay.forget(context, entry.digest)?;
            signs::forget(context, entry.digest)?;
        }
        case.save(context, entry.digest)
    }

    fn withdraw(&mut self, context: &Context, case: &mut Case, teacher: &Teacher) -> Result<bool, Error> {
        let Some(vote) = case.withdraw(teacher) else { return Ok(false) };
        // Taking a report back does not make up for its having been wrong.
        if let (Teacher::User(user), Some(true)) = (teacher, vote.credit) {
            trust::recredit(self.reporters.get(context, user)?, vote.credit, None);
        }
        Ok(true)
    }

    /// Weighs a few earlier reports again, and queues this one.
    fn review(&mut self, context: &mut Context, digest: Digest, now: Timestamp) -> Result<(), Error> {
        let key = |place: u64| [QUEUE, &(place % REVIEW_WINDOW).to_be_bytes()].concat();
        let queued = self.counters.queued;
        for turn in queued * REVIEWS..(queued + 1) * REVIEWS {
            let due = context.get(&key(replay::spread(turn, queued.min(REVIEW_WINDOW))))?;
            if let Some(digest) = due.and_then(|bytes| bytes[..].try_into().ok()).map(Digest) {
                self.weigh(context, digest, Case::load(context, digest)?, None, now)?;
            }
        }
        self.counters.queued += 1;
        context.put(&key(queued), digest.0.to_vec().into())
    }

    /// Replaces what the model holds of a message with what its votes now call for, and saves the case.
    fn weigh(
        &mut self,
        context: &mut Context,
        digest: Digest,
        mut case: Case,
        at_hand: AtHand,
        now: Timestamp,
    ) -> Result<Option<Label>, Error> {
        let old = case.held.take();
        if let Some(Held { entry, label, weight }) = old {
            let fit = self.replay.forget(context, digest)?;
            journal::sample(context, entry)?
                .inspect(|sample| self.editor.unlearn(&sample.features, label, weight, fit));
            for sign in signs::forget(context, digest)? {
                self.editor.count_sign(sign, label, -weight);
            }
        }
        let old_filter_s = case.withdraw(&Teacher::OldFilter);
        // What the filter made of a message counts only while nobody else has spoken of it.
        let automatic = (case.votes.len() > 1).then(|| case.withdraw(&Teacher::Automatic)).flatten();
        let weighed = match &old_filter_s {
            Some(vote) if case.votes.is_empty() => self.weigh_old_verdict(context, vote, at_hand, old.is_some())?,
            _ => self.weigh_votes(context, &mut case.votes, at_hand, old.is_some(), now)?,
        };
        case.votes.extend(old_filter_s.into_iter().chain(automatic));
        case.held = weighed.as_ref().map(|(held, _)| *held);
        case.save(context, digest)?;
        if let Some((held, sample)) = weighed {
            // An impostor's words look like ham, so anyone else could call them ham and disarm the sign.
            if let Some(vote) = case.votes.iter().find(|vote| vote.entry == held.entry)
                && self.voice(context, &vote.teacher, vote.label, now)?.is_established()
            {
                signs::count(&mut self.editor, context, &sample, held)?;
            }
            self.editor.learn(&sample.features, held.label, held.weight);
            // A doubted report brings no replays, which would stir the model more than it does itself.
            let is_new = held.is_believed() && old.is_none_or(|old| old.label != held.label || !old.is_believed());
            let novelty = match self.counters.vouched {
                _ if !is_new => Novelty::Known,
                ..RELIABLE_LESSONS if held.weight < 1.0 => Novelty::NewToPupil,
                _ => Novelty::New,
            };
            self.replay.learn(&mut self.editor, context, digest, Example::new(&sample.features), held, novelty)?;
        }
        Ok(case.held.filter(Held::is_believed).map(|held| held.label))
    }

    /// It counts only where nobody else has spoken.
    fn weigh_old_verdict<'a>(
        &self,
        context: &Context,
        &Vote { label, entry, .. }: &Vote,
        at_hand: AtHand<'a>,
        was_held: bool,
    ) -> Result<Weighed<'a>, Error> {
        let Some(sample) = sample_of(context, entry, at_hand)? else { return Ok(None) };
        let model = self.editor.model();
        let is_wanted = was_held || self.settings.wants(model, &sample.features, label);
        let weight = crate::old_verdict::weight(model, &sample.features, label);
        Ok(is_wanted.then_some((Held { entry, label, weight }, sample)))
    }

    /// Leaves the strongest in `all`.
    fn weigh_votes<'a>(
        &mut self,
        context: &mut Context,
        all: &mut Vec<Vote>,
        at_hand: AtHand<'a>,
        was_held: bool,
        now: Timestamp,
    ) -> Result<Weighed<'a>, Error> {
        let mut votes = Vec::new();
        for vote in std::mem::take(all) {
            votes.push((self.voice(context, &vote.teacher, vote.label, now)?, vote));
        }
        votes.sort_by_key(|(voice, vote)| (std::cmp::Reverse(voice.rank()), vote.entry));
        votes.truncate(MAX_VOTES);
        let own = trust::tally(votes.iter().map(|(voice, _)| *voice));
        let lead = votes.iter().find(|(voice, _)| voice.label.sign() * own > 0.0).or(votes.first());
        let Some((lead, entry)) = lead.map(|(voice, vote)| (*voice, vote.entry)) else { return Ok(None) };
        let Some(sample) = sample_of(context, entry, at_hand)? else { return Ok(None) };

        let only_operator = lead.standing == Standing::Operator && votes.len() == 1;
        let label = lead.label;
        let is_automatic = votes.iter().all(|(_, vote)| vote.teacher == Teacher::Automatic);
        let is_crowd = !lead.is_established() && !is_automatic;
        let place = is_crowd.then(|| Place::of(&sample, label));
        let is_copy = place.as_ref().map_or(Ok(false), |place| place.is_taken(context))?;
        let (tally, opinion) =
            if only_operator { (own, 0.0) } else { self.hear(context, &mut votes, &sample, is_copy)? };
        let weight = match lead.standing {
            Standing::Operator => 1.0,
            _ if label.sign() * own <= 0.0 => 0.0,
            _ if is_automatic => habits::cautious_weight(label, tally, opinion),
            _ => {
                habits_with(context, &votes, at_hand, opinion)?.weight(self.counters.vouched > 0, label, tally, opinion)
            }
        };
        let admitted = |this: &mut Self| {
            this.settings.wants(this.editor.model(), &sample.features, label)
                && (!is_crowd || this.spend(1.0 - trust::belief(label, 0.0, opinion)))
        };
        let is_held = weight > 0.0 && !is_copy && (was_held || admitted(self));
        if let Some(place) = place.filter(|_| is_held && label.sign() * opinion < AGREEING_OPINION) {
            place.take(context)?;
        }
        *all = votes.into_iter().map(|(_, vote)| vote).collect();
        Ok(is_held.then_some((Held { entry, label, weight }, sample)))
    }

    /// Credits each reporter. Returns the tally, with the votes on the message's campaign, and the model's log-odds.
    ///
    /// `is_copy` says that the model has its opinion from a like report, so that it bears nobody out.
    fn hear(
        &mut self,
        context: &Context,
        votes: &mut [(Voice, Vote)],
        sample: &Sample,
        is_copy: bool,
    ) -> Result<(f32, f32), Error> {
        let model = self.editor.model();
        let rarer = model.messages(Label::Ham).min(model.messages(Label::Spam)) as f32;
        let opinion =
            model.score(&sample.features).map_or(0.0, |score| score.total().0 as f32) * rarer / (rarer + FEW_MESSAGES);
        let mut voices: Vec<_> = votes.iter().map(|(voice, _)| *voice).collect();
        let ballots = self.registry.ballots(&sample.fingerprint).into_iter();
        voices.extend(
            ballots
                .filter(|ballot| votes.iter().all(|(_, vote)| vote.teacher != ballot.teacher))
                .map(|ballot| ballot.voice),
        );
        for (at, (_, vote)) in votes.iter_mut().enumerate() {
            let Teacher::User(user) = &vote.teacher else { continue };
            let others = trust::tally(voices[..at].iter().chain(&voices[at + 1..]).copied());
            let credit = trust::credit(vote.label, others, if is_copy { 0.0 } else { opinion });
            trust::recredit(self.reporters.get(context, user)?, std::mem::replace(&mut vote.credit, credit), credit);
        }
        Ok((trust::tally(voices.into_iter()), opinion))
    }

    /// Whether today's allowance for reporters who are not established covers a lesson that surprises the model so much.
    fn spend(&mut self, surprise: f32) -> bool {
        let allowance = (CROWD_SHARE * self.counters.vouched as f32).max(self.settings.learn.daily_reports as f32);
        // Until someone better has taught the model, there is nobody for them to outvote.
        let covered = self.counters.vouched == 0 || self.counters.crowd_today < allowance;
        self.counters.crowd_today += if covered { surprise.max(0.1) } else { 0.0 };
        covered
    }
}
