//! What every door works with.

use std::sync::Arc;

use siftline_smtp::NextHop;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::budget::ConnectionBudget;
use super::config::Config;
use crate::scanner::Scanner;

pub(super) struct DoorContext {
    pub(super) config: Config,
    pub(super) scanner: Scanner,
    pub(super) budget: Arc<ConnectionBudget>,
    pub(super) next_hop: NextHop,
    pub(super) closing: CancellationToken,
    pub(super) tasks: TaskTracker,
}
