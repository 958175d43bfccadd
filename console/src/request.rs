//! A request as the pages see it, and the answers that they can give.

use std::sync::Arc;

use hyper::StatusCode;
use maud::Markup;
use siftline_bus::Link;
use siftline_records::Scope;

use crate::access::{Attempts, hash};
use crate::{Console, Fault, HeldMail, Identity};

pub(crate) enum Answer {
    Page(StatusCode, Markup),
    Preview(Markup),
    /// Its media type, a name to save it under, and itself.
    File(&'static str, Option<String>, String),
    Go(String),
    /// With the cookie's new token.
    SignedIn(String),
}

pub(crate) type Outcome = Result<Answer, Fault>;

pub(crate) struct Request<'a> {
    pub(crate) console: &'a Arc<Console>,
    pub(crate) attempts: &'a Attempts,
    pub(crate) link: Link,
    pub(crate) path: &'a str,
    /// A form's fields, or the query's.
    pub(crate) fields: Vec<(String, String)>,
    /// The cookie's. A visitor who has not signed in has one too, for their forms.
    pub(crate) token: String,
    /// A stranger's has no rights.
    pub(crate) identity: Identity,
    pub(crate) is_signed_in: bool,
    pub(crate) is_by_proxy: bool,
    /// An IPv4 address or an IPv6 /64.
    pub(crate) client: String,
}

impl Request<'_> {
    pub(crate) fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.fields.iter().filter(move |(own, _)| own == name).map(|(_, value)| &**value)
    }

    /// Empty if it is absent.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default().trim()
    }

    pub(crate) fn csrf(&self) -> String {
        hash("csrf", &self.token)
    }

    pub(crate) fn held_mail(&self) -> HeldMail<'_> {
        self.console.held_mail(&self.link, &self.identity)
    }

    /// The scope in `for`, which must be theirs to manage. By default it is their own.
    pub(crate) fn scope(&self) -> Result<Scope, Fault> {
        let own = || self.identity.user.clone().map_or(Scope::Site, Scope::User);
        let scope = if self.get("for").is_empty() { own() } else { self.get("for").parse()? };
        if self.identity.may_manage(&scope) { Ok(scope) } else { Err(Fault::Missing) }
    }
}
