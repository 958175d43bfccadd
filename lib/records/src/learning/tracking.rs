//! The trackers' state: recent mail, in groups of copies.

use serde::{Deserialize, Serialize};

use crate::{Address, Binary, Campaign, Fingerprint, MessageId};

#[derive(Serialize, Deserialize)]
pub struct TrackedGroup {
    pub campaign: Campaign,
    /// The count that was last published.
    pub shown: Option<u64>,
}

impl TrackedGroup {
    /// Its key goes on with its id.
    pub const PREFIX: &[u8] = b"group/";
}

impl Binary for TrackedGroup {
    const KIND: &'static str = "a group";
}

impl AsRef<Fingerprint> for TrackedGroup {
    fn as_ref(&self) -> &Fingerprint {
        &self.campaign.fingerprint
    }
}

#[derive(Serialize, Deserialize)]
pub struct TrackedCopy {
    pub id: MessageId,
    pub fingerprint: Fingerprint,
    /// Who was given it, and has not had it recalled.
    pub passed: Vec<Address>,
}

impl TrackedCopy {
    /// Its key goes on with its group's id, and its own.
    pub const PREFIX: &[u8] = b"copy/";
}

impl Binary for TrackedCopy {
    const KIND: &'static str = "a copy's";
}
