//! A step's input: its share of a topic, as a member of the step's consumer group.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::bindings as native;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, ConsumerGroupMetadata, Rebalance};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::{ClientContext, TopicPartitionList};
use siftline_records::{Position, Record, Step};

use super::admin::expiry::Gap;
use super::client::log::Logging;
use super::client::offsets::offset_list;
use super::client::writer::Receipt;
use super::client::{log, offsets, reader};
use super::stateless::suspects::Note;
use super::{Cluster, config};
use crate::stop::TICK;
use crate::{Error, Stop};

const MAX_BATCH_BYTES: usize = 16 << 20;
/// How long a partition that is being given up waits for its last outputs, so that its new owner repeats no work.
const HANDOVER_TIME: Duration = Duration::from_secs(1);
/// A new member is first given nothing, and gets its share once the others have let go of it.
pub(super) const SETTLING_TIME: Duration = Duration::from_millis(1500);
const BACKGROUND_NICENESS: i32 = 10;

/// Where a partition is read from when it is assigned.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    Committed,
    /// It waits for [`Feed::start_at`].
    WhenTold,
}

pub(super) enum Change {
    Assigned(Vec<u32>),
    Revoked(Vec<u32>),
}

/// Where partitions go on once some outputs have been acknowledged.
struct Unconfirmed {
    receipt: Arc<Receipt>,
    offsets: Vec<(u32, i64)>,
}

struct Rebalances {
    topic: String,
    start: Start,
    changes: Mutex<Vec<Change>>,
    /// Oldest first.
    unconfirmed: Mutex<VecDeque<Unconfirmed>>,
}

impl Rebalances {
    /// Marks all before these offsets as finished. If a partition has gone, its new owner repeats that work.
    fn finish(&self, consumer: &BaseConsumer<Self>, offsets: &[(u32, i64)]) {
        if !offsets.is_empty()
            && let Err(error) = offset_list(&self.topic, offsets).and_then(|list| consumer.store_offsets(&list))
        {
            tracing::debug!("offsets of {} not stored: {error}", self.topic);
        }
    }

    /// Finishes what has been acknowledged, up to the first that has not. Returns whether none has failed.
    fn confirm(&self, consumer: &BaseConsumer<Self>, timeout: Duration) -> bool {
        let started = Instant::now();
        let mut unconfirmed = self.unconfirmed.lock();
        while let Some(oldest) = unconfirmed.front() {
            match oldest.receipt.outcome() {
                Some(true) => {
                    self.finish(consumer, &oldest.offsets);
                    unconfirmed.pop_front();
                }
                Some(false) => return false,
                None if started.elapsed() < timeout => std::thread::sleep(Duration::from_millis(2)),
                None => break,
            }
        }
        true
    }
}

impl ClientContext for Rebalances {
    fn log(&self, level: RDKafkaLogLevel, kind: &str, text: &str) {
        Logging.log(level, kind, text);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Logging.error(error, reason);
    }
}

fn numbers(list: &TopicPartitionList) -> Vec<u32> {
    list.elements().iter().map(|entry| entry.partition() as u32).collect()
}

impl ConsumerContext for Rebalances {
    fn pre_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        if let Rebalance::Revoke(list) = rebalance {
            self.confirm(consumer, HANDOVER_TIME);
            let revoked = numbers(list);
            for Unconfirmed { offsets, .. } in self.unconfirmed.lock().iter_mut() {
                offsets.retain(|(partition, _)| !revoked.contains(partition));
            }
        }
    }

    fn post_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        match rebalance {
            Rebalance::Assign(list) => {
                // If that fails, their records are dropped until they are started.
                if self.start == Start::WhenTold && list.count() > 0 {
                    let _ = consumer.pause(list);
                }
                self.changes.lock().push(Change::Assigned(numbers(list)));
            }
            Rebalance::Revoke(list) => self.changes.lock().push(Change::Revoked(numbers(list))),
            Rebalance::Error(error) => tracing::warn!("Kafka: {error}"),
        }
    }
}

