//! The routes that Rspamd's clients use.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::Json;
use axum::routing::{any, post};
use axum::{Extension, Router};
use serde_json::{Map, Value, json};
use siftline_records::{Address, Receipt};

use super::request::{self, Refusal, bad};
use crate::delivery::actions::{Action, REQUIRED_POINTS};
use crate::delivery::header::{Header, RESULTS, is_by, tagged};
use crate::doors::budget::Allowance;
use crate::doors::context::DoorContext;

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
    if envelope.recipients.is_empty() {
        envelope.recipients.extend(first(&pairs, "deliver-to").and_then(|user| Address::qualified(user).ok()));
    }
    let mut arrival = context.scanner.receive(
        envelope,
        request::body(&context, request, &allowance).await?,
        first(&pairs, "queue-id"),
    );
    let mut answer = json!({"is_skipped": false, "score": 0.0, "required_score": REQUIRED_POINTS, "action": "soft reject", "symbols": {}});
    let disposition = match context.scanner.judge(&mut arrival).await {
        Ok(judgement) => context.scanner.common_disposition(&arrival, &judgement),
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
    let added: Map<_, _> = disposition
        .fields
        .iter()
        .map(|(name, value)| ((*name).to_owned(), json!({"value": value, "order": 0})))
        .collect();
    let mut removed: Map<_, _> =
        added.keys().filter(|name| *name != RESULTS).map(|name| (name.clone(), json!(0))).collect();
    let header = Header::of(&arrival.raw);
    let results = header.fields().filter(|(name, ..)| name.eq_ignore_ascii_case(RESULTS.as_bytes())).zip(1..);
    let forged: Vec<u32> = results
        .filter(|((_, value, _), _)| disposition.server.as_ref().is_some_and(|server| is_by(value, server)))
        .map(|(_, place)| place)
        .collect();
    removed.extend((!forged.is_empty()).then(|| (RESULTS.to_owned(), json!(forged))));
    answer["score"] = disposition.points.into();
    answer["symbols"] = symbols.into();
    answer["milter"] = json!({"add_headers": added, "remove_headers": removed});
    answer["action"] = match (disposition.action, disposition.tag) {
        (Action::Pass | Action::Hold | Action::Challenge, _) => "no action",
        (Action::Mark, None) => "add header",
        (Action::Mark, Some(tag)) => {
            let subject = tagged(header.get("Subject").unwrap_or_default(), &tag);
            answer["subject"] = String::from_utf8_lossy(subject.trim_ascii()).replace(['\r', '\n'], "").into();
            "rewrite subject"
        }
        (Action::Refuse | Action::Quarantine, _) => "reject",
        (Action::Discard, _) => "discard",
    }
    .into();
    Ok(Json(answer))
}

/// With `Deliver-To` it is that user's report, and otherwise the operator's label.
async fn learn(
    State(context): State<Arc<DoorContext>>,
    Extension(allowance): Extension<Arc<Allowance>>,
    request: Request,
    label: &str,
) -> Result<Json<Value>, Refusal> {
    request::authorise(&context, &request)?;
    let user = first(&headers(&request), "deliver-to").map(Address::qualified).transpose().map_err(bad)?;
    let whose = user
        .as_ref()
        .map_or([("form", "operator")].to_vec(), |user| [("form", "message"), ("user", user.as_str())].to_vec());
    match context
        .scanner
        .teach(request::body(&context, request, &allowance).await?, &[whose, vec![("label", label)]].concat())
        .await?
    {
        Receipt::AlreadyKnown => {
            Err(Refusal(StatusCode::ALREADY_REPORTED, format!("it has been already learned as {label}")))
        }
        _ => Ok(Json(json!({"success": true}))),
    }
}
