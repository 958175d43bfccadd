//! Whom a message says that it is from, and whom it is for, as hashes. The site's history is kept by these.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::Address;

/// Whether the author's domain vouches for the message, by DKIM or SPF that is aligned with it.
///
/// Each has the hash of the domain of the server that says so. Records are kept apart by that, so that results which a
/// sender has made up do not count as the site's own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Proof {
    #[default]
    Unchecked,
    Lacking(u32),
    Given(u32),
}

/// The only recipient of a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Addressee {
    /// What the message calls them.
    pub name: Option<u32>,
    pub domain: u64,
    pub family: u64,
    /// As in [`Shape::whole`].
    pub shape: u32,
}

/// A domain's name without its suffix, with the letters that look alike made the same.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    pub whole: u32,
    /// With each letter in turn left out.
    pub shortened: Vec<u32>,
    /// Without a word such as `secure` that is added to it, and any domain that its host name starts with.
    pub words: Vec<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkedDomain {
    pub domain: u32,
    /// As in [`Shape::whole`].
    pub shape: u32,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Origin {
    pub proof: Proof,
    /// Of its arrival, or else of its writing, counted from 1970.
    pub day: Option<u16>,
    /// The author's.
    pub address: u64,
    /// The author's registered domain.
    pub domain: u64,
    /// The same for `example.com` and `example.de`, which mostly have one owner.
    pub family: u64,
    pub shape: Shape,
    /// The author's display name, if it has several words. Then its first two, if it has more.
    pub names: Vec<u32>,
    /// The words of that name, alone and in pairs, in the form of [`Shape::whole`].
    pub name_words: Vec<u32>,
    /// The name without words such as `support`, in the same form.
    pub core_name: Option<u32>,
    /// Whether the name says that a service is writing for someone.
    pub is_on_behalf: bool,
    /// Is None for a reply, and for one that is too short to belong to anyone.
    pub subject: Option<u32>,
    pub links: Vec<LinkedDomain>,
    /// The first addresses in `To` and `Cc`.
    pub recipients: Vec<u64>,
    pub addressee: Option<Addressee>,
    /// Its `Message-ID`, and those of messages before it in its thread.
    pub id: Option<u32>,
    pub ancestors: Vec<u32>,
    /// The discussion list that it says it came through.
    pub list: Option<u32>,
    /// Whether its body has none of the words of its subject.
    pub is_off_subject: bool,
    /// Whether it has next to no text besides a link or an attachment.
    pub says_nothing: bool,
}

impl Origin {
    pub const MAX_LINKS: usize = 4;
    pub const MAX_RECIPIENTS: usize = 3;

    /// The same for all of a mailbox's addresses.
    pub fn address_hash(address: &Address) -> u64 {
        let mailbox = address.mailbox();
        let (local, domain) = mailbox.as_str().rsplit_once('@').unwrap_or((mailbox.as_str(), ""));
        xxh3_64(local.as_bytes()).rotate_left(1) ^ xxh3_64(domain.as_bytes())
    }
}
