//! The time, for a host whose clock may be wrong.
//!
//! Nothing is deleted on the word of the host's clock alone. The second opinion is the brokers' clock, where there are
//! brokers. Otherwise it is a [`Belief`], which goes by how long the host has been up.

use std::sync::LazyLock;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use siftline_records::Binary;
use xxhash_rust::xxh3::xxh3_64;

/// A clock that is no further from the brokers' is left uncorrected.
const PRECISION: SignedDuration = SignedDuration::from_secs(1);
/// A belief is drawn towards a clock that is no further from it. A larger difference is a jump.
const MAX_DRIFT: SignedDuration = SignedDuration::from_hours(1);
/// How long a clock must keep to its new time before a jump is believed.
const PROBATION: SignedDuration = SignedDuration::from_hours(24);

/// Tells one life of the machine from another.
pub(crate) static BOOT: LazyLock<u64> =
    LazyLock::new(|| xxh3_64(&std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default()));

static CLOCKS: Mutex<Clocks> = Mutex::new(Clocks { belief: None, brokers: None, are_brokers_outvoted: false });

struct Clocks {
    belief: Option<Belief>,
    /// When the host started, by the brokers' clock.
    brokers: Option<Timestamp>,
    are_brokers_outvoted: bool,
}

/// The host's two clocks at one moment.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Reading {
    wall: Timestamp,
    boot: u64,
    uptime: SignedDuration,
}

impl Reading {
    fn take() -> Self {
        let uptime = clock_gettime(ClockId::Boottime);
        Self { wall: Timestamp::now(), boot: *BOOT, uptime: SignedDuration::new(uptime.tv_sec, uptime.tv_nsec as i32) }
    }
}

/// What the time is believed to be. An embedded store keeps it, so that a restart does not make a jump true.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Belief {
    time: Timestamp,
    reading: Reading,
    /// For how long the clock has run steadily at another time.
    doubted: SignedDuration,
}

impl Binary for Belief {
    const KIND: &'static str = "a clock's";
}

impl Belief {
    fn of(reading: Reading) -> Self {
        Self { time: reading.wall, reading, doubted: SignedDuration::ZERO }
    }

    /// Only the clock says how long the host was off, so that is a jump like any other.
    fn at(self, reading: Reading) -> Self {
        let is_same_boot = reading.boot == self.reading.boot;
        let elapsed = if is_same_boot { reading.uptime - self.reading.uptime } else { SignedDuration::ZERO };
        let elapsed = elapsed.max(SignedDuration::ZERO);
        let expected = self.time + elapsed;
        let gap = reading.wall.duration_since(expected);
        if gap.abs() <= MAX_DRIFT {
            return Self { time: expected + gap.clamp(-elapsed, elapsed), ..Self::of(reading) };
        }
        let has_jumped = is_same_boot && (reading.wall.duration_since(self.reading.wall) - elapsed).abs() > MAX_DRIFT;
        match if has_jumped { SignedDuration::ZERO } else { self.doubted + elapsed } {
            doubted if doubted < PROBATION => Self { time: expected, reading, doubted },
            _ => Self::of(reading),
        }
    }
}

impl Clocks {
    fn belief(&mut self, reading: Reading) -> Belief {
        *self.belief.insert(self.belief.map_or(Belief::of(reading), |belief| belief.at(reading)))
    }

    fn brokers(&self, reading: Reading) -> Option<Timestamp> {
        Some(self.brokers? + reading.uptime)
    }
}

/// The best guess at the time, and a second opinion.
pub(crate) fn opinions() -> [Timestamp; 2] {
    let mut clocks = CLOCKS.lock();
    let reading = Reading::take();
    match clocks.brokers(reading) {
        Some(brokers) if brokers.duration_since(reading.wall).abs() <= PRECISION => [reading.wall; 2],
        Some(brokers) if clocks.are_brokers_outvoted => [reading.wall, brokers],
        Some(brokers) => [brokers; 2],
        None => [reading.wall, clocks.belief(reading).time],
    }
}

/// The host's clock, or the brokers' where that is the better one.
pub fn now() -> Timestamp {
    opinions()[0]
}

