//! The HTTP door's connections.

mod api;
mod request;
mod rspamd;

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::Response;
use axum::{Extension, Router};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use siftline_records::Envelope;

use self::request::Refusal;
use super::connection::Connection;
use super::context::DoorContext;

/// Enough for a `Rcpt` header for each of the most recipients.
const MAX_HEADERS: usize = Envelope::MAX_RECIPIENTS + 100;

pub(super) fn routes(context: Arc<DoorContext>) -> Router {
    let unknown = async || Refusal(StatusCode::NOT_FOUND, "there is no such route: see /v1/openapi.json".into());
    api::routes().merge(rspamd::routes()).fallback(unknown).with_state(context)
}

pub(super) async fn serve(context: &DoorContext, routes: Router, connection: Connection) {
    let (stream, allowance) = connection.into_parts();
    let allowance = Arc::new(allowance);
    let own = allowance.clone();
    let rest = move |response: Response| {
        own.release();
        crate::slow_lane::leave();
        async { response }
    };
    let service = routes.layer(Extension(allowance.clone())).layer(axum::middleware::map_response(rest));
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(context.config.idle_timeout)
        .max_headers(MAX_HEADERS)
        .half_close(true);
    let mut connection =
        std::pin::pin!(builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service)));
    let serve = async {
        if context.closing.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    };
    allowance.evicted.run_until_cancelled(serve).await;
}
