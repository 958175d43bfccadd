//! Counts the signs of an impostor that each lesson had, so that the site's own mail decides what they are worth.
//!
//! A message's signs depend on what the model knew before it, so they are kept, to be taken back with the lesson.

use siftline_bus::{Context, Error};
use siftline_model::{Editor, Sign};
use siftline_records::{Digest, Sample};

use crate::case::Held;

pub(crate) const PREFIX: &[u8] = b"signs/";

fn key(digest: Digest) -> Vec<u8> {
    [PREFIX, &digest.0].concat()
}

/// Comes before the message is learnt, which makes its sender known.
pub(crate) fn count(editor: &mut Editor, context: &mut Context, sample: &Sample, held: Held) -> Result<(), Error> {
    let Some(origin) = sample.features.origin.as_deref() else { return Ok(()) };
    let signs = Vec::from_iter(editor.model().history(origin).signs(origin).into_iter().flatten());
    if signs.is_empty() {
        return Ok(());
    }
    signs.iter().for_each(|sign| editor.count_sign(*sign, held.label, held.weight));
    context.put(&key(sample.digest), signs.iter().map(|sign| sign.0).collect())
}

/// Returns the signs that were counted for a message.
pub(crate) fn forget(context: &mut Context, digest: Digest) -> Result<Vec<Sign>, Error> {
    let Some(signs) = context.get(&key(digest))? else { return Ok(Vec::new()) };
    context.put(&key(digest), Default::default())?;
    Ok(signs.iter().copied().map(Sign).collect())
}
