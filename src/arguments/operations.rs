//! The arguments of the commands that look after a running system.

use std::num::{NonZeroU32, NonZeroU64};
use std::path::PathBuf;

use clap::{ArgGroup, Args, Subcommand};
use siftline_records::{Day, Invalid, Step};

use super::{INDEX_HELP, PATH_HELP};

#[derive(Args)]
#[command(group(ArgGroup::new("input").required(true).args(["paths", "index"])))]
pub(crate) struct Bench {
    /// Messages a second [default: as many as the system takes]
    #[arg(long, value_name = "N")]
    pub(crate) rate: Option<NonZeroU32>,
    /// How many to send, going round the corpus
    #[arg(long, value_name = "N", default_value = "10000")]
    pub(crate) messages: NonZeroU64,
    /// Send the same bytes through a temporary copy of the topics, with no work done on them
    #[arg(long)]
    pub(crate) floor: bool,
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    #[arg(long, help = INDEX_HELP)]
    pub(crate) index: Option<PathBuf>,
    #[arg(value_name = "PATH", help = PATH_HELP)]
    pub(crate) paths: Vec<PathBuf>,
}

#[derive(Subcommand)]
pub(crate) enum DeadAction {
    /// Print the record that a dead letter holds
    Show { id: String },
    /// Send dead letters through their step again, and take them off the list
    #[command(group(ArgGroup::new("which").required(true).args(["ids", "step", "all"])))]
    Replay {
        #[arg(value_name = "ID")]
        ids: Vec<String>,
        /// All that failed in this step
        #[arg(long, value_parser = step)]
        step: Option<Step>,
        /// All of them
        #[arg(long)]
        all: bool,
    },
}

#[derive(Subcommand, Clone, Copy)]
pub(crate) enum BrakeAction {
    /// Let the step's workers take records again
    Release {
        /// As `siftline status` names it, such as count
        #[arg(value_parser = step)]
        step: Step,
    },
}

fn step(name: &str) -> Result<Step, String> {
    Step::named(&name.to_ascii_lowercase())
        .ok_or_else(|| format!("the steps are {}", Step::ALL.map(Step::name).join(", ")))
}

#[derive(Subcommand)]
pub(crate) enum StatsAction {
    /// Add other sites' daily lines to the counts; the same file twice counts once
    Import {
        /// Whose lines they are: each replaces what this site gave before for its domain and day
        #[arg(long, value_name = "NAME", value_parser = site)]
        site: Option<String>,
        /// Take these files' lines out of the counts again
        #[arg(long)]
        remove: bool,
        /// A file of domain:day:ok:spam:virus lines, or - for standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Count days again from the verdicts topic, and print each domain whose published counts differ
    Verify {
        /// A UTC day, as 20261201 or 2026-12-01 [default: each day that the topic has all of]
        #[arg(value_name = "DAY", value_parser = day)]
        days: Vec<Day>,
    },
}

fn day(text: &str) -> Result<Day, Invalid> {
    text.trim().replace('-', "").parse()
}

fn site(name: &str) -> Result<String, &'static str> {
    let name = name.trim().to_lowercase();
    if (1..=253).contains(&name.len()) { Ok(name) } else { Err("a site's name has 1 to 253 characters") }
}

#[derive(Subcommand, Clone, Copy)]
pub(crate) enum Topics {
    /// Create the topics that are missing
    Create,
    /// Name each topic and setting that is wrong
    Check,
    /// Show the topics and settings that the configuration, or an upgrade, now asks for
    Update {
        /// Change them
        #[arg(long)]
        apply: bool,
        /// Also make the changes that delete data, such as a shorter retention
        #[arg(long, requires = "apply")]
        delete_data: bool,
    },
    /// Add partitions while mail flows, so that more workers can share it
    Grow {
        /// A multiple of the present number [default: kafka.partitions]
        #[arg(value_parser = clap::value_parser!(u32).range(1..=10_000))]
        partitions: Option<u32>,
    },
    /// After a failover, have the tokenizers and the classifiers read their last records again
    Rewind {
        /// How many, in each partition
        #[arg(default_value_t = 10_000)]
        records: u32,
    },
}
