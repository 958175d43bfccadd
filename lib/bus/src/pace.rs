//! Says when records that nobody waits for are worth gathering. A request costs a broker more than the work on a message.
//!
//! Features and replies are always sent at once. From 200 records a second, the other outputs are gathered for 200 ms
//! and compressed, by a second producer.

use std::time::Instant;

/// In records a second.
const BUSY_RATE: usize = 200;
/// Other programs read `verdicts`, and gzip is the one codec that every client has.
pub(crate) const LINGERING: [(&str, &str); 3] =
    [("linger.ms", "200"), ("compression.type", "gzip"), ("compression.level", "1")];

pub(crate) struct Pace {
    /// When the present second began, and how many records it and the one before have had.
    second: Instant,
    counts: [usize; 2],
}

impl Default for Pace {
    fn default() -> Self {
        Self { second: Instant::now(), counts: [0; 2] }
    }
}

impl Pace {
    pub(crate) fn is_busy_after(&mut self, records: usize) -> bool {
        let elapsed = self.second.elapsed().as_secs();
        if elapsed > 0 {
            self.counts = [0, if elapsed == 1 { self.counts[0] } else { 0 }];
            self.second = Instant::now();
        }
        self.counts[0] += records;
        self.counts.iter().any(|count| *count >= BUSY_RATE)
    }
}
