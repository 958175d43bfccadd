//! What has lately been read about each scope.

use std::sync::{Arc, OnceLock};

use hashlink::LruCache;
use parking_lot::Mutex;
use siftline_bus::Error;

/// In entries and patterns, of about 200 bytes each. A scope that has none counts as one.
const MAX_WEIGHT: usize = 100_000;
/// So that one very long list cannot push itself out, and be read again for every message.
const MAX_OWN_WEIGHT: usize = MAX_WEIGHT / 4;

type Slot<T> = Arc<OnceLock<Result<Arc<T>, Error>>>;

struct Slots<T> {
    /// With each one's weight.
    by_scope: LruCache<String, (Slot<T>, usize)>,
    weight: usize,
}

pub(crate) struct Cache<T>(Mutex<Slots<T>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Mutex::new(Slots { by_scope: LruCache::new_unbounded(), weight: 0 }))
    }
}

impl<T> Cache<T> {
    /// `load` gives the value and its weight. Its slot is made first, so that a change which comes meanwhile takes it away.
    pub(crate) fn get(&self, scope: &str, load: impl FnOnce() -> Result<(T, usize), Error>) -> Result<Arc<T>, Error> {
        let slot = self.slot(scope);
        let value = slot.get_or_init(|| {
            let (value, weight) = load().inspect_err(|_| self.forget(scope))?;
            self.weigh(scope, weight.min(MAX_OWN_WEIGHT));
            Ok(value.into())
        });
        value.clone()
    }

    fn slot(&self, scope: &str) -> Slot<T> {
        let mut slots = self.0.lock();
        if let Some((slot, _)) = slots.by_scope.get(scope) {
            return slot.clone();
        }
        let slot = Slot::default();
        slots.by_scope.insert(scope.to_owned(), (slot.clone(), 1));
        slots.weight += 1;
        slot
    }

    fn weigh(&self, scope: &str, weight: usize) {
        let Slots { by_scope, weight: total } = &mut *self.0.lock();
        if let Some((_, own)) = by_scope.peek_mut(scope) {
            *own += weight;
            *total += weight;
        }
        while *total > MAX_WEIGHT
            && let Some((_, (_, oldest))) = by_scope.remove_lru()
        {
            *total -= oldest;
        }
    }

    pub(crate) fn forget(&self, scope: &str) {
        let mut slots = self.0.lock();
        slots.weight -= slots.by_scope.remove(scope).map_or(0, |(_, weight)| weight);
    }

    pub(crate) fn clear(&self) {
        *self.0.lock() = Self::default().0.into_inner();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_within_its_weight_and_keeps_nothing_that_changed_while_it_was_read() {
        let cache = Cache::default();
        (0..1000).for_each(|number| drop(cache.get(&number.to_string(), || Ok((number, 999)))));
        assert_eq!(cache.0.lock().by_scope.len(), MAX_WEIGHT / 1000);
        let stale = || {
            cache.forget("a");
            Ok((1, 0))
        };
        assert_eq!([cache.get("a", stale), cache.get("a", || Ok((2, 0)))].map(|value| *value.unwrap()), [1, 2]);
    }
}
