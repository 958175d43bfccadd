//! The HTTP door's connections, and what its two sets of routes share.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Json, Response};
use axum::{Extension, Router};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde_json::json;
use siftline_records::{Address, Envelope, parse_client_ip};
use subtle::ConstantTimeEq;
use tokio::net::TcpStream;

use super::room::{NoRoom, Seat};
use super::wire::Content;
use super::{Hall, api, rspamd, spamd};
use crate::desk::Untaught;

/// Enough for a `Rcpt` header for each of the most recipients.
const MAX_HEADERS: usize = Envelope::MAX_RECIPIENTS + 100;

pub(super) struct Refusal(pub(super) StatusCode, pub(super) String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}

impl From<NoRoom> for Refusal {
    fn from(fault: NoRoom) -> Self {
        Self(
            if fault == NoRoom::Full { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::PAYLOAD_TOO_LARGE },
            fault.to_string(),
        )
    }
}

impl From<Untaught> for Refusal {
    fn from(untaught: Untaught) -> Self {
        match untaught {
            Untaught::Refused(cause) => Self(StatusCode::UNPROCESSABLE_ENTITY, cause),
            Untaught::Failed(cause) => Self(StatusCode::SERVICE_UNAVAILABLE, cause),
        }
    }
}

pub(super) fn bad(cause: impl ToString) -> Refusal {
    Refusal(StatusCode::BAD_REQUEST, cause.to_string())
}

pub(super) fn routes(hall: Arc<Hall>) -> Router {
    let unknown = async || Refusal(StatusCode::NOT_FOUND, "there is no such route: see /v1/openapi.json".into());
    api::routes().merge(rspamd::routes()).fallback(unknown).with_state(hall)
}

pub(super) async fn serve(hall: &Hall, routes: Router, stream: TcpStream, seat: Seat) {
    let seat = Arc::new(seat);
    let own = seat.clone();
    let rest = move |response: Response| {
        own.rest();
        async { response }
    };
    let service = routes.layer(Extension(seat.clone())).layer(axum::middleware::map_response(rest));
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(hall.config.idle_timeout)
        .max_headers(MAX_HEADERS)
        .half_close(true);
    let mut connection =
        std::pin::pin!(builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service)));
    let serve = async {
        if hall.closing.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    };
    seat.evicted.run_until_cancelled(serve).await;
}

/// Takes the token as Rspamd's `Password`, or as a bearer's.
pub(super) fn authorise(hall: &Hall, request: &Request) -> Result<(), Refusal> {
    let value = |name| request.headers().get(name).map(|value| value.as_bytes());
    let bearer = value(header::AUTHORIZATION.as_str()).and_then(|value| value.split_at_checked(7));
    let shown = bearer
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "))
        .map(|(_, token)| token)
        .or(value("password"));
    match !hall.config.token.is_empty() && bool::from(shown.unwrap_or_default().ct_eq(hall.config.token.as_bytes())) {
        true => Ok(()),
        false => Err(Refusal(StatusCode::UNAUTHORIZED, "this route needs the token that doors.token sets".into())),
    }
}

pub(super) async fn body(hall: &Hall, request: Request, seat: &Seat) -> Result<Bytes, Refusal> {
    let ((head, mut body), limit) = (request.into_parts(), hall.config.max_message_size);
    if hyper::body::Body::size_hint(&body).lower() > limit.0 {
        return Err(NoRoom::TooLarge(limit).into());
    }
    let (mut content, idle) =
        (Content::default(), |_| Refusal(StatusCode::REQUEST_TIMEOUT, "the body did not come".into()));
    while let Some(frame) = tokio::time::timeout(hall.config.idle_timeout, body.frame()).await.map_err(idle)? {
        frame.map_err(bad)?.data_ref().inspect(|data| content.add(data, seat));
        content.fault.map_or(Ok(()), Err)?;
    }
    let raw = content.finish(seat)?;
    let raw = match ["compression", "content-encoding"]
        .iter()
        .find_map(|name| head.headers.get(*name))
        .map(|value| value.as_bytes())
    {
        None | Some(b"identity") => raw,
        Some(b"zstd") => {
            spamd::inflate(ruzstd::decoding::StreamingDecoder::new(&raw[..]).map_err(bad)?, seat).map_err(bad)??
        }
        Some(_) => return Err(Refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, "a body may be plain, or in zstd".into())),
    };
    if raw.trim_ascii().is_empty() { Err(bad("the body is empty")) } else { Ok(raw) }
}

/// `names` are those of the sender, a recipient, the client's address, its HELO, and the user who signed in.
pub(super) fn envelope(hall: &Hall, pairs: &[(String, String)], names: [&str; 5]) -> Result<Envelope, Refusal> {
    let all = |at: usize| {
        pairs.iter().filter(move |(name, value)| name == names[at] && !value.is_empty()).map(|(_, value)| value)
    };
    let listed = |text: &String| match text.contains('"') {
        true => vec![text.parse::<Address>()],
        false => text.split(',').map(str::parse).collect(),
    };
    let recipients: Vec<_> = all(1).flat_map(listed).collect::<Result<_, _>>().map_err(bad)?;
    if recipients.len() > hall.config.max_recipients {
        return Err(bad("there are too many recipients (doors.max_recipients)"));
    }
    Ok(Envelope {
        mail_from: all(0).next().and_then(|text| text.parse().ok()),
        bounce: all(0).any(|text| Envelope::is_null(text)),
        recipients,
        client_ip: all(2).next().map(|text| parse_client_ip(text)).transpose().map_err(bad)?.flatten(),
        helo: all(3).next().cloned(),
        auth_user: all(4).next().cloned(),
    })
}
