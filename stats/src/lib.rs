//! The stats stage: verdicts in, running totals per recipient domain out.
//!
//! | Step | Reads | Writes | Keeps |
//! |---|---|---|---|
//! | `count` | `verdicts`, keyed by id | `tallies`, keyed by domain, and `outcomes` | the ids that it has counted, and its tallies |
//! | `assess` | `outcomes`, keyed by id | `tallies` | what became of each message, and its tallies |
//! | `total` | `tallies` | `stats.daily`, `stats.monthly`, `stats.quality` | the totals, and what each series and import gave |
//!
//! `count` sums each batch before it sends it on, so one large domain does not load one partition. On Kafka a tally is a
//! running total, so each step can be given any record twice, and every recipient is still counted once.

mod assess;
mod count;
mod recount;
mod series;
mod total;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_bus::{Plan, Retention};
use siftline_records::{Judgement, Networks, Step};

pub use self::recount::Recount;
pub use self::total::imported_day;

/// The `[stats]` section.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub internal_networks: Networks,
}

impl Config {
    pub fn is_incoming(&self, judgement: &Judgement) -> bool {
        !judgement.authenticated && !judgement.client_ip.is_some_and(|ip| self.internal_networks.contains(ip))
    }
}

#[derive(Clone)]
pub struct Settings {
    config: Config,
    retry_window: Duration,
    verdicts_kept: Duration,
    on_kafka: bool,
}

impl Settings {
    pub fn new(config: &Config, retention: &Retention, on_kafka: bool) -> Self {
        Self {
            config: config.clone(),
            retry_window: retention.retry_window(),
            verdicts_kept: retention.verdicts,
            on_kafka,
        }
    }
}

/// Every key of `total` starts with its domain.
fn domain(key: &[u8]) -> &[u8] {
    key.split(|byte| *byte == b':').next().unwrap_or(key)
}

pub fn plans(settings: Settings) -> Vec<Plan> {
    let retry_window = settings.retry_window;
    let on_kafka = settings.on_kafka;
    let assess = Plan::new(Step::Assess, move |_| Ok(assess::Assessor(series::Batch::new(on_kafka))));
    let count = Plan::new(Step::Count, move |_| Ok(count::Counter::new(settings.clone())));
    let total = Plan::new(Step::Total, move |_| Ok(total::Totaller::new(retry_window)));
    vec![
        count.republishing(series::REPUBLISHING),
        assess.republishing(series::REPUBLISHING),
        total.owned_by(domain).republishing(total::REPUBLISHING),
    ]
}