/// A time that has surely come. Only what has expired by then may be deleted.
pub fn for_expiry() -> Timestamp {
    let [guess, second] = opinions();
    guess.min(second)
}

/// The time to put on what is kept, so that it does not expire early when the clock is put right.
pub fn for_keeping() -> Timestamp {
    let [guess, second] = opinions();
    guess.max(second)
}

/// The one clock that all of a farm's workers share. None until a broker has told it.
pub(crate) fn of_brokers() -> Option<Timestamp> {
    CLOCKS.lock().brokers(Reading::take())
}

/// The same, where it differs enough from the host's clock to matter.
pub(crate) fn for_records() -> Option<Timestamp> {
    of_brokers().filter(|brokers| brokers.duration_since(Timestamp::now()).abs() > PRECISION)
}

/// How far the host's clock is ahead of the brokers'.
pub fn error() -> Option<SignedDuration> {
    of_brokers().map(|brokers| Timestamp::now().duration_since(brokers))
}

pub(crate) fn hear_from_brokers(time: Timestamp) {
    CLOCKS.lock().brokers = Some(time - Reading::take().uptime);
}

/// For when the workers agree with one another, and none with the brokers.
pub fn outvote_brokers(is_so: bool) {
    CLOCKS.lock().are_brokers_outvoted = is_so;
}

pub(crate) fn belief() -> Belief {
    CLOCKS.lock().belief(Reading::take())
}

pub(crate) fn resume(belief: Belief) {
    CLOCKS.lock().belief = Some(belief);
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: i64 = 24 * 3600;

    /// Each reading is the clock, the boot and the uptime, in seconds. Returns the second that is believed after them.
    fn believed(readings: impl IntoIterator<Item = (i64, u64, i64)>) -> i64 {
        let reading = |(wall, boot, uptime)| Reading {
            wall: Timestamp::from_second(wall).unwrap(),
            boot,
            uptime: SignedDuration::from_secs(uptime),
        };
        readings.into_iter().map(reading).fold(Belief::of(reading((0, 1, 0))), Belief::at).time.as_second()
    }

    #[test]
    fn a_jump_either_way_is_believed_only_after_a_steady_day() {
        for jump in [40 * DAY, -40 * DAY] {
            assert_eq!(believed([(jump, 1, 10), (jump + 70, 1, 80)]), 80);
            assert_eq!(believed([(jump, 1, 10), (jump + 70, 1, 80), (90, 1, 90)]), 90);
            assert_eq!(believed([(jump, 1, 10), (jump + DAY, 1, DAY + 10)]), jump + DAY);
            assert_eq!(believed([(jump, 1, 10), (2 * jump, 1, DAY + 10)]), DAY + 10);
        }
    }

    #[test]
    fn neither_a_restart_nor_a_race_of_small_steps_makes_a_jump_true() {
        assert_eq!(believed([(40 * DAY, 1, 2 * DAY)]), 2 * DAY);
        assert_eq!(believed([(40 * DAY, 2, 30), (40 * DAY + 70, 2, 100)]), 70);
        assert!(believed((1..6000).map(|step| (step * 600, 1, step / 10))) < 1200);
    }

    #[test]
    fn a_host_that_is_off_each_night_still_comes_to_believe_its_clock() {
        let day = |day: i64| [(day * DAY, day as u64 + 1, 0), (day * DAY + DAY / 3, day as u64 + 1, DAY / 3)];
        assert_eq!(believed((1..=3).flat_map(day)), 3 * DAY + DAY / 3);
    }

    #[test]
    fn golden_bytes() {
        let reading = Reading { wall: Timestamp::UNIX_EPOCH, boot: 7, uptime: SignedDuration::from_secs(1) };
        let expected = b"\x01\x14\0\0\0\0\0\0\x001970-01-01T00:00:00Z\x14\0\0\0\0\0\0\x001970-01-01T00:00:00Z\
            \x07\0\0\0\0\0\0\0\x04\0\0\0\0\0\0\0PT1S\x04\0\0\0\0\0\0\0PT0S";
        assert_eq!(Belief::of(reading).encode(), expected[..]);
    }
}
