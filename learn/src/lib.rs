//! The learn stage: feedback in, changes to the model out.
//!
//! | Step | Reads | Writes | Keeps |
//! |---|---|---|---|
//! | `route` | `feedback` | `features`, keyed as the reported message is | nothing |
//! | `judge` | `features` | `lessons` | each message's features, for reports by id |
//! | `train` | `lessons` | `model`, `replies` | what was learnt from each message |
//!
//! After a crash a step goes on from its last commit. A repeated report changes nothing, since a lesson says what the
//! model is to believe and not what to add to it.

mod judge;
mod mode;
mod replay;
mod trainer;

use siftline_bus::{Context, Failure, Plan, Stage};
use siftline_model::Model;
use siftline_records::{Binary, Feedback, Json, Observation, Record, Report, Step, Topic};

pub use self::mode::{Config, Mode, Settings};
pub use self::trainer::Trainer;

pub fn plans(settings: Settings) -> Vec<Plan> {
    let train = Plan::new(Step::Train, move |tables| {
        let mut model = Model::default();
        tables.scan(Topic::Model, &mut |_, value| model.apply(value).map_err(trainer::fatal))?;
        Trainer::new(model, settings.clone())
    });
    vec![Plan::new(Step::Route, |_| Ok(Router)), Plan::new(Step::Judge, |_| Ok(judge::Judge)), train]
}

/// Other programs key their feedback as they like, so it is keyed again here.
struct Router;

impl Stage for Router {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let feedback = Feedback::from_json(&record.value)?;
        let key = feedback.id.to_string();
        context.forward(Topic::Features, Record::new(key, Observation::Report(Report::ById(feedback)).encode()));
        Ok(())
    }
}
