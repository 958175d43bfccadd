//! Siftline's own routes. `docs/openapi.json` describes them.

use std::sync::Arc;

use axum::extract::{Query, Request, State};
use axum::http::{StatusCode, header};
use axum::response::Json;
use axum::routing::{get, post};
use axum::{Extension, Router};
use serde_json::{Value, json};
use siftline_records::{Address, Feedback, Json as _, Judgement, Statement};

use super::request::{self, Refusal, bad};
use crate::doors::context::DoorContext;
use siftline_connections::Allowance;

const ENVELOPE: [&str; 5] = ["mail_from", "rcpt", "client_ip", "helo", "auth_user"];

pub(super) fn routes() -> Router<Arc<DoorContext>> {
    let description =
        async || ([(header::CONTENT_TYPE, "application/json")], include_str!("../../../../docs/openapi.json"));
    Router::new()
        .route("/v1/scan", post(scan))
        .route("/v1/feedback", post(feedback))
        .route("/v1/openapi.json", get(description))
}

fn query(request: &Request, known: &[&str]) -> Result<Vec<(String, String)>, Refusal> {
    let Query::<Vec<(String, String)>>(pairs) = Query::try_from_uri(request.uri()).map_err(bad)?;
    match pairs.iter().find(|(name, _)| !known.contains(&&**name)) {
        Some((name, _)) => Err(bad(format!("unknown parameter {name:?}: expected {}", known.join(", ")))),
        None => Ok(pairs),
    }
}

async fn scan(
    State(context): State<Arc<DoorContext>>,
    Extension(allowance): Extension<Arc<Allowance>>,
    request: Request,
) -> Result<Json<Judgement>, Refusal> {
    let pairs = query(&request, &[&ENVELOPE[..], &["queue_id"]].concat())?;
    let envelope = request::envelope(&context, &pairs, ENVELOPE)?;
    let queue_id = pairs.iter().find(|(name, _)| name == "queue_id").map(|(_, value)| &**value);
    let mut arrival = context.scanner.receive(envelope, request::body(&context, request, &allowance).await?, queue_id);
    context
        .scanner
        .advise(&mut arrival)
        .await
        .map(Json)
        .map_err(|cause| Refusal(StatusCode::SERVICE_UNAVAILABLE, cause))
}

async fn feedback(
    State(context): State<Arc<DoorContext>>,
    Extension(allowance): Extension<Arc<Allowance>>,
    request: Request,
) -> Result<Json<Value>, Refusal> {
    request::authorise(&context, &request)?;
    let mut pairs = query(&request, &["user", "label"])?;
    let body = request::body(&context, request, &allowance).await?;
    if Feedback::is_json(&body) {
        pairs = vec![("user".into(), Feedback::from_json(&body).map_err(bad)?.user.to_string())];
    }
    for (name, value) in &pairs {
        if name == "user" { Address::qualified(value).map(drop) } else { value.parse::<Statement>().map(drop) }
            .map_err(bad)?;
    }
    let headers: Vec<_> = pairs.iter().map(|(name, value)| (&**name, &**value)).collect();
    Ok(Json(json!({"result": context.scanner.teach(body, &headers).await?})))
}