pub(super) struct Feed {
    consumer: BaseConsumer<Rebalances>,
    cluster: Cluster,
    step: Step,
    topic: String,
    /// Partitions that wait, with where they are to start once that is known.
    held: HashMap<u32, Option<i64>>,
    /// The offset that each partition should give next, where that is known.
    next: HashMap<u32, i64>,
    linger: Duration,
    /// When the last batch was handed over.
    filled: Instant,
    /// Whether the group has given this member its share, even an empty one.
    has_joined: bool,
    /// Read but not yet taken. A revoked partition's records are dropped from it.
    pub(super) backlog: VecDeque<(Record, Position)>,
    /// For the step to act on before it takes more records.
    pub(super) changes: Vec<Change>,
}

impl Feed {
    pub(super) fn join(cluster: &Cluster, step: Step, start: Start) -> Result<Self, Error> {
        // So that their bursts do not hold up verdicts on the same host. On Linux it is for this thread, and those that it starts.
        if cfg!(target_os = "linux") && !step.spec().linger.is_zero() {
            let _ = rustix::process::setpriority_process(None, BACKGROUND_NICENESS);
        }
        let group = cluster.group(step);
        let session = cluster.config.session_timeout.as_millis();
        let timeout = session.to_string();
        let heartbeat = (session / 3).min(500).to_string();
        let classic = [
            ("partition.assignment.strategy", "cooperative-sticky"),
            ("session.timeout.ms", &timeout),
            ("heartbeat.interval.ms", &heartbeat),
        ];
        // In Kafka 4's protocol the broker chooses those three, and librdkafka refuses them.
        let protocol = if cluster.config.has_consumer_protocol() { &[][..] } else { &classic };
        let settings = [
            ("group.id", group.as_str()),
            // Otherwise a member that is joining can wait for minutes on a coordinator that has been cut off.
            ("coordinator.query.interval.ms", "3000"),
            ("auto.commit.interval.ms", "1000"),
            // Rebuilding the model can take hours.
            ("max.poll.interval.ms", if step.state().is_some() { "86400000" } else { "300000" }),
            ("fetch.min.bytes", if step.spec().linger.is_zero() { "1" } else { "1000000" }),
            // Mail in a new partition waits until the group has noticed it.
            ("topic.metadata.refresh.interval.ms", "2000"),
        ];
        let topic = cluster.name(step.input());
        let context =
            Rebalances { topic: topic.clone(), start, changes: Mutex::default(), unconfirmed: Mutex::default() };
        let consumer: BaseConsumer<_> = cluster
            .client(&[&reader::SETTINGS[..], protocol, &settings].concat())
            .create_with_context(context)
            .map_err(config::refused)?;
        consumer.subscribe(&[&topic]).map_err(Error::kafka("subscribe"))?;
        Ok(Self {
            consumer,
            cluster: cluster.clone(),
            step,
            topic,
            held: HashMap::new(),
            next: HashMap::new(),
            linger: step.spec().linger,
            filled: Instant::now(),
            has_joined: false,
            backlog: VecDeque::new(),
            changes: Vec::new(),
        })
    }

    pub(super) fn start_at(&mut self, partition: u32, offset: i64) {
        self.held.entry(partition).and_modify(|start| *start = Some(offset));
    }

    /// librdkafka cannot seek in a partition until it has the group's offset for it, so this is tried at each turn.
    fn start_held(&mut self) -> Result<(), Error> {
        let due: Vec<_> = self.held.iter().filter_map(|(partition, start)| Some((*partition, (*start)?))).collect();
        for start @ (partition, offset) in due {
            let list = self.offset_list(&[start]).map_err(Error::kafka("seek"))?;
            let sought = self.consumer.seek_partitions(list.clone(), self.cluster.config.timeout);
            if sought.is_ok_and(|list| list.elements().iter().all(|entry| entry.error().is_ok())) {
                self.consumer.resume(&list).map_err(Error::kafka("resume"))?;
                self.consumer.context().finish(&self.consumer, &[start]);
                self.held.remove(&partition);
                self.next.insert(partition, offset);
            }
        }
        Ok(())
    }

