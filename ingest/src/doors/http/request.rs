//! What the HTTP door's routes read from a request, and how they refuse one.

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Json, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use serde_json::json;
use siftline_compression::{Compression, MAX_WINDOW_BYTES};
use siftline_records::{Address, Envelope, parse_client_ip, split_unquoted};
use subtle::ConstantTimeEq;

use crate::doors::connection::{MessageBuffer, inflate};
use crate::doors::context::DoorContext;
use crate::scanner::FeedbackError;
use siftline_connections::{Allowance, OverBudget};

pub(super) struct Refusal(pub(super) StatusCode, pub(super) String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}

impl From<OverBudget> for Refusal {
    fn from(fault: OverBudget) -> Self {
        Self(
            if fault == OverBudget::Full { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::PAYLOAD_TOO_LARGE },
            fault.to_string(),
        )
    }
}

impl From<FeedbackError> for Refusal {
    fn from(error: FeedbackError) -> Self {
        match error {
            FeedbackError::Refused(cause) => Self(StatusCode::UNPROCESSABLE_ENTITY, cause),
            FeedbackError::Failed(cause) => Self(StatusCode::SERVICE_UNAVAILABLE, cause),
        }
    }
}

pub(super) fn bad(cause: impl ToString) -> Refusal {
    Refusal(StatusCode::BAD_REQUEST, cause.to_string())
}

/// Takes the token as Rspamd's `Password`, or as a bearer's.
pub(super) fn authorise(context: &DoorContext, request: &Request) -> Result<(), Refusal> {
    let value = |name| request.headers().get(name).map(|value| value.as_bytes());
    let bearer = value(header::AUTHORIZATION.as_str()).and_then(|value| value.split_at_checked(7));
    let shown = bearer
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "))
        .map(|(_, token)| token)
        .or(value("password"));
    match !context.config.token.is_empty()
        && bool::from(shown.unwrap_or_default().ct_eq(context.config.token.as_bytes()))
    {
        true => Ok(()),
        false => Err(Refusal(StatusCode::UNAUTHORIZED, "this route needs the token that doors.token sets".into())),
    }
}

pub(super) async fn body(context: &DoorContext, request: Request, allowance: &Allowance) -> Result<Bytes, Refusal> {
    let (head, mut body) = request.into_parts();
    let limit = context.config.max_message_size;
    if hyper::body::Body::size_hint(&body).lower() > limit.0 {
        return Err(OverBudget::TooLarge(limit).into());
    }
    let mut content = MessageBuffer::default();
    let idle = |_| Refusal(StatusCode::REQUEST_TIMEOUT, "the body did not come".into());
    while let Some(frame) = tokio::time::timeout(context.config.idle_timeout, body.frame()).await.map_err(idle)? {
        frame.map_err(bad)?.data_ref().inspect(|data| content.add(data, allowance));
        content.fault.map_or(Ok(()), Err)?;
    }
    let raw = content.finish(allowance)?;
    let raw = match ["compression", "content-encoding"]
        .iter()
        .find_map(|name| head.headers.get(*name))
        .map(|value| value.as_bytes())
    {
        None | Some(b"identity") => raw,
        Some(b"zstd") => inflate(Compression::Zstd.reader_within(&raw[..], MAX_WINDOW_BYTES).map_err(bad)?, allowance)
            .map_err(bad)??,
        Some(_) => return Err(Refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, "a body may be plain, or in zstd".into())),
    };
    if raw.trim_ascii().is_empty() { Err(bad("the body is empty")) } else { Ok(raw) }
}

/// `names` are those of the sender, a recipient, the client's address, its HELO, and the user who signed in.
pub(super) fn envelope(
    context: &DoorContext,
    pairs: &[(String, String)],
    names: [&str; 5],
) -> Result<Envelope, Refusal> {
    let all = |at: usize| {
        pairs.iter().filter(move |(name, value)| name == names[at] && !value.is_empty()).map(|(_, value)| value)
    };
    let listed =
        |text: &String| split_unquoted(text, &[',']).into_iter().map(str::parse::<Address>).collect::<Vec<_>>();
    let recipients: Vec<_> = all(1).flat_map(listed).collect::<Result<_, _>>().map_err(bad)?;
    if recipients.len() > context.config.max_recipients {
        return Err(bad("there are too many recipients (doors.max_recipients)"));
    }
    Ok(Envelope {
        mail_from: all(0).next().and_then(|text| Envelope::sender(text)),
        bounce: all(0).any(|text| Envelope::is_null(text)),
        recipients,
        client_ip: all(2).next().map(|text| parse_client_ip(text)).transpose().map_err(bad)?.flatten(),
        helo: all(3).next().cloned(),
        auth_user: all(4).next().cloned(),
    })
}
