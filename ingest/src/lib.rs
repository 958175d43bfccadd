//! The ingest stage: the ways in which mail and feedback enter the pipeline.
//!
//! Reads files, mailboxes and indexes, and serves the doors. Writes `mail`, `feedback`, `held`, `quarantine`,
//! `knocks`, `trail`, `outcomes`, and the `verdicts` on mail that it refuses unread. It follows the lists and preferences, and reads the
//! `replies` to what it wrote. A door keeps no state that matters: a sender that has had no answer still has its
//! message.

pub mod checks;
mod delivery;
pub mod doors;
mod peer;
mod pipeline_client;
mod scanner;
mod slow_lane;
mod sources;

use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};
use siftline_lists::Lists;
use siftline_records::OnFailure;
use siftline_translations::Languages;

pub use self::delivery::actions::Actions;
pub use self::delivery::fields::Headers;
use self::delivery::marking::OwnFields;
pub use self::doors::pipe::filter;
pub use self::sources::entry::{BadInput, Entry};
pub use self::sources::files::Entries;
pub use self::sources::index::{Row, read_index};
pub use self::sources::left_out::LeftOut;

/// The `[ingest]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub max_message_size: ByteSize,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    pub on_failure: OnFailure,
}

/// All that a door goes by, apart from its own section.
pub struct Setup {
    config: Config,
    actions: Actions,
    checks: checks::Settings,
    lists: Arc<Lists>,
    languages: Arc<Languages>,
}

impl Setup {
    pub fn new(
        config: Config,
        mut actions: Actions,
        checks: checks::Settings,
        lists: Arc<Lists>,
        languages: Arc<Languages>,
    ) -> Self {
        actions.own_fields = OwnFields::of_live_site(actions.headers.names(), checks.authentication.server()).into();
        Self { config, actions, checks, lists, languages }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self { max_message_size: ByteSize::mib(64), timeout: Duration::from_secs(30), on_failure: OnFailure::Defer }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        if !(ByteSize::kb(1)..=ByteSize::mib(256)).contains(&self.max_message_size) {
            return Err("ingest.max_message_size must be from 1 KB to 256 MiB, with its unit".into());
        }
        if !(1..=3600).contains(&self.timeout.as_secs()) {
            return Err("ingest.timeout must be from 1 second to 1 hour".into());
        }
        Ok(())
    }
}
