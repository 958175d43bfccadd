//! The topics and the steps, and what a farm records about itself.

pub(crate) mod control;
pub(crate) mod dead_letter;
pub(crate) mod heartbeat;
pub(crate) mod step;
pub(crate) mod topic;
