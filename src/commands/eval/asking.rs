//! Chooses which messages of a corpus get their labels, where only a share of them may.

use std::collections::VecDeque;

use jiff::Timestamp;
use siftline_classify::Classifier;
use siftline_records::{Doubt, Judgement, Lesson};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::arguments::{Asking, Eval};

/// The latest doubts are in the queue.
const MAX_WAITING: usize = 200;

pub(super) struct Labeller {
    /// None labels everything.
    asking: Option<Asking>,
    percent: u64,
    seed: u64,
    seen: u64,
    pub(super) given: u64,
    doubts: VecDeque<Doubt>,
    /// By doubt. None once it is learnt.
    lessons: VecDeque<Option<Lesson>>,
}

impl Labeller {
    pub(super) fn new(options: &Eval) -> Self {
        Self {
            asking: options.ask,
            percent: options.labels.into(),
            seed: options.seed,
            seen: 0,
            given: 0,
            doubts: VecDeque::new(),
            lessons: VecDeque::new(),
        }
    }

    /// Takes a message that has been scored. Returns the lesson that is to be learnt now, of it or of an earlier one.
    pub(super) fn next(
        &mut self,
        classifier: &Classifier,
        now: Timestamp,
        judgement: &Judgement,
        lesson: Lesson,
    ) -> Option<Lesson> {
        self.seen += 1;
        let chosen = match self.asking {
            None => Some(lesson),
            Some(Asking::Random) => {
                (xxh3_64_with_seed(&self.seen.to_le_bytes(), self.seed) % 100 < self.percent).then_some(lesson)
            }
            Some(Asking::Queue) => {
                self.enqueue(judgement, lesson);
                let can_ask = 100 * (self.given + 1) <= self.percent * self.seen;
                can_ask.then(|| self.ask(classifier, now)).flatten()
            }
        };
        chosen.inspect(|_| self.given += 1)
    }

    fn enqueue(&mut self, judgement: &Judgement, lesson: Lesson) {
        if !Doubt::arises(judgement.verdict, judgement.score) {
            return;
        }
        if self.doubts.len() == MAX_WAITING {
            self.doubts.pop_front();
            self.lessons.pop_front();
        }
        self.doubts.push_back(Doubt {
            fingerprint: lesson.sample.fingerprint.clone(),
            score: judgement.score,
            is_labelled: false,
        });
        self.lessons.push_back(Some(lesson));
    }

    fn ask(&mut self, classifier: &Classifier, now: Timestamp) -> Option<Lesson> {
        let place = classifier.label_queue(self.doubts.make_contiguous(), now).first()?.members[0];
        self.doubts[place].is_labelled = true;
        self.lessons[place].take()
    }
}
