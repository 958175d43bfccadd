//! A step's transactions. One covers all the partitions that the worker has.
//!
//! Each also commits the step's input offsets as a member of its group. The broker refuses that from a worker that has
//! lost its partitions, so the group fences an old owner (Kafka's KIP-447).
//!
//! A new owner reads the state to its end first, and so waits for any transaction that is still open. A worker that
//! crashes ends its transaction when it starts again on the same data folder. Otherwise the broker gives it up after
//! `kafka.session_timeout` (at least 10 seconds) and its own next check, which by default comes within 10 more. `train`
//! has one partition and one transactional id, so its new owner never waits.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use rdkafka::TopicPartitionList;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::producer::Producer;
use siftline_records::{MessageId, Step};

use crate::kafka::Cluster;
use crate::kafka::client::writer::{DEADLINE, Writer};
use crate::kafka::feed::Feed;
use crate::kafka::following::cache::Slot;
use crate::stop::spawn;
use crate::store::Table;
use crate::{Error, Output};

/// If a worker dies in a transaction and does not come back, its partitions wait until the broker gives that up.
const MIN_TIMEOUT: Duration = Duration::from_secs(10);
const SOLE_TIMEOUT: Duration = Duration::from_secs(60);
const ABORTING_TIME: Duration = Duration::from_secs(2);
/// How often a transaction is tried while the group is changing.
const MAX_ATTEMPTS: usize = 5;

pub(super) struct Transactions {
    writer: Arc<Writer>,
    /// None where the transactional id itself does the fencing.
    offsets: Option<OffsetSender>,
    /// It names the transactional id for as long as a transaction can be open.
    note: Option<PathBuf>,
}

/// Adds offsets to the open transaction, from a thread that can be given up. librdkafka's call ignores its time-out
/// while it looks for the group's coordinator, and after an outage it can wait for ever.
struct OffsetSender {
    requests: Sender<(TopicPartitionList, ConsumerGroupMetadata)>,
    results: Receiver<KafkaResult<()>>,
}

impl OffsetSender {
    fn start(writer: Arc<Writer>) -> Result<Self, Error> {
        let (requests, inbox) = crossbeam_channel::bounded(1);
        let (outbox, results) = crossbeam_channel::bounded(1);
        spawn("offsets", move || {
            for (offsets, membership) in inbox {
                let _ = outbox.send(writer.producer().send_offsets_to_transaction(&offsets, &membership, DEADLINE));
            }
        })?;
        Ok(Self { requests, results })
    }

    /// The outer error leaves it of no more use.
    fn send(&self, feed: &Feed, offsets: &[(u32, i64)]) -> Result<KafkaResult<()>, Error> {
        let offsets = feed.offset_list(offsets).map_err(Error::kafka("commit a transaction"))?;
        let _ = self.requests.send((offsets, feed.membership()?));
        let result = self.results.recv_timeout(DEADLINE);
        result.map_err(|_| Error::kafka("commit a transaction")("the group's coordinator does not answer"))
    }
}

/// Fences every earlier writer with this id, and settles whatever it left open.
fn fenced(cluster: &Cluster, id: &str, timeout: Duration) -> Result<Writer, Error> {
    let operator_s = cluster.config.properties.get("transaction.timeout.ms").and_then(|millis| millis.parse().ok());
    let timeout = operator_s.map_or(timeout, Duration::from_millis);
    // librdkafka refuses other time-outs that are longer than the transaction's.
    let request_timeout = cluster.config.timeout.min(timeout.saturating_sub(Duration::from_millis(100)));
    let [timeout, message_timeout, request_timeout] =
        [timeout, timeout.min(DEADLINE), request_timeout].map(|time| time.as_millis().to_string());
    let settings = [
        ("transactional.id", id),
        ("transaction.timeout.ms", &timeout),
        ("message.timeout.ms", &message_timeout),
        ("socket.timeout.ms", &request_timeout),
        // The search for a coordinator goes on only when a connection comes up.
        ("enable.sparse.connections", "false"),
    ];
    let writer = Writer::new(cluster, &settings)?;
    writer.producer().init_transactions(DEADLINE).map_err(Error::kafka("start a transactional writer"))?;
    Ok(writer)
}

