//! A user's own model: the messages that they last reported, each as two small sketches, and whom they have written to.
//!
//! Mail that is like one of them is drawn towards its label, and all other mail keeps the shared score. Unlike weights,
//! such examples take full effect from one report, whatever the shared model says, and can be taken out exactly.

use serde::{Deserialize, Serialize};
use siftline_records::{Binary, Digest, Label, Origin, Sample, Sketch, Upgrade, View};

use crate::LogOdds;

/// About 28 KB.
const MAX_EXAMPLES: usize = 100;
/// Together about 3 KB.
const MAX_CORRESPONDENTS: usize = 300;
const MAX_SENT: usize = 150;
/// The similarities at which an example begins to count, and at which it counts in full.
const HEADER_RAMP: [f32; 2] = [0.3, 0.45];
const WORDS_RAMP: [f32; 2] = [0.4, 0.6];

/// What a message is compared by.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Likeness {
    author: u64,
    header: Sketch,
    words: Sketch,
}

impl Likeness {
    pub fn of(sample: &Sample) -> Self {
        let sketch = |views: &[View]| Sketch::of(views.iter().flat_map(|view| sample.features.view(*view)).copied(), 0);
        Self { author: sample.author, header: sketch(&[View::Header, View::Route]), words: sketch(&[View::Word]) }
    }
}

/// Newest first.
type Examples = Vec<(Digest, Label, Likeness)>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Personal {
    examples: Examples,
    /// The hashes of the addresses that the user has written to, and of their own messages' ids. Newest first.
    correspondents: Vec<u64>,
    sent: Vec<u32>,
}

#[derive(Deserialize)]
struct PersonalV1(Examples);

impl From<PersonalV1> for Personal {
    fn from(PersonalV1(examples): PersonalV1) -> Self {
        Self { examples, ..Self::default() }
    }
}

impl Binary for Personal {
    const KIND: &'static str = "a personal model";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<PersonalV1>];
}

impl Personal {
    /// The keys of its parts. Each is stored by itself, so that sending mail does not write the reports again.
    pub fn keys(user: &str) -> [String; 2] {
        [user.to_owned(), format!("{user}\ncorrespondents")]
    }

    /// In the order of [`Self::keys`].
    pub fn into_parts(self) -> [Self; 2] {
        let Self { examples, correspondents, sent } = self;
        [Self { examples, ..Self::default() }, Self { correspondents, sent, ..Self::default() }]
    }

    /// Format 2 kept all of it in the first.
    pub fn of_parts([first, second]: [Option<Self>; 2]) -> Option<Self> {
        match (first, second) {
            (Some(Self { examples, .. }), Some(second)) => Some(Self { examples, ..second }),
            (first, second) => first.or(second),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.examples.is_empty() && self.correspondents.is_empty() && self.sent.is_empty()
    }

    /// Notes a message that the user has sent.
    pub fn wrote(&mut self, to: &[u64], id: Option<u32>) {
        self.correspondents.retain(|known| !to.contains(known));
        self.correspondents.splice(..0, to.iter().copied());
        self.correspondents.truncate(MAX_CORRESPONDENTS);
        self.sent.retain(|known| Some(*known) != id);
        self.sent.splice(..0, id);
        self.sent.truncate(MAX_SENT);
    }

    pub fn has_written_to(&self, origin: &Origin) -> bool {
        self.correspondents.contains(&origin.address)
    }

    pub fn is_in_thread(&self, origin: &Origin) -> bool {
        origin.ancestors.iter().any(|id| self.sent.contains(id))
    }

    /// With no label, the message is forgotten.
    pub fn learn(&mut self, sample: &Sample, label: Option<Label>) {
        self.examples.retain(|(digest, ..)| *digest != sample.digest);
        self.examples.splice(..0, label.map(|label| (sample.digest, label, Likeness::of(sample))));
        self.examples.truncate(MAX_EXAMPLES);
    }

    /// The score for this user, if the message is like one that they reported.
    pub fn adjust(&self, shared: LogOdds, message: &Likeness) -> Option<LogOdds> {
        let ramp = |similarity: f32, [low, high]: [f32; 2]| ((similarity - low) / (high - low)).clamp(0.0, 1.0);
        let pulls = self.examples.iter().rev().map(|(_, label, example)| {
            let same_author = example.author == message.author;
            let words = example.words.similarity(&message.words);
            // An address can be forged, so the mail must also have come the same way.
            let header =
                if same_author && message.author != 0 { example.header.similarity(&message.header) } else { 0.0 };
            // Phishing copies the words of wanted mail, so words alone never make it ham.
            let by_words = if same_author || *label == Label::Spam { ramp(words, WORDS_RAMP) } else { 0.0 };
            (ramp(header, HEADER_RAMP).max(by_words), header + words, *label)
        });
        let (pull, _, label) =
            pulls.filter(|(pull, ..)| *pull > 0.0).max_by(|a, b| (a.0 + a.1).total_cmp(&(b.0 + b.1)))?;
        let target = shared.settled(label);
        Some(LogOdds(shared.0 + f64::from(pull) * (target.0 - shared.0)))
    }
}
