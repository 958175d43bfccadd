//! `rspamc learn_spam` and `learn_ham`, which go to the console's port unless they are told otherwise.

use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use siftline_records::{Address, Networks, Receipt, Record, Reply, Topic};
use subtle::ConstantTimeEq;

use crate::Console;
use crate::claims::ask;

/// The HTTP door's terms for the same requests.
pub struct Training {
    pub token: String,
    pub networks: Networks,
    pub max_bytes: usize,
    pub timeout: Duration,
}

pub(crate) type Refusal = (StatusCode, String);

/// None for any other request.
pub(crate) fn label(head: &Parts) -> Option<&'static str> {
    match head.uri.path() {
        "/learnspam" if head.method == Method::POST => Some("spam"),
        "/learnham" if head.method == Method::POST => Some("ham"),
        _ => None,
    }
}

impl Training {
    pub(crate) fn authorise(&self, head: &Parts, peer: IpAddr) -> Result<(), Refusal> {
        let shown = head.headers.get("password").map_or(&[][..], |value| value.as_bytes());
        match self.networks.contains(peer) && !self.token.is_empty() && bool::from(shown.ct_eq(self.token.as_bytes())) {
            true => Ok(()),
            false => Err((
                StatusCode::UNAUTHORIZED,
                "this needs doors.token as the password, and a client in doors.networks".into(),
            )),
        }
    }
}

/// With `Deliver-To` it is that user's report, and otherwise the operator's label.
pub(crate) fn learn(console: &Console, head: &Parts, message: Bytes, label: &str) -> Result<(), Refusal> {
    if ["compression", "content-encoding"].iter().any(|name| head.headers.contains_key(*name)) || message.is_empty() {
        return Err((StatusCode::BAD_REQUEST, "this port takes a message that is not compressed".into()));
    }
    let user = head.headers.get("deliver-to").map(|value| Address::typed(&String::from_utf8_lossy(value.as_bytes())));
    let user = user.transpose().map_err(|cause| (StatusCode::BAD_REQUEST, cause.to_string()))?;
    let mut record = Record::new(user.as_ref().map_or("", Address::as_str), message);
    record.headers.push("label", label);
    record.headers.push("form", if user.is_some() { "message" } else { "operator" });
    user.inspect(|user| record.headers.push("user", user.as_str()));
    match ask(&console.outlet.link(), Topic::Feedback, record, console.training.timeout) {
        Ok(Some(Reply::Taught(Receipt::AlreadyKnown))) => {
            Err((StatusCode::ALREADY_REPORTED, format!("it has been already learned as {label}")))
        }
        Ok(Some(Reply::Taught(_))) => Ok(()),
        Ok(Some(Reply::Refused(cause))) => Err((StatusCode::UNPROCESSABLE_ENTITY, cause)),
        _ => Err((StatusCode::SERVICE_UNAVAILABLE, "the pipeline did not answer".into())),
    }
}
