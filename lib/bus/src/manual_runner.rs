//! Drives one step by hand over a temporary store: for `eval`, and for a stage's tests.

use std::sync::Arc;

use jiff::Timestamp;
use siftline_records::{Position, Record, Step};
use tempfile::TempDir;

use crate::driver::{Driver, Handled};
use crate::store::{Store, Table};
use crate::{Error, Output, Retention, Stage};

pub struct ManualRunner {
    driver: Driver,
    store: Arc<Store>,
    // Last, so that the store closes before its folder goes.
    _folder: TempDir,
}

impl ManualRunner {
    pub fn new(step: Step, retention: &Retention) -> Result<Self, Error> {
        let folder = tempfile::tempdir().map_err(Error::io("make a folder in", &std::env::temp_dir()))?;
        let tables: Vec<_> = step.state().into_iter().flat_map(Table::all).collect();
        let store = Arc::new(Store::open(folder.path(), &tables, retention)?);
        Ok(Self { driver: Driver::new(step, Some((&store, 0))), store, _folder: folder })
    }

    pub fn set_time(&mut self, time: Timestamp) {
        self.driver.clock = Some(time);
    }

    /// Runs one batch, commits its state, and returns its outputs.
    pub fn run(
        &mut self,
        stage: &mut dyn Stage,
        batch: impl IntoIterator<Item = Record>,
    ) -> Result<Vec<Output>, Error> {
        let time = self.driver.clock.unwrap_or_else(Timestamp::now);
        for record in batch {
            if let Handled::Retry(cause) =
                self.driver.handle(stage, &record, Position { time, ..Position::default() })?
            {
                return Err(Error::Stage(cause));
            }
        }
        let outputs = self.driver.end_batch(stage)?;
        let mut write = self.store.write();
        write.put_outputs(&outputs, time);
        write.commit()?;
        Ok(outputs)
    }
}
