//! What a stage implements, and what the runner gives it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use siftline_records::index::{Posting, Term};
use siftline_records::{Binary, DecodeError, Headers, Position, Record, Reply, Step, Topic};

use crate::input_log::{InputLog, Place};
use crate::link::ReplyTo;
use crate::store::{Store, Table};
use crate::telemetry::TRACEPARENT;
use crate::{Errand, Error, Lookup};

/// Why a record is not done. The runner undoes whatever the stage wrote to its [`Context`] for it.
#[derive(Debug)]
pub enum Failure {
    /// Something outside is down. The record is offered again.
    Retry(String),
    /// The rest of its work waits for something, or takes long. See [`Queue::errand`](crate::Queue::errand).
    Errand(Errand),
    /// There is no room for it. Its listener defers it.
    Busy(String),
    /// It can never be done. The record goes to the dead letters.
    Reject(String),
    /// A newer Siftline can do it.
    Newer(DecodeError),
    /// The worker cannot go on.
    Fatal(Error),
}

impl From<DecodeError> for Failure {
    fn from(error: DecodeError) -> Self {
        if error.is_newer() { Self::Newer(error) } else { Self::Reject(error.to_string()) }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

/// One step's code. A batch's outputs and state take effect together, after [`Stage::end_batch`].
pub trait Stage: Send {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure>;

    fn end_batch(&mut self, _context: &mut Context) -> Result<(), Error> {
        Ok(())
    }
}

/// Is given a key and its value.
pub type Visit<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> Result<(), Error>;

/// The latest values of compacted topics.
pub trait Tables {
    /// Visits every key of one partition after another, in key order within each.
    fn scan(&self, topic: Topic, visit: Visit) -> Result<(), Error>;
}

/// A copy of some compacted topics. It keeps them in memory, except those whose spec says that they are kept on disk.
pub trait Follower: Send + Sync {
    fn topics(&self) -> &'static [Topic];

    /// Is given each change. An empty value deletes its key. If the topic is on disk, its lookup already has the change.
    fn apply(&self, topic: Topic, key: &[u8], value: &[u8]) -> Result<(), Error>;

    /// None takes the lookup away for a while.
    fn set_lookup(&self, _topic: Topic, _lookup: Option<Arc<dyn Lookup>>) {}

    /// Replaces what it has of a topic in memory, all at once.
    fn load(&self, _tables: &dyn Tables, _topic: Topic) -> Result<(), Error> {
        Ok(())
    }

    /// False while it has only a part of a change that takes several transactions.
    fn is_whole(&self, _topic: Topic) -> bool {
        true
    }

    /// Takes in what a step has published.
    fn follow(&self, outputs: &[Output]) -> Result<(), Error> {
        let mut followed = outputs.iter().filter(|output| self.topics().contains(&output.topic));
        followed.try_for_each(|Output { topic, record, .. }| self.apply(*topic, &record.key, &record.value))
    }
}

type Open = dyn Fn(&dyn Tables) -> Result<Box<dyn Stage>, Error> + Send + Sync;

type RecordOfState = fn(&[u8], &[u8]) -> Option<(Topic, Record)>;

/// How a step writes again what its output topics may have lost.
#[derive(Clone, Copy)]
pub struct Republishing {
    pub topics: &'static [Topic],
    /// Of the keys of its state that matter.
    pub prefix: &'static [u8],
    /// The record that stands for a key, without the prefix, and its value.
    pub record: RecordOfState,
    /// All of them go when a topic has been replaced. With this, the latest also go whenever a partition is opened.
    pub latest_at_each_start: bool,
}

/// How to open a step's code. The runner opens it afresh after any failure, so memory never runs ahead of the store.
#[derive(Clone)]
pub struct Plan {
    pub(crate) step: Step,
    pub(crate) open: Arc<Open>,
    owner: fn(&[u8]) -> &[u8],
    pub(crate) looks_back: bool,
    pub(crate) next: Option<Box<Plan>>,
    pub(crate) republishing: Option<Republishing>,
}

impl Plan {
    pub fn new<S: Stage + 'static>(
        step: Step,
        open: impl Fn(&dyn Tables) -> Result<S, Error> + Send + Sync + 'static,
    ) -> Self {
        let open: Arc<Open> = Arc::new(move |tables| Ok(Box::new(open(tables)?)));
        Self { step, open, owner: |key| key, looks_back: false, next: None, republishing: None }
    }

    pub fn republishing(self, republishing: Republishing) -> Self {
        Self { republishing: Some(republishing), ..self }
    }

    /// Lets the step read earlier records of its input, where the transport keeps them. See [`Context::look_back`].
    pub fn looking_back(self) -> Self {
        Self { looks_back: true, ..self }
    }

    /// On Kafka, `next` then handles this step's output in the same thread. The output is still written, with a mark
    /// that makes the workers of `next` pass over it. Neither step may keep state.
    pub fn followed_by(self, next: Plan) -> Self {
        Self { next: Some(next.into()), ..self }
    }

    /// `owner` finds, in a key of the step's state, the key of the input records that it belongs to. By default they
    /// are the same. It is how state is spread over partitions when it moves to Kafka.
    pub fn owned_by(self, owner: fn(&[u8]) -> &[u8]) -> Self {
        Self { owner, ..self }
    }

    pub(crate) fn owner<'a>(&self, stored_key: &'a [u8]) -> &'a [u8] {
        (self.owner)(stored_key.strip_prefix(b"/").unwrap_or(stored_key))
    }

    pub fn step(&self) -> Step {
        self.step
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Output {
    pub topic: Topic,
    /// None leaves it to the key.
    pub partition: Option<u32>,
    pub record: Record,
}

impl Output {
    pub(crate) const EVERY_PARTITION: u32 = u32::MAX;
}

/// A stage's outputs and state.
pub struct Context {
    /// Of the record in hand.
    pub position: Position,
    pub now: Timestamp,
    /// Only what has expired by then may be deleted. It does not follow a jump of the clock.
    pub expiry_time: Timestamp,
    /// Whether a listener waits for the record in hand, and will have it sent again after a [`Failure::Retry`].
    pub will_come_again: bool,
    /// Whether the record in hand has probably been handled before. It is only ever so if the step knows repeats.
    pub is_reread: bool,
    /// Headers that pass from the record in hand to what it causes.
    pub(crate) inherited: Headers,
    pub(crate) outputs: Vec<Output>,
    /// Where in `outputs` each key's uncommitted value is.
    written: HashMap<Bytes, usize>,
    /// Where in `outputs` those of the record in hand begin.
    pub(crate) begun: usize,
    state: Option<(Arc<Store>, Table)>,
    pub(crate) input: Option<Arc<dyn InputLog>>,
}

impl Context {
    pub(crate) fn new(state: Option<(Arc<Store>, Table)>) -> Self {
        Self {
            position: Default::default(),
            now: crate::clock::now(),
            expiry_time: crate::clock::for_expiry(),
            will_come_again: false,
            is_reread: false,
            inherited: Default::default(),
            outputs: Default::default(),
            written: Default::default(),
            begun: 0,
            state,
            input: None,
        }
    }

    /// Passes work on. Whoever waits for the record in hand now waits for this one.
    pub fn forward(&mut self, topic: Topic, mut record: Record) {
        self.inherited.iter().for_each(|(name, value)| record.headers.push(name, value));
        self.publish(topic, None, record);
    }

    /// Passes work on that nobody waits for. It stays in the trace of the record in hand.
    pub fn announce(&mut self, topic: Topic, mut record: Record) {
        self.inherited.text(TRACEPARENT).inspect(|parent| record.headers.set(TRACEPARENT, parent));
        self.publish(topic, None, record);
    }

    pub fn publish(&mut self, topic: Topic, partition: Option<u32>, record: Record) {
        self.outputs.push(Output { topic, partition, record });
    }

    /// Writes the record to every partition of the topic.
    pub fn broadcast(&mut self, topic: Topic, record: Record) {
        self.publish(topic, Some(Output::EVERY_PARTITION), record);
    }

    /// Answers whoever waits for the record in hand, if anyone does.
    pub fn reply(&mut self, reply: &Reply) {
        if let Some(to) = ReplyTo::read(&self.inherited) {
            self.publish(Topic::Replies, Some(to.partition), Record::new(to.to_string(), reply.encode()));
        }
    }

    /// Where the record in hand lies, if the step can look back for it.
    pub fn lasting_place(&self) -> Option<Place> {
        self.input.as_ref().map(|_| Place::of(self.position))
    }

    /// The value of an earlier record in this partition of the input. None if it has gone.
    pub fn look_back(&self, key: &[u8], place: Place) -> Result<Option<Bytes>, Error> {
        self.input.as_ref().map_or(Ok(None), |input| input.find(self.position.partition, key, place))
    }

    /// Sends the record in hand on to a partition that its key would have had at another size of the topic. Returns
    /// false once it has been to them all.
    pub fn try_another_partition(&mut self, record: &Record) -> Result<bool, Error> {
        const TRIED: &str = "tried-partitions";
        let Some(input) = self.input.clone() else { return Ok(false) };
        let tried = format!("{} {}", record.headers.text(TRIED).unwrap_or_default(), self.position.partition);
        let is_tried = |partition: &u32| tried.split(' ').any(|number| number.parse() == Ok(*partition));
        let Some(next) = input.partitions_of(&record.key)?.into_iter().find(|partition| !is_tried(partition)) else {
            return Ok(false);
        };
        let mut record = Record { headers: self.inherited.clone(), ..record.clone() };
        record.headers.push(TRIED, tried.trim());
        self.publish(input.topic(), Some(next), record);
        Ok(true)
    }

    /// Reads the step's state. Values expire as the `[retention]` section says.
    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>, Error> {
        let (store, table) = self.state()?;
        let key = state_key(key);
        match self.written.get(&key) {
            Some(&index) => Ok(Some(self.outputs[index].record.value.clone()).filter(|value| !value.is_empty())),
            None => store.get(*table, &key, self.expiry_time),
        }
    }

    /// Reads a [`Binary`] value. State that cannot be decoded stops the worker: it is no fault of the record in hand.
    pub fn load<T: Binary>(&self, key: &[u8]) -> Result<Option<T>, Error> {
        Ok(self.get(key)?.map(|value| T::decode(&value)).transpose()?)
    }

    /// Visits the state whose keys start with `prefix`, by the rest of each key, in no set order.
    pub fn visit(&self, prefix: &[u8], visit: Visit) -> Result<(), Error> {
        let (store, table) = self.state()?;
        let prefix = state_key(prefix);
        store.scan_table(
            *table,
            &prefix,
            self.expiry_time,
            &mut |key, value| match self.written.contains_key(key) {
                true => Ok(()),
                false => visit(&key[prefix.len()..], value),
            },
        )?;
        let written = self.written.iter().map(|(key, index)| (key, &self.outputs[*index].record.value));
        written
            .filter(|(key, value)| key.starts_with(&prefix) && !value.is_empty())
            .try_for_each(|(key, value)| visit(&key[prefix.len()..], value))
    }

    /// The first keys of the state that have a term. It knows only what earlier batches have written.
    pub fn keys_with(&self, term: Term, most: usize) -> Result<Vec<Bytes>, Error> {
        let (store, table) = self.state()?;
        let found = store.list_among([*table], &term.key(), &term.key(), most)?;
        let postings = found.iter().filter_map(|(key, _)| Posting::parse(key));
        Ok(postings.map(|posting| posting.key.slice(state_key(b"").len()..)).collect())
    }

    /// The same as [`Self::visit`], all in memory.
    pub fn scan(&self, prefix: &[u8]) -> Result<BTreeMap<Vec<u8>, Bytes>, Error> {
        let mut found = BTreeMap::new();
        self.visit(prefix, &mut |rest, value| {
            found.insert(rest.to_vec(), Bytes::copy_from_slice(value));
            Ok(())
        })?;
        Ok(found)
    }

    /// Deletes the state whose keys start with `prefix`.
    pub fn clear(&mut self, prefix: &[u8]) -> Result<(), Error> {
        self.scan(prefix)?.keys().try_for_each(|rest| self.put(&[prefix, rest].concat(), Bytes::new()))
    }

    /// An empty value deletes the key.
    pub fn put(&mut self, key: &[u8], value: Bytes) -> Result<(), Error> {
        let Table { topic, partition } = self.state()?.1;
        let key = state_key(key);
        if let Some(&index) = self.written.get(&key).filter(|index| **index >= self.begun) {
            self.outputs[index].record.value = value;
            return Ok(());
        }
        self.written.insert(key.clone(), self.outputs.len());
        self.publish(topic, Some(partition), Record { key, value, headers: Headers::default() });
        Ok(())
    }

    fn state(&self) -> Result<&(Arc<Store>, Table), Error> {
        self.state.as_ref().ok_or_else(|| Error::Stage("this step keeps no state".into()))
    }

    /// Drops all but the first `keep` outputs.
    pub(crate) fn roll_back(&mut self, keep: usize) {
        self.outputs.truncate(keep);
        let state = self.outputs.iter().enumerate().filter(|(_, output)| matches!(output.topic, Topic::State(_)));
        self.written = state.map(|(index, output)| (output.record.key.clone(), index)).collect();
    }

    pub(crate) fn take_outputs(&mut self) -> Vec<Output> {
        self.written.clear();
        self.begun = 0;
        std::mem::take(&mut self.outputs)
    }
}

/// The slash keeps a stage's keys apart from the runner's own.
pub(crate) fn state_key(key: &[u8]) -> Bytes {
    [b"/", key].concat().into()
}
