//! A request as the pages see it, and the answers that they can give.

use std::cell::RefCell;
use std::sync::Arc;

use hyper::StatusCode;
use maud::Markup;
use siftline_bus::Link;
use siftline_records::{Address, Scope};
use siftline_translations::{Phrase, Wording};

use crate::access::{Attempts, hash};
use crate::text::shown;
use crate::{Console, Fault, HeldMail, Identity, Index};

/// The id in the audit log of what concerns no one message.
pub(crate) const NO_MESSAGE: &str = "-";

pub(crate) enum Answer {
    Page(StatusCode, Markup),
    Preview(Markup),
    /// Its media type, a name to save it under, and itself.
    File(&'static str, Option<String>, String),
    Json(StatusCode, String),
    Go(String),
    /// With the cookie's new token.
    SignedIn(String),
}

pub(crate) type PageResult = Result<Answer, Fault>;

pub(crate) struct Request<'a> {
    pub(crate) console: &'a Arc<Console>,
    pub(crate) attempts: &'a Attempts,
    pub(crate) link: Link,
    pub(crate) index: Index,
    pub(crate) path: &'a str,
    /// A form's fields, or the query's.
    pub(crate) fields: Vec<(String, String)>,
    /// The cookie's. A visitor who has not signed in has one too, for their forms.
    pub(crate) token: String,
    /// A program's token, from `Authorization`.
    pub(crate) bearer: &'a str,
    /// A stranger's has no rights.
    pub(crate) identity: Identity,
    pub(crate) is_signed_in: bool,
    pub(crate) is_by_proxy: bool,
    /// An IPv4 address or an IPv6 /64.
    pub(crate) client: String,
    /// From `Accept-Language`.
    pub(crate) accepted_languages: &'a str,
    /// It changes as it becomes known who reads the page.
    pub(crate) wording: RefCell<Wording>,
}

impl Request<'_> {
    pub(crate) fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.fields.iter().filter(move |(own, _)| own == name).map(|(_, value)| &**value)
    }

    /// Empty if it is absent.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default().trim()
    }

    pub(crate) fn wording(&self) -> Wording {
        self.wording.borrow().clone()
    }

    pub(crate) fn say(&self, phrase: impl Into<Phrase>) -> String {
        self.wording.borrow().say(phrase)
    }

    /// From here on, the page is in this user's language and time zone.
    pub(crate) fn address(&self, user: Option<&Address>) {
        self.wording.replace(self.console.wording(user, self.accepted_languages));
    }

    pub(crate) fn csrf(&self) -> String {
        hash("csrf", &self.token)
    }

    pub(crate) fn held_mail(&self) -> HeldMail<'_> {
        self.console.held_mail(&self.index, &self.link, &self.identity)
    }

    /// Logs what is about to be done for a scope, and not to one message.
    pub(crate) fn audit(&self, action: &str, scope: &Scope) -> Result<(), Fault> {
        let whose = match scope {
            Scope::Site => "*".parse()?,
            Scope::Domain(domain) => format!("*@{domain}").parse()?,
            Scope::User(user) => user.clone(),
        };
        self.held_mail().audit(&format!("{:.300}", shown(action)), [(&NO_MESSAGE.parse()?, &whose)])
    }

    /// Logs a search of others' mail, in `q`.
    pub(crate) fn audit_search(&self, place: &str) -> Result<(), Fault> {
        match self.get("q") {
            "" => Ok(()),
            words => {
                let scope = Address::qualified(words).map_or(Scope::Site, Scope::User);
                self.audit(&format!("search {place} for {words}"), &scope)
            }
        }
    }

    /// The scope in `for`, which must be theirs to manage. By default it is their own.
    pub(crate) fn scope(&self) -> Result<Scope, Fault> {
        let own = || self.identity.user.clone().map_or(Scope::Site, Scope::User);
        let scope = if self.get("for").is_empty() { own() } else { self.get("for").parse()? };
        if self.identity.may_manage(&scope) { Ok(scope) } else { Err(Fault::Missing) }
    }
}