    /// The group's offset in each, and the note that goes with it. None if the brokers do not say.
    pub(super) fn committed(&self, partitions: &[u32]) -> Option<Vec<(Option<i64>, Note)>> {
        offsets::committed(&self.consumer, &self.topic, partitions, self.cluster.config.timeout).ok()
    }

    /// Commits at once. Mail goes on if that fails.
    pub(super) fn commit_note(&self, partition: u32, offset: i64, note: Note) {
        let committed = self.offset_list(&[(partition, offset)]).and_then(|list| {
            list.elements().iter_mut().for_each(|entry| entry.set_metadata(note.to_string()));
            self.consumer.commit(&list, CommitMode::Sync)
        });
        committed.unwrap_or_else(|error| tracing::debug!("a note on {} is not committed: {error}", self.topic));
    }

    /// Has the brokers asked whether records after the group's offset have expired.
    pub(super) fn suspect_expiry(&self, partition: u32, committed: Option<i64>) {
        let gap = Gap { offsets: committed.unwrap_or(0)..i64::MAX, is_certain: false };
        self.cluster.note_gap(self.step, partition, gap);
    }

    /// Notes that the partition has come to `offset`. Returns false if that is a step back.
    fn reach(&mut self, partition: u32, offset: i64) -> bool {
        let expected = self.next.insert(partition, offset).unwrap_or(offset);
        if offset > expected {
            self.cluster.note_gap(self.step, partition, Gap { offsets: expected..offset, is_certain: false });
        }
        offset >= expected
    }

    /// Reads what has arrived into the backlog, up to `most`. It waits a moment only if there is nothing to do.
    pub(super) fn fill(&mut self, most: usize) -> Result<(), Error> {
        self.start_held()?;
        let mut bytes: usize = self.backlog.iter().map(|(record, _)| record.value.len()).sum();
        while self.backlog.len() < most && bytes < MAX_BATCH_BYTES {
            match self.poll(if self.backlog.is_empty() { TICK } else { Duration::ZERO })? {
                Some(length) => bytes += length,
                None if self.backlog.is_empty() => return Ok(()),
                None if self.filled.elapsed() < self.linger => std::thread::sleep(TICK / 2),
                None => break,
            }
        }
        self.filled = Instant::now();
        Ok(())
    }

    /// For a step that still has work in hand. It reads one record at most, which is enough to stay in the group.
    pub(super) fn attend(&mut self) -> Result<(), Error> {
        self.poll(Duration::ZERO).map(drop)
    }

    /// Reads nothing for a while, yet stays in the group.
    pub(super) fn pause(&mut self, duration: Duration, stop: &Stop) -> Result<(), Error> {
        let until = Instant::now() + duration;
        let assignment = |feed: &Self| feed.consumer.assignment().map_err(Error::kafka("list the assignment"));
        // A partition that is revoked while paused would still be paused if it came back.
        let mut paused = TopicPartitionList::new();
        while Instant::now() < until && !stop.requested() {
            for entry in assignment(self)?.elements() {
                if paused.find_partition(&self.topic, entry.partition()).is_none() {
                    paused.add_partition(&self.topic, entry.partition());
                }
            }
            self.consumer.pause(&paused).map_err(Error::kafka("pause"))?;
            self.poll(TICK)?;
        }
        self.consumer.resume(&paused).map_err(Error::kafka("resume"))
    }

