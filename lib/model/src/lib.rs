//! What has been learnt, and its maths: the shared model, personal models and campaigns.
//!
//! The model is one fixed block of 64-bit cells, in 16 shards by token hash. The [`Editor`] changes cells and publishes
//! their new values; every other [`Model`] only copies those values in.
//!
//! Half of the block holds token counts, and half holds weights.

mod bayes;
mod campaigns;
mod cells;
mod counts;
mod editor;
mod example;
mod file;
mod history;
mod logreg;
mod nearby;
mod personal;
mod score;
mod update;

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, DecodeError, Features, Label, ModelSummary};

pub use self::campaigns::{Campaigns, Recognition};
use self::cells::{Cells, Geometry};
pub use self::editor::Editor;
pub use self::example::Example;
pub use self::history::{Borrowed, Familiarity, History, Resemblance, Sign};
pub use self::logreg::Fit;
pub use self::nearby::Nearby;
pub use self::personal::{Likeness, Personal};
pub use self::score::{Evidence, LogOdds, Score};
use self::update::Progress;

/// The `[model]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub size: ByteSize,
}

impl Default for Config {
    fn default() -> Self {
        Self { size: ByteSize::mib(64) }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        match (Geometry::MIN_BYTES..=Geometry::MAX_BYTES).contains(&self.size.0) {
            true => Ok(()),
            false => Err("model.size must be from 4 MiB to 16 GiB, with its unit".into()),
        }
    }
}

/// How many bits of each key a model of this size needs, with enough to spare for one four times as large.
pub fn key_bits(size: ByteSize) -> u32 {
    (Geometry::within(size).key_bits() + 2).clamp(Features::MIN_KEY_BITS, Features::MAX_KEY_BITS)
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("cannot get {0} of memory for the model: {1}")]
    Memory(ByteSize, std::io::Error),
    #[error("{0}")]
    File(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// What the model knows beyond its cells.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Totals {
    /// Grows with each change, across rebuilds too.
    revision: u64,
    /// The revision at which this model took another's place.
    generation: u64,
    /// The clock by which tokens and weights age.
    lessons: u64,
    /// Messages learnt, by [`Label`].
    messages: [f64; 2],
    /// The Unix second of the last change, or 0.
    changed: i64,
}

/// It takes no memory until it is given its first record.
#[derive(Default)]
pub struct Model {
    cells: Cells,
    totals: Totals,
    progress: Progress,
    /// A later generation, until all of it has come.
    successor: Option<Box<Model>>,
}

impl Model {
    /// The revision that every shard has reached.
    pub fn revision(&self) -> u64 {
        self.progress.revision()
    }

    /// False while it has only some of the pages of a model that is taking another's place.
    pub fn is_whole(&self) -> bool {
        self.successor.is_none() && self.revision() >= self.totals.generation
    }

    /// Fails unless the value is a record of the `model` topic.
    pub fn check_record(value: &[u8]) -> Result<(), DecodeError> {
        update::Update::decode(value).map(drop)
    }

    pub fn messages(&self, label: Label) -> f64 {
        self.totals.messages[label as usize]
    }

    /// Without the checksum.
    pub fn summary(&self) -> ModelSummary {
        let Totals { changed, messages, .. } = self.totals;
        let changed = jiff::Timestamp::from_second(changed).ok().filter(|_| changed > 0);
        ModelSummary {
            revision: self.revision(),
            changed,
            bytes: self.cells.geometry.bytes(),
            messages,
            checksum: None,
        }
    }

    /// Whether it has seen both ham and spam.
    pub fn is_trained(&self) -> bool {
        self.totals.messages.iter().all(|count| *count > 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortened_key_has_its_place_in_its_model_and_in_one_four_times_as_large() {
        let mut rng = fastrand::Rng::with_seed(1);
        for mebibytes in [4, 12, 64, 100, 256, 4096] {
            let mut features = Features::default();
            features.tokens[0] = (0..1000).map(|_| rng.u64(..)).collect();
            let mut short = features.clone();
            short.shorten(key_bits(ByteSize::mib(mebibytes)));
            for geometry in [mebibytes, 4 * mebibytes].map(|size| Geometry::within(ByteSize::mib(size))) {
                let places = |features: &Features| -> Vec<_> {
                    let place = |token: &u64| (geometry.bucket(*token), geometry.weight(example::key(*token)));
                    features.tokens[0].iter().map(place).collect()
                };
                assert_eq!(places(&features), places(&short), "{mebibytes}");
            }
        }
        assert_eq!([64, 100].map(|size| key_bits(ByteSize::mib(size))), [24, 32]);
    }
}
