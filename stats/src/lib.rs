//! The stats stage: verdicts in, running totals per recipient domain out.
//!
//! | Step | Reads | Writes | Keeps |
//! |---|---|---|---|
//! | `count` | `verdicts`, keyed by id | `tallies`, keyed by domain | the ids that it has counted |
//! | `total` | `tallies` | `stats.daily`, `stats.monthly` | the totals, and what each source of imports gave |
//!
//! `count` sums each batch before it sends it on, so one large domain does not load one partition. After a crash each
//! step goes on from its last commit, and every recipient is counted once.

mod count;
mod total;

use serde::{Deserialize, Serialize};
use siftline_bus::Plan;
use siftline_records::{Networks, Step};

/// The `[stats]` section.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub internal_networks: Networks,
}

/// Every key of `total` starts with its domain.
fn domain(key: &[u8]) -> &[u8] {
    key.split(|byte| *byte == b':').next().unwrap_or(key)
}

pub fn plans(config: &Config) -> Vec<Plan> {
    let config = config.clone();
    vec![
        Plan::new(Step::Count, move |_| Ok(count::Counter::new(&config))),
        Plan::new(Step::Total, |_| Ok(total::Totaller::default())).owned_by(domain),
    ]
}