    /// Returns the length of the record read, if one was.
    fn poll(&mut self, timeout: Duration) -> Result<Option<usize>, Error> {
        let read = match self.consumer.poll(timeout) {
            Some(Ok(message)) => Some(reader::detach(&message)),
            Some(Err(error @ KafkaError::MessageConsumptionFatal(_))) => return Err(Error::kafka("read")(error)),
            Some(Err(error)) => {
                log::warn("FAIL", &format!("reading {}: {error}", self.topic));
                None
            }
            None => None,
        };
        let start = self.consumer.context().start;
        for change in self.consumer.context().changes.lock().drain(..) {
            match &change {
                Change::Assigned(partitions) if start == Start::WhenTold => {
                    self.held.extend(partitions.iter().map(|partition| (*partition, None)));
                }
                Change::Assigned(_) => {}
                Change::Revoked(partitions) => {
                    self.backlog.retain(|(_, position)| !partitions.contains(&position.partition));
                    self.held.retain(|partition, _| !partitions.contains(partition));
                    self.next.retain(|partition, _| !partitions.contains(partition));
                }
            }
            self.changes.push(change);
        }
        // In Kafka 4's protocol, librdkafka says nothing to a member that is given no partition.
        if !self.has_joined
            && self.changes.is_empty()
            && self.cluster.config.has_consumer_protocol()
            && self.epoch() > 0
        {
            self.changes.push(Change::Assigned(Vec::new()));
        }
        self.has_joined |= !self.changes.is_empty();
        let read = read.filter(|(_, position)| !self.held.contains_key(&position.partition));
        if let Some((_, Position { partition, offset, .. })) = read {
            // A step with state must find its place again. For the others it is only more work.
            if !self.reach(partition, offset) && self.step.state().is_some() {
                return Err(Error::kafka("keep a topic")(format!("{} has lost its last records", self.topic)));
            }
            self.next.insert(partition, offset + 1);
        }
        let length = read.as_ref().map(|(record, _)| record.value.len());
        self.backlog.extend(read);
        Ok(length)
    }

    /// Is above 0 once the group has taken this member in. The rdkafka crate has no safe way to ask.
    #[expect(unsafe_code)]
    fn epoch(&self) -> i32 {
        // SAFETY: the consumer keeps the client alive. The metadata is our own copy, and is destroyed once, after its use.
        unsafe {
            let metadata = native::rd_kafka_consumer_group_metadata(self.consumer.client().native_ptr());
            if metadata.is_null() {
                return 0;
            }
            let epoch = native::rd_kafka_consumer_group_metadata_generation_id(metadata);
            native::rd_kafka_consumer_group_metadata_destroy(metadata);
            epoch
        }
    }

    /// The offset after all that has been read, with the markers that end transactions. They would show as lag.
    pub(super) fn positions(&mut self) -> Vec<(u32, i64)> {
        let mut positions = reader::known_offsets(&self.consumer.position().unwrap_or_default());
        positions.retain(|(partition, _)| !self.held.contains_key(partition));
        for (partition, offset) in &positions {
            if self.next.get(partition) < Some(offset) {
                self.reach(*partition, *offset);
            }
        }
        positions
    }

    pub(super) fn finish_all(&mut self) {
        let positions = self.positions();
        self.consumer.context().finish(&self.consumer, &positions);
    }

    /// Marks all before these offsets as finished, once this receipt and every earlier one is good.
    pub(super) fn finish_after(&self, receipt: Arc<Receipt>, offsets: Vec<(u32, i64)>) {
        self.consumer.context().unconfirmed.lock().push_back(Unconfirmed { receipt, offsets });
    }

    /// Acts on the receipts that have come. Returns whether none has failed.
    pub(super) fn confirm(&self) -> bool {
        self.consumer.context().confirm(&self.consumer, Duration::ZERO)
    }

    pub(super) fn offset_list(&self, offsets: &[(u32, i64)]) -> KafkaResult<TopicPartitionList> {
        offset_list(&self.topic, offsets)
    }

    /// What the broker fences a transaction by.
    pub(super) fn membership(&self) -> Result<ConsumerGroupMetadata, Error> {
        // A member that has been thrown out has no id, and the broker does not check a transaction that names none.
        let membership = self.consumer.group_metadata().filter(|_| !self.consumer.assignment_lost());
        membership.ok_or_else(|| Error::kafka("commit a transaction")("this worker has lost its partitions"))
    }
}
