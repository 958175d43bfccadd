//! Says when records that nobody waits for are worth gathering. A request to a broker, or a write to the store, costs more
//! than such a record does.

use std::time::Instant;

/// In records a second.
const BUSY_RATE: usize = 200;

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
