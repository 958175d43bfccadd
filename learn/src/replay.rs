//! Fits earlier messages again beside each new one, so that the weights do not depend on the order of the lessons.
//!
//! The state has two rings of digests for each label: the latest messages, and the latest hard ones, which hold a share
//! of the weights. A replay's choices follow from that state, so a restart changes nothing.

use std::sync::Arc;

use hashlink::LinkedHashMap;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error};
use siftline_model::{Editor, Example, Fit};
use siftline_records::{Binary, Digest, Label};

use crate::case::{Case, Held};
use crate::journal;

/// By [`Ring`].
const RING_LENGTHS: [u64; 2] = [65_536, 512];
/// A lesson of the rarer label is followed by as many of the other as it takes to balance, up to this.
const MAX_BALANCING_REPLAYS: f64 = 32.0;
const MAX_TOLERATED_IMBALANCE: f64 = 4.0;
/// So many lessons of one label in a row are sorted input, and each is followed by a few more of the other.
const LONG_RUN: u64 = 32;
const RUN_REPLAYS: usize = 2;
/// How many hard messages are fitted again after a lesson. What a replay changes stays when the lesson is withdrawn, so
/// they are few.
const HARD_REPLAYS: usize = 4;
/// The same after a hard lesson to a pupil. Its light lessons would otherwise be tilted by the last few reports.
const PUPIL_S_HARD_REPLAYS: usize = 16;
const MAX_CACHED_BYTES: usize = 32 << 20;
const PREFIX: &[u8] = b"replay/";
const ENDS_KEY: &[u8] = b"replay/ends";

/// What a lesson is to the model, which decides how many others are replayed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Novelty {
    /// It is only weighed again, or is doubted.
    Known,
    New,
    /// A pupil rests on an old filter's verdicts and on reports, with few lessons from anyone reliable.
    NewToPupil,
}

#[derive(Clone, Copy)]
enum Ring {
    Latest,
    Hard,
}

#[derive(Default, Serialize, Deserialize)]
struct Ends {
    /// How many digests each ring has ever taken and given, by [`Ring`] and [`Label`].
    taken: [[u64; 2]; 2],
    drawn: [[u64; 2]; 2],
    /// How many lessons in a row have had each label.
    run: [u64; 2],
}

impl Ends {
    fn draw(&mut self, ring: Ring, label: Label) -> Option<u64> {
        let length = self.taken[ring as usize][label as usize].min(RING_LENGTHS[ring as usize]);
        let drawn = &mut self.drawn[ring as usize][label as usize];
        *drawn += 1;
        (length > 0).then(|| spread(*drawn, length))
    }
}

/// The `turn`th of a series of numbers below `length`. Steps of the golden ratio cover it more evenly than chance would.
pub(crate) fn spread(turn: u64, length: u64) -> u64 {
    ((turn.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) * length) >> 32
}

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
    [PREFIX, b"share", &digest.0].concat()
}

fn slot_key(ring: Ring, label: Label, place: u64) -> Vec<u8> {
    let slot = (place % RING_LENGTHS[ring as usize]) as u32;
    [PREFIX, b"ring", &[ring as u8, label as u8], &slot.to_be_bytes()].concat()
}

#[derive(Default)]
pub(crate) struct Replay {
    /// None until they are needed, and again once they have been saved.
    ends: Option<Ends>,
    cache: Cache,
}

impl Replay {
    pub(crate) fn clear(context: &mut Context) -> Result<(), Error> {
        context.clear(PREFIX)
    }

