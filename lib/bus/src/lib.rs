//! The runner that drives every stage, its two transports, and telemetry.
//!
//! A [`Stage`] is plain code from input records to output records. [`embedded`] joins stages with bounded channels;
//! [`kafka`] joins them with topics. A sender outside the pipeline holds a [`Link`], whichever transport is behind it.

pub mod backup;
mod driver;
pub mod embedded;
mod error;
pub mod health;
mod input_log;
pub mod kafka;
mod link;
mod manual_runner;
pub mod metrics;
mod retention;
pub mod socket;
mod stage;
mod stop;
mod store;
pub mod telemetry;

pub use error::Error;
pub use input_log::Place;
pub use link::{Link, Outlet, Pending, RequestId};
pub use manual_runner::ManualRunner;
pub use retention::Retention;
pub use stage::{Context, Failure, Follower, Lookup, Output, Plan, Republishing, Stage, Tables, Visit};
pub use stop::Stop;
