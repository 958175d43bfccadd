//! The routes that Rspamd's clients use.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::Json;
use axum::routing::{any, post};
use axum::{Extension, Router};
use serde_json::{Map, Value, json};
use siftline_header::subject_tag::tagged;
use siftline_header::{Field, Header, Results};
use siftline_records::{Fate, Receipt};

use super::request::{self, Refusal, bad};
use crate::delivery::actions::{Action, REQUIRED_POINTS};
use crate::delivery::disposition::Disposition;
use crate::doors::context::DoorContext;
use siftline_connections::Allowance;

const MAX_REMOVALS: usize = 10_000;

pub(super) fn routes() -> Router<Arc<DoorContext>> {
    Router::new()
        .route("/checkv2", post(check))
        .route("/learnspam", post(async |context, allowance, request| learn(context, allowance, request, "spam").await))
        .route("/learnham", post(async |context, allowance, request| learn(context, allowance, request, "ham").await))
        .route("/ping", any(async || "pong\r\n"))
}

fn headers(request: &Request) -> Vec<(String, String)> {
    request
        .headers()
        .iter()
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned()))
        .collect()
}

fn first<'a>(pairs: &'a [(String, String)], name: &str) -> Option<&'a str> {
    pairs.iter().find(|(own, value)| own == name && !value.is_empty()).map(|(_, value)| &**value)
}

async fn check(
    State(context): State<Arc<DoorContext>>,
    Extension(allowance): Extension<Arc<Allowance>>,
    request: Request,
) -> Result<Json<Value>, Refusal> {
    let pairs = headers(&request);
    let mut envelope = request::envelope(&context, &pairs, ["from", "rcpt", "ip", "helo", "user"])?;
    let raw = request::body(&context, request, &allowance).await?;
    if envelope.recipients.is_empty() {
        envelope.recipients.extend(first(&pairs, "deliver-to").and_then(|name| context.user(name, &raw)));
    }
    let mut arrival = context.scanner.receive(envelope, raw, first(&pairs, "queue-id"));
    let mut answer = json!({"is_skipped": false, "score": 0.0, "required_score": REQUIRED_POINTS, "action": "soft reject", "symbols": {}});
    let disposition = match context.scanner.advise(&mut arrival).await {
        Ok(judgement) => {
            let disposition = context.scanner.common_disposition(&arrival, &judgement);
            let fate = if disposition.rspamd_action() == "reject" { Fate::Refused } else { disposition.fate() };
            context.scanner.note_common_fate(&arrival, &judgement, "http", &disposition, fate).await;
            disposition
        }
        Err(cause) => {
            answer["messages"] = json!({"smtp_message": cause});
            return Ok(Json(answer));
        }
    };
    let symbol = |name: &str, score: f64, option: &str| {
        (name.to_owned(), json!({"name": name, "score": score, "metric_score": score, "options": [option]}))
    };
    let whole = symbol(
        &format!("SIFTLINE_{}", disposition.verdict).to_ascii_uppercase(),
        disposition.points,
        arrival.id.as_str(),
    );
    let symbols: Map<_, _> =
        disposition.symbols.iter().map(|(name, value)| symbol(name, 0.0, value)).chain([whole]).collect();
    let header = Header::of(&arrival.raw);
    // Of Rspamd's clients, only OpenSMTPD's filter sends both of these.
    let is_opensmtpd = first(&pairs, "pass") == Some("All") && pairs.iter().any(|(name, _)| name == "mta-name");
    // Haraka goes by the points too.
    answer["score"] = if disposition.is_shadow { disposition.advised_points() } else { disposition.points }.into();
    answer["required_score"] = disposition.required.into();
    answer["symbols"] = symbols.into();
    answer["action"] = disposition.rspamd_action().into();
    answer["milter"] = json!({
        "add_headers": additions(&disposition, is_opensmtpd),
        "remove_headers": removals(&disposition, &header, is_opensmtpd),
    });
    if let (Action::Mark, Some(tag)) = (disposition.action, &disposition.tag) {
        let subject = tagged(header.get("Subject").map_or(&[], |field| field.value), tag, "\n");
        answer["subject"] = String::from_utf8_lossy(subject.trim_ascii()).replace(['\r', '\n'], "").into();
    }
    Ok(Json(answer))
}

/// OpenSMTPD's filter adds only the values that are strings, and writes some fields itself on "add header".
fn additions(disposition: &Disposition, is_opensmtpd: bool) -> Map<String, Value> {
    let is_written = |name: &str| {
        is_opensmtpd
            && disposition.rspamd_action() == "add header"
            && ["X-Spam", "X-Spam-Score", "X-Spam-Status"].contains(&name)
    };
    let fields = disposition.fields.iter().filter(|(name, _)| !is_written(name));
    let shaped = |value: &String| if is_opensmtpd { json!(value) } else { json!({"value": value, "order": 0}) };
    fields.map(|(name, value)| (name.to_string(), shaped(value))).collect()
}

/// A 0 removes every field of that name. OpenSMTPD's filter matches a name by its exact spelling, and fails on a list.
fn removals(disposition: &Disposition, header: &Header, is_opensmtpd: bool) -> Map<String, Value> {
    let own = &disposition.own_fields;
    let names = disposition.fields.iter().map(|(name, _)| name.to_string()).filter(|name| name != Results::NAME);
    let mut removed: Map<_, _> = names.map(|name| (name, json!(0))).collect();
    let is_forged = |field: &Field| own.has(field) && (is_opensmtpd || !field.is(Results::NAME));
    for field in header.fields().filter(is_forged).take(MAX_REMOVALS) {
        let spelling = field.start().strip_suffix(b":").unwrap_or_default();
        removed.insert(String::from_utf8_lossy(spelling).into_owned(), json!(0));
    }
    let results = header.named(Results::NAME).zip(1..);
    let places: Vec<u32> = results.filter(|(field, _)| own.has(field)).map(|(_, at)| at).collect();
    if !is_opensmtpd && !places.is_empty() {
        removed.insert(Results::NAME.into(), json!(places));
    }
    removed
}

/// With `Deliver-To` it is that user's report, and otherwise the operator's label.
async fn learn(
    State(context): State<Arc<DoorContext>>,
    Extension(allowance): Extension<Arc<Allowance>>,
    request: Request,
    label: &str,
) -> Result<Json<Value>, Refusal> {
    request::authorise(&context, &request)?;
    let pairs = headers(&request);
    let raw = request::body(&context, request, &allowance).await?;
    let named = |name| context.user(name, &raw).ok_or_else(|| bad("Deliver-To is neither a name nor an address"));
    let user = first(&pairs, "deliver-to").map(named).transpose()?.map(|user| user.reporter());
    let whose = user
        .as_ref()
        .map_or([("form", "operator")].to_vec(), |user| [("form", "message"), ("user", user.as_str())].to_vec());
    match context.scanner.teach(raw, &[whose, vec![("label", label)]].concat()).await? {
        Receipt::AlreadyKnown => {
            Err(Refusal(StatusCode::ALREADY_REPORTED, format!("it has been already learned as {label}")))
        }
        _ => Ok(Json(json!({"success": true}))),
    }
}
