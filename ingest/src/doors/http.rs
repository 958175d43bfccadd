//! The HTTP routes.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Query, Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Json, Response};
use axum::routing::post;
use serde::Deserialize;
use serde_json::{Value, json};
use siftline_records::{Address, Feedback, Json as _, Record, Reply, Statement, Topic};
use subtle::ConstantTimeEq;

use super::Hall;

struct Refusal(StatusCode, String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}

fn bad(cause: impl ToString) -> Refusal {
    Refusal(StatusCode::BAD_REQUEST, cause.to_string())
}

pub(super) fn routes(hall: Arc<Hall>) -> Router {
    Router::new().route("/v1/feedback", post(feedback)).with_state(hall)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Report {
    user: Option<String>,
    label: Option<String>,
}

async fn feedback(State(hall): State<Arc<Hall>>, request: Request) -> Result<Json<Value>, Refusal> {
    let shown =
        request.headers().get(header::AUTHORIZATION).and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
    if hall.config.token.is_empty() || !bool::from(shown.unwrap_or_default().ct_eq(hall.config.token.as_bytes())) {
        return Err(Refusal(StatusCode::UNAUTHORIZED, "this route needs doors.token".into()));
    }
    let Query(Report { user, label }) = Query::try_from_uri(request.uri()).map_err(bad)?;
    let limit = hall.ingest.max_message_size;
    let body = axum::body::to_bytes(request.into_body(), limit.0 as usize).await;
    let body = body.map_err(|_| Refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("it is over the limit of {limit}")))?;
    let mut record = Record::new("", body);
    if record.value.trim_ascii_start().starts_with(b"{") {
        record.key = Feedback::from_json(&record.value).map_err(bad)?.user.to_string().into();
    }
    if let Some(user) = user {
        record.key = Address::qualified(&user).map_err(bad)?.to_string().into();
        record.headers.push("user", user);
    }
    if let Some(label) = label {
        label.parse::<Statement>().map_err(bad)?;
        record.headers.push("label", label);
    }
    match hall.gate.ask(Topic::Feedback, record).await {
        Ok(Reply::Taught(receipt)) => Ok(Json(json!({"result": receipt}))),
        Ok(Reply::Refused(cause)) => Err(Refusal(StatusCode::UNPROCESSABLE_ENTITY, cause)),
        Ok(other) => Err(Refusal(StatusCode::INTERNAL_SERVER_ERROR, format!("the pipeline answered {other:?}"))),
        Err(cause) => Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, cause)),
    }
}
