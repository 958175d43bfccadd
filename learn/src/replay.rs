//! Fits earlier messages again beside each new one, so that the weights do not depend on the order of the lessons.
//!
//! The state has two rings of digests for each label: the latest messages, and the latest hard ones, which hold a share
//! of the weights. A replay's choices follow from the model's revision, so a restart changes nothing.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error};
use siftline_model::{Editor, Example, Fit};
use siftline_records::{Binary, Digest, Label, Lesson};

/// By [`Ring`].
const RING_LENGTHS: [u64; 2] = [65_536, 512];
/// A lesson of the rarer label is followed by as many of the other as it takes to balance, up to this.
const MAX_BALANCING_REPLAYS: f64 = 32.0;
const MAX_CACHED_BYTES: usize = 32 << 20;
const ENDS_KEY: &[u8] = b"ends";

#[derive(Clone, Copy)]
enum Ring {
    Latest,
    Hard,
}

/// How many digests each ring has ever taken, by [`Ring`] and [`Label`].
#[derive(Default, Serialize, Deserialize)]
struct Ends([[u64; 2]; 2]);

impl Binary for Ends {
    const KIND: &'static str = "a replay";
}

/// Is kept only for a message that has been hard.
#[derive(Default, Serialize, Deserialize)]
struct Share {
    fit: Fit,
    /// The end that the hard ring will have when it has dropped the message.
    listed_until: u64,
}

impl Binary for Share {
    const KIND: &'static str = "a share";
}

fn share_key(digest: Digest) -> Vec<u8> {
    [&b"share"[..], &digest.0].concat()
}

fn slot_key(ring: Ring, label: Label, place: u64) -> Vec<u8> {
    let slot = (place % RING_LENGTHS[ring as usize]) as u32;
    [&b"ring"[..], &[ring as u8, label as u8], &slot.to_be_bytes()].concat()
}

#[derive(Default)]
pub(crate) struct Replay {
    /// None until they are needed, and again once they have been saved.
    ends: Option<Ends>,
    cache: Cache,
}

impl Replay {
    /// Fits a message that the editor has just counted as `revision`, and replays others.
    pub(crate) fn learn(
        &mut self,
        editor: &mut Editor,
        context: &mut Context,
        (digest, example, label): (Digest, Example, Label),
        revision: u64,
    ) -> Result<(), Error> {
        self.push(context, Ring::Latest, label, digest)?;
        let example = self.cache.insert(digest, label, example);
        // With one label there is nothing to tell apart. These messages are fitted once the other comes.
        if !editor.model().is_trained() {
            return Ok(());
        }
        self.fit(editor, context, digest, (&example, label))?;

        let (other, mut random) = (label.other(), fastrand::Rng::with_seed(revision));
        let imbalance = editor.model().messages(other) / editor.model().messages(label);
        let balancing = imbalance.round().clamp(1.0, MAX_BALANCING_REPLAYS) as usize;
        let usual = [(Ring::Latest, label), (Ring::Hard, other), (Ring::Hard, label)];
        for (ring, label) in std::iter::repeat_n((Ring::Latest, other), balancing).chain(usual) {
            let end = *self.end(context, ring, label)?;
            let slot = (end > 0).then(|| slot_key(ring, label, random.u64(..end.min(RING_LENGTHS[ring as usize]))));
            let stored = slot.map(|slot| context.get(&slot)).transpose()?.flatten();
            let Some(digest) = stored.and_then(|bytes| bytes[..].try_into().ok()).map(Digest) else { continue };
            if let Some((label, example)) = self.cache.get(context, digest)? {
                self.fit(editor, context, digest, (&example, label))?;
            }
        }
        Ok(())
    }

    /// Returns the message's share, for the editor to take back.
    pub(crate) fn forget(&mut self, context: &mut Context, digest: Digest) -> Result<Fit, Error> {
        self.cache.remove(digest);
        let Some(Share { fit, .. }) = context.load(&share_key(digest))? else { return Ok(Fit::default()) };
        context.put(&share_key(digest), Default::default())?;
        Ok(fit)
    }

    pub(crate) fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        self.ends.take().map_or(Ok(()), |ends| context.put(ENDS_KEY, ends.encode()))
    }

    fn fit(
        &mut self,
        editor: &mut Editor,
        context: &mut Context,
        digest: Digest,
        (example, label): (&Example, Label),
    ) -> Result<(), Error> {
        let Share { fit: old, mut listed_until } = context.load(&share_key(digest))?.unwrap_or_default();
        let fit = editor.fit(example, label, old);
        let unlisted = !fit.is_none() && *self.end(context, Ring::Hard, label)? >= listed_until;
        if unlisted {
            listed_until = self.push(context, Ring::Hard, label, digest)? + RING_LENGTHS[Ring::Hard as usize];
        }
        if unlisted || fit != old {
            context.put(&share_key(digest), Share { fit, listed_until }.encode())?;
        }
        Ok(())
    }

    fn end(&mut self, context: &Context, ring: Ring, label: Label) -> Result<&mut u64, Error> {
        let ends = match self.ends.take() {
            Some(ends) => ends,
            None => context.load(ENDS_KEY)?.unwrap_or_default(),
        };
        Ok(&mut self.ends.insert(ends).0[ring as usize][label as usize])
    }

    /// Returns the ring's new end.
    fn push(&mut self, context: &mut Context, ring: Ring, label: Label, digest: Digest) -> Result<u64, Error> {
        let end = self.end(context, ring, label)?;
        context.put(&slot_key(ring, label, *end), digest.0.to_vec().into())?;
        *end += 1;
        Ok(*end)
    }
}

/// The messages that were last read from the ledger.
#[derive(Default)]
struct Cache {
    examples: HashMap<Digest, (Label, Arc<Example>)>,
    /// Oldest first, with their sizes.
    order: VecDeque<(Digest, usize)>,
    bytes: usize,
}

impl Cache {
    /// None for a message that has been forgotten, or has expired.
    fn get(&mut self, context: &Context, digest: Digest) -> Result<Option<(Label, Arc<Example>)>, Error> {
        if let Some(found) = self.examples.get(&digest) {
            return Ok(Some(found.clone()));
        }
        let Some(Lesson { statement, sample, .. }) = context.load(&digest.0)? else { return Ok(None) };
        Ok(statement.label().map(|label| (label, self.insert(digest, label, Example::new(&sample.features)))))
    }

    fn insert(&mut self, digest: Digest, label: Label, example: Example) -> Arc<Example> {
        self.bytes += example.bytes();
        self.order.push_back((digest, example.bytes()));
        let example = Arc::new(example);
        self.examples.insert(digest, (label, example.clone()));
        while let Some((oldest, bytes)) = self.order.pop_front_if(|_| self.bytes > MAX_CACHED_BYTES) {
            self.bytes -= bytes;
            self.remove(oldest);
        }
        example
    }

    fn remove(&mut self, digest: Digest) {
        self.examples.remove(&digest);
    }
}
