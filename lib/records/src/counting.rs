//! The counts for each domain.

pub(crate) mod counts;
pub(crate) mod outcome;
pub(crate) mod quality;
