//! Plays a corpus as a site lives it: a little training at the start, and then users who report some mistakes, late.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;
use siftline_records::{Address, Label, Lesson, Sample, Teacher, Verdict};
use xxhash_rust::xxh3::xxh3_64_with_seed;

const PERIOD: Duration = Duration::from_secs(30 * 24 * 3600);
const DELAY: Duration = Duration::from_secs(12 * 3600);
const USERS: u64 = 50;
/// By [`Label`]: the percentage of the misfiled mail that its recipient reports.
const REPORTED: [u64; 2] = [50, 30];

pub(super) struct Site {
    start: Timestamp,
    /// How many messages the operator trains on, and how many come after those.
    trained: usize,
    judged: usize,
    seed: u64,
    seen: usize,
    waiting: VecDeque<(Timestamp, Lesson)>,
    pub(super) reports: usize,
}

impl Site {
    pub(super) fn new(start: Timestamp, messages: usize, trained: usize, seed: u64) -> Self {
        let judged = messages - trained;
        Self { start, trained, judged, seed, seen: 0, waiting: VecDeque::new(), reports: 0 }
    }

    /// Takes the next message. Returns when it arrives, or None if the operator trains on it.
    pub(super) fn arrival(&mut self) -> Option<Timestamp> {
        self.seen += 1;
        let number = self.seen.checked_sub(self.trained + 1)?;
        Some(self.start + PERIOD.mul_f64(number as f64 / self.judged as f64))
    }

    /// The reports that have been made by now.
    pub(super) fn due(&mut self, now: Timestamp) -> Vec<Lesson> {
        let count = self.waiting.partition_point(|(time, _)| *time <= now);
        self.reports += count;
        self.waiting.drain(..count).map(|(_, lesson)| lesson).collect()
    }

    /// The latest message has been judged, and its recipient may come to report it.
    pub(super) fn deliver(&mut self, now: Timestamp, label: Label, verdict: Verdict, sample: &Sample) {
        let draw = xxh3_64_with_seed(&self.seen.to_le_bytes(), self.seed);
        if (verdict == Verdict::Spam) != (label == Label::Spam)
            && draw % 100 < REPORTED[label as usize]
            && let Ok(user) = format!("user{}@example.com", (draw >> 32) % USERS).parse::<Address>()
        {
            let lesson = Lesson { teacher: Teacher::User(user), statement: label.into(), sample: sample.clone() };
            self.waiting.push_back((now + DELAY, lesson));
        }
    }
}
