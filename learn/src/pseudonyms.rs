//! Puts the trainer's state under pseudonyms, and knows when some of it is under another key's.

use siftline_bus::{Context, Error};
use siftline_records::PseudonymKey;

use crate::case::Case;
use crate::journal;
use crate::learner::Learner;

/// With a key's check value. It is written with each report, and so expires with the last one under that key.
const KEY_IN_USE: &[u8] = b"pseudonyms/key/";
/// It is there while every user in the state has a pseudonym.
const ALL_RENAMED: &[u8] = b"pseudonyms/all";

pub(crate) const OTHER_KEY: &str = "some lessons are under the pseudonyms of another learn.pseudonym_key, and can be \
    undone or erased only while the learners have that key";

pub(crate) fn has_other_key(context: &Context, key: &PseudonymKey) -> Result<bool, Error> {
    Ok(context.scan(KEY_IN_USE)?.keys().any(|used| *used != key.check_value().as_bytes()))
}

/// As the trainer opens. Whatever is stored under an address moves to its pseudonym, so nobody starts afresh.
pub(crate) fn adopt(learner: &mut Learner, context: &mut Context, key: &PseudonymKey) -> Result<(), Error> {
    if has_other_key(context, key)? {
        tracing::warn!("{OTHER_KEY}");
    }
    match (key.is_set(), context.get(ALL_RENAMED)?.is_some()) {
        (true, false) => {
            if journal::rename(context, key)? {
                note_use(context, key)?;
            }
            Case::rename_all(context, key)?;
            learner.reporters.rename(context, key)?;
            learner.registry.rename(key);
            Ok(())
        }
        (false, true) => context.put(ALL_RENAMED, Default::default()),
        _ => Ok(()),
    }
}

pub(crate) fn note_use(context: &mut Context, key: &PseudonymKey) -> Result<(), Error> {
    if key.is_set() { context.put(&[KEY_IN_USE, key.check_value().as_bytes()].concat(), "1".into()) } else { Ok(()) }
}

pub(crate) fn end_batch(context: &mut Context, key: &PseudonymKey) -> Result<(), Error> {
    if key.is_set() { context.put(ALL_RENAMED, "1".into()) } else { Ok(()) }
}
