//! `brake`: lets a step go on that has stopped itself.

use anyhow::Result;

use crate::arguments::BrakeAction;
use crate::config::Config;
use crate::{backend, terminal};

pub(crate) fn run(config: &Config, BrakeAction::Release { step }: BrakeAction) -> Result<()> {
    let cluster = backend::ready_cluster(config)?;
    match cluster.brakes()?.into_iter().find(|brake| brake.step == step) {
        Some(brake) => {
            cluster.release(brake)?;
            terminal::note(format_args!(
                "{0} goes on: `siftline dead replay --step {0}` gives it what it failed on",
                step.name()
            ));
        }
        None => terminal::note(format_args!("{} has no brake on", step.name())),
    }
    Ok(())
}