fn id_prefix(cluster: &Cluster, step: Step) -> String {
    format!("{}{}-", cluster.config.prefix, step.name())
}

impl Transactions {
    /// For the owner of a step that has only one partition. It takes the id over from the owner before.
    pub(super) fn sole(cluster: &Cluster, step: Step) -> Result<Self, Error> {
        let writer = fenced(cluster, &format!("{}0", id_prefix(cluster, step)), SOLE_TIMEOUT)?;
        Ok(Self { writer: writer.into(), offsets: None, note: None })
    }

    /// Ends what the slot's last user left open. It then takes a new id, in case the folder is a copy of another's.
    pub(super) fn own(cluster: &Cluster, step: Step, slot: &Slot) -> Result<Self, Error> {
        let prefix = id_prefix(cluster, step);
        let note = slot.file("writer");
        let timeout = cluster.config.session_timeout.max(MIN_TIMEOUT);
        if let Some(earlier) = std::fs::read_to_string(&note).ok().filter(|id| id.starts_with(&prefix)) {
            fenced(cluster, &earlier, timeout)?;
        }
        let id = format!("{prefix}{}", MessageId::random());
        // Without the note, a restart after a crash only waits longer.
        let _ = std::fs::write(&note, &id);
        let writer = Arc::new(fenced(cluster, &id, timeout)?);
        Ok(Self { offsets: Some(OffsetSender::start(writer.clone())?), writer, note: Some(note) })
    }

    /// Writes all of `outputs` or none. `offsets` are where each input partition goes on. Returns the offset after the
    /// last record in each compacted partition, once `approve` has seen them. After a failure this must be replaced.
    pub(super) fn commit(
        &self,
        outputs: &[Output],
        feed: &Feed,
        offsets: &[(u32, i64)],
        approve: impl Fn(&HashMap<Table, i64>) -> Result<(), Error>,
    ) -> Result<HashMap<Table, i64>, Error> {
        // Readers wait behind an open transaction.
        self.try_commit(outputs, feed, offsets, approve)
            .inspect_err(|_| _ = self.writer.producer().abort_transaction(ABORTING_TIME))
    }

    fn try_commit(
        &self,
        outputs: &[Output],
        feed: &Feed,
        offsets: &[(u32, i64)],
        approve: impl Fn(&HashMap<Table, i64>) -> Result<(), Error>,
    ) -> Result<HashMap<Table, i64>, Error> {
        let producer = self.writer.producer();
        let mut attempts = 0;
        loop {
            attempts += 1;
            producer.begin_transaction().map_err(Error::kafka("begin a transaction"))?;
            // The records go first. A new owner then meets them, and waits for their outcome, if the offsets were taken.
            let next_offsets = self.writer.write(outputs)?;
            approve(&next_offsets)?;
            match self.offsets.as_ref().map_or(Ok(Ok(())), |sender| sender.send(feed, offsets))? {
                Ok(()) => {
                    // The commit sleeps for 100 ms if the last delivery report has not yet been freed.
                    (0..100).take_while(|_| producer.in_flight_count() > 0).for_each(|_| std::thread::yield_now());
                    producer.commit_transaction(DEADLINE).map_err(Error::kafka("commit a transaction"))?;
                    return Ok(next_offsets);
                }
                // A member keeps its partitions through a rebalance until it gives them up, or is thrown out.
                Err(KafkaError::Transaction(error)) if error.txn_requires_abort() && attempts < MAX_ATTEMPTS => {
                    producer.abort_transaction(DEADLINE).map_err(Error::kafka("abort a transaction"))?;
                }
                Err(error) => return Err(Error::kafka("commit a transaction")(error)),
            }
        }
    }

    /// For when none is open.
    pub(super) fn close(self) {
        if let Some(note) = &self.note {
            drop(std::fs::remove_file(note));
        }
    }
}
