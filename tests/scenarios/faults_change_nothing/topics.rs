//! The faults that are done to topics.

use rdkafka::Message;
use serde_json::Value;
use siftline_records::{Binary, Order};

use crate::harness::{Site, record};

const PINNED: [&str; 7] = ["verdicts", "outcomes", "tallies", "users", "lessons", "state.total", "stats.daily"];
/// All that is in these can be written again from the steps' state.
const REPLACEABLE: [&str; 4] = ["tallies", "stats.daily", "stats.monthly", "stats.quality"];
const FOLLOWED: [&str; 6] = ["lists", "campaigns", "reputation", "preferences", "personal", "model"];
pub(super) const COUNTING: [&str; 7] =
    ["state.count", "state.assess", "tallies", "state.total", "stats.daily", "stats.monthly", "stats.quality"];
pub(super) const TRAINING: [&str; 3] = ["lessons", "state.train", "model"];
pub(super) const JUNK: &str = "junk from another program";
/// The most records that are repeated, or lost.
pub(super) const TAIL: usize = 200;
const FAILURES_TO_BRAKE: usize = 1000;

pub(super) fn add_partition_by_hand(site: &Site, rng: &mut fastrand::Rng) {
    site.add_partitions(rng.choice(PINNED).unwrap(), 1);
}

pub(super) fn make_one_again(site: &Site, rng: &mut fastrand::Rng) {
    site.make_again(&[rng.choice(REPLACEABLE).unwrap()]);
}

pub(super) fn repeat_records(site: &Site, rng: &mut fastrand::Rng) {
    let topic = rng.choice(["verdicts", "outcomes", "tallies"]).unwrap();
    let records = site.records(&[topic]);
    site.append(records[records.len().saturating_sub(TAIL)..].iter().map(|record| (topic, record)));
}

pub(super) fn write_junk(site: &Site, rng: &mut fastrand::Rng) {
    let topic = *rng.choice(&[&FOLLOWED[..], &["features", "lessons", "tallies"]].concat()).unwrap();
    site.append([(topic, &record("user1@large.example", JUNK.as_bytes(), &[], 0))]);
}

pub(super) fn order_rebuild(site: &Site) {
    site.append([("lessons", &record("", &Order::Rebuild(Default::default()).encode(), &[], 0))]);
}

/// It is an hour old, so nobody waits for the other piece.
pub(super) fn write_orphan_chunk(site: &Site, rng: &mut fastrand::Rng) {
    let piece = format!("token{}:0/2", rng.u32(..));
    site.append([("mail", &record("key", JUNK.as_bytes(), &[("chunk", &piece)], 3600))]);
}

/// As a bad release would write them.
pub(super) fn write_broken_tallies(site: &Site) {
    site.append([("tallies", &record("", JUNK.as_bytes(), &[("siftline", "")], 0)); FAILURES_TO_BRAKE]);
}

/// Releases the brake that `status` shows, if it shows one.
pub(super) fn release_brake(site: &Site, status: &Value) -> bool {
    let is_on = status["braked"] != serde_json::json!([]);
    if is_on {
        assert_eq!(status["braked"], serde_json::json!(["total"]));
        site.run(&["brake", "release", "total"]);
    }
    is_on
}

/// Nobody may be writing to them. `lost` is asked how many of its last records each partition loses.
pub(super) fn replace_with_copies(site: &Site, topics: &[&str], mut lost: impl FnMut() -> usize) {
    topics.iter().for_each(|topic| site.await_transactions(topic));
    let records = site.records(topics);
    site.make_again(topics);
    let partitions = records.chunk_by(|one, next| (one.topic(), one.partition()) == (next.topic(), next.partition()));
    let kept = partitions.flat_map(|own| &own[..own.len().saturating_sub(lost())]);
    site.append(kept.map(|record| (&record.topic()[site.prefix.len()..], record)));
}
