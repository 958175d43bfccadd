//! Counts over the whole message: of links, capitals and exclamation marks.

use super::reading::Reading;
use crate::text::tone::Tone;
use crate::tokens::Kind;

/// Is called once all the text and links have been read.
pub(crate) fn read(reading: &mut Reading) {
    let Tone { capitals, small_letters, exclamations } = reading.tone;
    let collector = &mut reading.collector;
    collector.magnitude(const { Kind::fact("links") }, reading.links.iter().sum());
    collector.magnitude(const { Kind::fact("capitals-percent") }, 100 * capitals / (capitals + small_letters + 1));
    collector.magnitude(const { Kind::fact("exclamations") }, 1000 * exclamations / (reading.words + 1));
}
