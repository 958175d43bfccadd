//! Remembers deliveries that were put off, so that a retry keeps its id and is not delivered twice.
//!
//! A retry can have a new queue id, as at a milter, or only some of the recipients, as over LMTP.

use hashlink::LruCache;
use parking_lot::Mutex;
use siftline_records::{Address, MessageId};

const MAX_RECIPIENTS: usize = 100_000;

/// By the hash of the sender and content, and by recipient: the id, and whether that copy was dealt with.
type Deferred = LruCache<(u128, Address), (MessageId, bool)>;

pub(crate) struct Retries(Mutex<Deferred>);

impl Default for Retries {
    fn default() -> Self {
        Self(LruCache::new(MAX_RECIPIENTS).into())
    }
}

impl Retries {
    pub(crate) fn put_off(&self, content: u128, id: &MessageId, recipients: impl Iterator<Item = (Address, bool)>) {
        self.0.lock().extend(recipients.map(|(address, done)| ((content, address), (id.clone(), done))));
    }

    /// The earlier id, if all these recipients had the same, and those of them who have the message already.
    pub(crate) fn take(&self, content: u128, recipients: &[Address]) -> (Option<MessageId>, Vec<Address>) {
        let mut deferred = self.0.lock();
        let mut earlier = |address: &Address| deferred.remove(&(content, address.clone()));
        let found: Vec<_> = recipients.iter().filter_map(|address| Some((address, earlier(address)?))).collect();
        let first = found.first().map(|(_, (id, _))| id);
        let same = found.len() == recipients.len() && found.iter().all(|(_, (id, _))| Some(id) == first);
        let done = found.iter().filter(|(_, (_, done))| *done).map(|(address, _)| (*address).clone());
        (first.filter(|_| same).cloned(), done.collect())
    }
}