    /// Fits a message that the editor has just counted. With a new one, others are replayed.
    pub(crate) fn learn(
        &mut self,
        editor: &mut Editor,
        context: &mut Context,
        digest: Digest,
        example: Example,
        held: Held,
        novelty: Novelty,
    ) -> Result<(), Error> {
        let label = held.label;
        let is_new = novelty != Novelty::Known;
        let example = self.cache.insert(digest, held, example);
        if is_new {
            self.push(context, Ring::Latest, label, digest)?;
        }
        // With one label there is nothing to tell apart. These messages are fitted once the other comes.
        if !editor.model().is_trained() {
            return Ok(());
        }
        let is_hard = !self.fit(editor, context, digest, &example, held)?.is_none();
        if !is_new {
            return Ok(());
        }
        let other = label.other();
        let run = &mut self.ends(context)?.run;
        run[label as usize] += 1;
        run[other as usize] = 0;
        let sorted = if run[label as usize] > LONG_RUN { RUN_REPLAYS } else { 0 };
        let imbalance = editor.model().messages(other) / editor.model().messages(label);
        // An easy lesson from a mixed stream moves no weight, so there is nothing to make up for.
        if !is_hard && sorted == 0 && imbalance < MAX_TOLERATED_IMBALANCE && held.weight == 1.0 {
            return Ok(());
        }
        let balancing = imbalance.round().clamp(1.0, MAX_BALANCING_REPLAYS) as usize + sorted;
        let hard = [other, label].into_iter().cycle().map(|label| (Ring::Hard, label));
        let hard =
            hard.take(if is_hard && novelty == Novelty::NewToPupil { PUPIL_S_HARD_REPLAYS } else { HARD_REPLAYS });
        for (ring, label) in std::iter::repeat_n((Ring::Latest, other), balancing).chain(hard) {
            let slot = self.ends(context)?.draw(ring, label).map(|place| slot_key(ring, label, place));
            let stored = slot.map(|slot| context.get(&slot)).transpose()?.flatten();
            let Some(digest) = stored.and_then(|bytes| bytes[..].try_into().ok()).map(Digest) else { continue };
            if let Some((held, example)) = self.cache.get(context, digest)? {
                self.fit(editor, context, digest, &example, held)?;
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
        example: &Example,
        Held { label, weight, .. }: Held,
    ) -> Result<Fit, Error> {
        let Share { fit: old, mut listed_until } = context.load(&share_key(digest))?.unwrap_or_default();
        let fit = editor.fit(example, label, weight, old);
        let unlisted = !fit.is_none() && self.ends(context)?.taken[Ring::Hard as usize][label as usize] >= listed_until;
        if unlisted {
            listed_until = self.push(context, Ring::Hard, label, digest)? + RING_LENGTHS[Ring::Hard as usize];
        }
        if unlisted || fit != old {
            context.put(&share_key(digest), Share { fit, listed_until }.encode())?;
        }
        Ok(fit)
    }

    fn ends(&mut self, context: &Context) -> Result<&mut Ends, Error> {
        Ok(match &mut self.ends {
            Some(ends) => ends,
            none => none.insert(context.load(ENDS_KEY)?.unwrap_or_default()),
        })
    }

    /// Returns the ring's new end.
    fn push(&mut self, context: &mut Context, ring: Ring, label: Label, digest: Digest) -> Result<u64, Error> {
        let end = &mut self.ends(context)?.taken[ring as usize][label as usize];
        context.put(&slot_key(ring, label, *end), digest.0.to_vec().into())?;
        *end += 1;
        Ok(*end)
    }
}

/// The messages that were last read from the journal.
#[derive(Default)]
struct Cache {
    /// Oldest first.
    examples: LinkedHashMap<Digest, (Held, Arc<Example>)>,
    bytes: usize,
}

impl Cache {
    /// None for a message that has been forgotten, or has expired.
    fn get(&mut self, context: &Context, digest: Digest) -> Result<Option<(Held, Arc<Example>)>, Error> {
        if let Some(found) = self.examples.get(&digest) {
            return Ok(Some(found.clone()));
        }
        let Some(held) = Case::load(context, digest)?.held else { return Ok(None) };
        Ok(journal::sample(context, held.entry)?
            .map(|sample| (held, self.insert(digest, held, Example::new(&sample.features)))))
    }

    fn insert(&mut self, digest: Digest, held: Held, example: Example) -> Arc<Example> {
        self.remove(digest);
        self.bytes += example.bytes();
        let example = Arc::new(example);
        self.examples.insert(digest, (held, example.clone()));
        while self.bytes > MAX_CACHED_BYTES
            && let Some((&oldest, _)) = self.examples.front()
        {
            self.remove(oldest);
        }
        example
    }

    fn remove(&mut self, digest: Digest) {
        self.bytes -= self.examples.remove(&digest).map_or(0, |(_, example)| example.bytes());
    }
}
