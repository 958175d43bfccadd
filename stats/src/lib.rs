//! The stats stage: verdicts in, running totals per recipient domain out.
//!
//! | Step | Reads | Writes | Keeps |
//! |---|---|---|---|
//! | `count` | `verdicts`, keyed by id | `tallies`, keyed by domain | the ids that it has counted |
//! | `total` | `tallies` | `stats.daily`, `stats.monthly` | the totals |
//!
//! `count` sums each batch before it sends it on, so one large domain does not load one partition. After a crash each
//! step goes on from its last commit, and every recipient is counted once.

mod count;
mod total;

use ipnet::IpNet;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use siftline_bus::Plan;
use siftline_records::Step;

/// The `[stats]` section.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(deserialize_with = "networks")]
    pub internal_networks: Vec<IpNet>,
}

/// A bare address is a network of one.
fn networks<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let parse = |text: &String| {
        let network = text.trim().parse().or_else(|_| text.trim().parse::<std::net::IpAddr>().map(IpNet::from));
        network.map_err(|_| D::Error::custom(format!("{text:?} is not a network such as 192.0.2.0/24")))
    };
    Vec::<String>::deserialize(deserializer)?.iter().map(parse).collect()
}

pub fn plans(config: &Config) -> Vec<Plan> {
    let config = config.clone();
    vec![
        Plan::new(Step::Count, move |_| Ok(count::Counter::new(&config))),
        Plan::new(Step::Total, |_| Ok(total::Totaller::default())),
    ]
}
