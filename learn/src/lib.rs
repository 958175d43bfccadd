//! The learn stage: feedback in, changes to the models and to campaigns out.
//!
//! | Step | Reads | Writes | Keeps |
//! |---|---|---|---|
//! | `judge` | `features` | `users`, `features`, `lessons`, `outcomes`, `trail` | where each message's features are, or a copy of them, for reports by id |
//! | `personal` | `users` | `personal`, `lessons` | each user's reports and model |
//! | `train` | `lessons` | `model`, `campaigns`, `reporters`, `sightings`, `history`, `trail` | the lessons, votes and reputations, an imported model, and the one before the last rebuild |
//! | `track` | `sightings` | `campaigns`, `recalls`, `trail` | recent copies of each message |
//!
//! After a crash a step goes on from its last commit. A repeated report changes nothing, since a lesson says what the
//! model is to believe and not what to add to it.

mod case;
mod config;
mod copies;
mod generations;
mod habits;
mod journal;
mod judge;
mod learner;
mod old_verdict;
mod personal;
mod pseudonyms;
mod registry;
mod replay;
mod reporters;
mod signs;
mod snapshot;
mod tracker;
mod trainer;
mod trust;

use siftline_bus::{Error, Plan};
use siftline_model::Model;
use siftline_records::{Step, Topic};

pub use self::config::{Config, Mode, Settings};
pub use self::trainer::Trainer;
pub use self::trust::{Standing, reputation};

pub fn plans(settings: Settings) -> Vec<Plan> {
    let bulk_from = settings.learn.bulk_from;
    let is_tracing = settings.is_tracing;
    let key = settings.learn.pseudonym_key.clone();
    let train = Plan::new(Step::Train, move |tables| {
        let mut model = Model::default();
        tables.scan(Topic::Model, &mut |_, value| model.apply(value).map_err(fatal))?;
        Ok(Trainer::new(model, settings.clone()))
    });
    vec![
        Plan::new(Step::Judge, |_| Ok(judge::Judge)).looking_back(),
        Plan::new(Step::Personal, move |_| Ok(personal::PersonalTrainer::new(key.clone()))).owned_by(personal::user),
        train,
        Plan::new(Step::Track, move |_| Ok(tracker::Tracker::new(bulk_from, is_tracing))).owned_by(tracker::group),
    ]
}

fn fatal(error: siftline_model::Error) -> Error {
    Error::Stage(error.to_string())
}
