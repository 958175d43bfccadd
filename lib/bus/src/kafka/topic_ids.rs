//! Tells a topic from an earlier one of the same name, by the id that Kafka gives it when it is made.

use std::ffi::CString;
use std::time::{Duration, Instant};

use rdkafka::bindings as native;
use rdkafka::consumer::Consumer;
use rdkafka::types::RDKafkaRespErr;
use siftline_records::Topic;
use xxhash_rust::xxh3::xxh3_64;

use super::Cluster;
use crate::Error;

/// The id and the number of partitions of each of `names`, in order. None for one that cannot be described.
///
/// The rdkafka crate has no safe form of this request.
#[expect(unsafe_code)]
fn describe(cluster: &Cluster, names: &[CString], timeout: Duration) -> Option<Vec<Option<(u128, u32)>>> {
    let client = cluster.probe.client().native_ptr();
    let mut pointers: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
    let millis = timeout.as_millis() as i32;
    let mut unused_error = [0; 256];
    // SAFETY: `cluster` keeps the client alive, and librdkafka copies the names. Each thing that is made here is
    // destroyed once, after its last use. The descriptions belong to the event, and are read only while it lives.
    unsafe {
        let queue = native::rd_kafka_queue_new(client);
        let topics = native::rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), pointers.len());
        let options = native::rd_kafka_AdminOptions_new(client, native::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_ANY);
        native::rd_kafka_AdminOptions_set_request_timeout(
            options,
            millis,
            unused_error.as_mut_ptr(),
            unused_error.len(),
        );
        native::rd_kafka_DescribeTopics(client, topics, options, queue);
        // librdkafka answers by the request's time-out at the latest.
        let event = native::rd_kafka_queue_poll(queue, 2 * millis);
        let is_answered =
            !event.is_null() && native::rd_kafka_event_error(event) == RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR;
        let described = is_answered.then(|| {
            let mut count = 0;
            let result = native::rd_kafka_event_DescribeTopics_result(event);
            let all = native::rd_kafka_DescribeTopics_result_topics(result, &mut count);
            let facts = |description| {
                let mut partitions = 0;
                native::rd_kafka_TopicDescription_partitions(description, &mut partitions);
                let id = native::rd_kafka_TopicDescription_topic_id(description);
                let high = native::rd_kafka_Uuid_most_significant_bits(id).cast_unsigned();
                let low = native::rd_kafka_Uuid_least_significant_bits(id).cast_unsigned();
                (partitions > 0).then_some((u128::from(high) << 64 | u128::from(low), partitions as u32))
            };
            (0..count).map(|index| Some(*all.add(index)).filter(|one| !one.is_null()).and_then(facts)).collect()
        });
        if !event.is_null() {
            native::rd_kafka_event_destroy(event);
        }
        native::rd_kafka_AdminOptions_destroy(options);
        native::rd_kafka_TopicCollection_destroy(topics);
        native::rd_kafka_queue_destroy(queue);
        described
    }
}

impl Cluster {
    /// Asks the brokers. A topic that has been deleted keeps its id until it is made again.
    pub(super) fn refresh_topic_ids(&self) -> Result<(), Error> {
        let called = Instant::now();
        // Held throughout, so that an older answer cannot undo a newer one.
        let mut last = self.shared.refreshed.lock();
        // Threads that waited for one request share the next, so they do not each wait out a time-out.
        if let Some((_, outcome)) = last.as_ref().filter(|(asked, _)| *asked > called) {
            return outcome.clone();
        }
        let asked = Instant::now();
        last.insert((asked, self.ask_for_topic_ids())).1.clone()
    }

    fn ask_for_topic_ids(&self) -> Result<(), Error> {
        let names: Vec<_> = Topic::ALL.iter().flat_map(|topic| CString::new(self.name(*topic))).collect();
        let described = describe(self, &names, self.config.timeout);
        let described = described.ok_or_else(|| Error::kafka("describe the topics")("no broker answers"))?;
        for (topic, (id, partitions)) in
            Topic::ALL.into_iter().zip(described).filter_map(|(topic, one)| Some((topic, one?)))
        {
            let earlier = self.shared.topic_ids.read().get(&topic).copied();
            let is_new = self.partitions(topic).is_err();
            if is_new || earlier.is_some_and(|earlier| earlier != id) {
                if !is_new {
                    tracing::warn!("{} has been deleted and made again", self.name(topic));
                }
                self.shared.partitions.write().insert(self.name(topic), partitions);
                *self.shared.control.lock() = None;
            }
            self.shared.partitions.write().entry(self.name(topic)).and_modify(|known| *known = partitions.max(*known));
            self.shared.topic_ids.write().insert(topic, id);
        }
        Ok(())
    }

    /// As it was when the brokers were last asked. It is 0 where they give none.
    pub(super) fn topic_id(&self, topic: Topic) -> u128 {
        self.shared.topic_ids.read().get(&topic).copied().unwrap_or(0)
    }

    pub(super) fn lineage(&self, topics: impl IntoIterator<Item = Topic>) -> Lineage {
        Lineage(topics.into_iter().map(|topic| (topic, self.topic_id(topic))).collect())
    }
}

/// The ids that some topics had when work on them began.
pub(super) struct Lineage(Vec<(Topic, u128)>);

impl Lineage {
    pub(super) fn hash(&self) -> u64 {
        xxh3_64(&self.0.iter().flat_map(|(_, id)| id.to_le_bytes()).collect::<Vec<_>>())
    }

    /// Fails once one of them is known to have been made again.
    pub(super) fn check(&self, cluster: &Cluster) -> Result<(), Error> {
        match self.0.iter().find(|(topic, id)| cluster.topic_id(*topic) != *id) {
            Some((topic, _)) => Err(Error::kafka("keep a topic")(format!("{} is a new one", cluster.name(*topic)))),
            None => Ok(()),
        }
    }
}
