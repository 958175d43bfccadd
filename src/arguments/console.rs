//! The arguments of `quarantine`, `trace`, `preferences` and `console`.

use clap::{Args, Subcommand};
use siftline_records::{Address, MessageId, Scope};

use super::Listing;

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Quarantine {
    /// Only this user's or this domain's mail
    #[arg(long = "for", value_name = "ADDR|DOMAIN")]
    pub(crate) scope: Option<Scope>,
    /// Only mail with each of these words in its addresses, subject, cause or id
    #[arg(long, value_name = "WORDS", default_value = "", hide_default_value = true)]
    pub(crate) search: String,
    #[command(flatten)]
    pub(crate) listing: Listing,
    #[command(subcommand)]
    pub(crate) action: Option<QuarantineAction>,
}

#[derive(Args)]
pub(crate) struct Copies {
    #[arg(required = true, value_name = "ID")]
    pub(crate) ids: Vec<MessageId>,
    /// Only this recipient's copy [default: every recipient's]
    #[arg(long, value_name = "ADDR")]
    pub(crate) user: Option<Address>,
}

#[derive(Subcommand)]
pub(crate) enum QuarantineAction {
    /// Print a message as it came
    Show { id: MessageId },
    /// Print a message's text, and the names of its attachments
    Preview { id: MessageId },
    /// Deliver messages through doors.next_hop
    Release {
        #[command(flatten)]
        copies: Copies,
        /// Also file it as its recipient's report of ham
        #[arg(long)]
        ham: bool,
    },
    /// Delete messages
    Delete {
        #[command(flatten)]
        copies: Copies,
        /// Take them off the disk at once, so that they cannot be restored
        #[arg(long)]
        now: bool,
    },
    /// Hold messages again that were deleted in the last day
    Restore(Copies),
    /// Send the digests that have not yet gone today
    Digest,
}

#[derive(Subcommand)]
pub(crate) enum PreferenceAction {
    /// Set those in a file, whose lines are as this command prints them
    Load { file: std::path::PathBuf },
    /// Change a user's or a domain's preferences
    Set {
        #[arg(value_name = "ADDR|DOMAIN")]
        scope: Scope,
        /// spam=mark|quarantine|discard, strictness=lenient|normal|strict, digest=yes|no, language=CODE, time_zone=NAME; or any of them =default
        #[arg(required = true, value_name = "NAME=VALUE")]
        settings: Vec<String>,
    },
}

#[derive(Subcommand)]
pub(crate) enum ConsoleAction {
    /// Print a link that signs in once, within an hour
    Link {
        /// [default: the operator]
        #[arg(value_name = "ADDR", value_parser = Address::typed)]
        user: Option<Address>,
    },
    /// Print a built-in translation of what users are shown, to make your own from
    Translation {
        #[arg(default_value = "en")]
        language: String,
    },
}

#[derive(Args)]
pub(crate) struct Trace {
    /// A sender, a recipient, a queue id, a Message-ID or Siftline's id; a message must match each
    #[arg(required = true, value_name = "ADDR|ID")]
    pub(crate) words: Vec<String>,
    /// Only mail of this day in locale.time_zone, such as 2026-12-01
    #[arg(long, value_name = "DATE")]
    pub(crate) day: Option<jiff::civil::Date>,
    #[command(flatten)]
    pub(crate) listing: Listing,
}
