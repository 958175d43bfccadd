//! The runner that drives every stage, its two transports, and telemetry.
//!
//! A [`Stage`] is plain code from input records to output records. [`embedded`] joins stages with bounded channels;
//! [`kafka`] joins them with topics. A sender outside the pipeline holds a [`Link`], whichever transport is behind it.

pub mod backup;
pub mod clock;
mod driver;
pub mod embedded;
mod errands;
mod error;
mod exchange;
pub mod health;
mod input_log;
pub mod kafka;
mod link;
mod lookup;
mod manual_runner;
mod pace;
mod retention;
mod scratch;
pub mod socket;
mod stage;
mod stop;
mod store;
mod task;
pub mod telemetry;

pub use error::Error;
pub use exchange::{Answer, Exchange};
pub use input_log::Place;
pub use link::{Link, Outlet, Pending, RequestId};
pub use lookup::{Lookup, Lookups, Stored};
pub use manual_runner::ManualRunner;
pub use retention::Retention;
pub use scratch::Scratch;
pub use siftline_metrics as metrics;
pub use stage::{Context, Failure, Follower, Output, Plan, Republishing, Stage, Tables, Visit};
pub use stop::Stop;
pub use task::{Errand, Queue, ReplyTimeout};
