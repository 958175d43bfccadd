//! Gives near-copies of a message, and the issues of one authenticated sender, one place in the model between them.
//!
//! People press "spam" to unsubscribe. Each reports their own copy, and without this the copies would add up.

use siftline_bus::{Context, Error};
use siftline_records::{Digest, Label, Proof, Sample};
use xxhash_rust::xxh3::xxh3_64;

use crate::case::Case;

pub(crate) const PREFIX: &[u8] = b"copies/";
/// Texts are taken for copies if they agree in all the samples of any one band of their sketches.
const BANDS: usize = 3;
const BAND_SAMPLES: usize = 5;

/// Where it is noted which message stands for all that are like one.
pub(crate) struct Place {
    keys: Vec<Vec<u8>>,
    label: Label,
    own: Digest,
}

impl Place {
    pub(crate) fn of(sample: &Sample, label: Label) -> Self {
        let samples = sample.fingerprint.text.iter().flat_map(|text| text.samples());
        let samples = Vec::from_iter(samples.map(|(bin, value)| ((bin as u64) << 32 | u64::from(value)).to_be_bytes()));
        let bands = samples.chunks_exact(BAND_SAMPLES).take(BANDS).map(|band| xxh3_64(band.as_flattened()));
        let file = sample.fingerprint.files.first().copied().filter(|_| samples.is_empty());
        let proven = sample.features.origin.as_ref().filter(|origin| matches!(origin.proof, Proof::Given(_)));
        let hashes = bands.chain(file).chain(proven.map(|origin| origin.address));
        let keys = hashes.map(|hash| [PREFIX, &[label as u8], &hash.to_be_bytes()].concat()).collect();
        Self { keys, label, own: sample.digest }
    }

    /// Whether the model holds another message in this place.
    pub(crate) fn is_taken(&self, context: &Context) -> Result<bool, Error> {
        for key in &self.keys {
            let holder = context.get(key)?.and_then(|bytes| bytes[..].try_into().ok()).map(Digest);
            if let Some(holder) = holder.filter(|holder| *holder != self.own)
                && Case::load(context, holder)?.held.is_some_and(|held| held.label == self.label)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn take(&self, context: &mut Context) -> Result<(), Error> {
        self.keys.iter().try_for_each(|key| context.put(key, self.own.0.to_vec().into()))
    }
}
