//! Tells a topic from an earlier one of the same name, by the id that Kafka gives it when it is made.

use std::ffi::CString;
use std::time::Instant;

use rdkafka::consumer::Consumer;
use siftline_records::Topic;
use xxhash_rust::xxh3::xxh3_64;

use crate::Error;
use crate::kafka::Cluster;
use crate::kafka::client::native_admin;

impl Cluster {
    /// Asks the brokers. A topic that has been deleted keeps its id until it is made again.
    pub(crate) fn refresh_topic_ids(&self) -> Result<(), Error> {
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
        let described = native_admin::describe_topics(self.probe.client(), &names, self.config.timeout);
        let described = described.map_err(|_| Error::kafka("describe the topics")("no broker answers"))?;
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
    pub(crate) fn topic_id(&self, topic: Topic) -> u128 {
        self.shared.topic_ids.read().get(&topic).copied().unwrap_or(0)
    }

    pub(crate) fn lineage(&self, topics: impl IntoIterator<Item = Topic>) -> Lineage {
        Lineage(topics.into_iter().map(|topic| (topic, self.topic_id(topic))).collect())
    }
}

/// The ids that some topics had when work on them began.
pub(crate) struct Lineage(Vec<(Topic, u128)>);

impl Lineage {
    pub(crate) fn hash(&self) -> u64 {
        xxh3_64(&self.0.iter().flat_map(|(_, id)| id.to_le_bytes()).collect::<Vec<_>>())
    }

    /// Fails once one of them is known to have been made again.
    pub(crate) fn check(&self, cluster: &Cluster) -> Result<(), Error> {
        match self.0.iter().find(|(topic, id)| cluster.topic_id(*topic) != *id) {
            Some((topic, _)) => Err(Error::kafka("keep a topic")(format!("{} is a new one", cluster.name(*topic)))),
            None => Ok(()),
        }
    }
}
