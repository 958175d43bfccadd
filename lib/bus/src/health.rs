//! `/metrics`, `/healthz` and `/readyz`.

use std::collections::BTreeMap;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use parking_lot::Mutex;

static PARTS: Mutex<BTreeMap<&str, bool>> = Mutex::new(BTreeMap::new());

/// The process is ready when every part that has been named is. Name them all before any of them starts.
pub fn set_ready(part: &'static str, ready: bool) {
    let mut parts = PARTS.lock();
    if parts.insert(part, ready) != Some(ready) {
        let all = parts.values().all(|ready| *ready);
        crate::metrics::set_ready(all);
        if all {
            tracing::info!("ready");
        }
    }
}

/// The parts that are not ready.
pub fn waiting() -> Vec<&'static str> {
    PARTS.lock().iter().filter(|(_, ready)| !**ready).map(|(part, _)| *part).collect()
}

fn readiness() -> (StatusCode, String) {
    let waiting = waiting();
    match waiting.is_empty() {
        true => (StatusCode::OK, "ready\n".into()),
        false => (StatusCode::SERVICE_UNAVAILABLE, format!("waiting for: {}\n", waiting.join(", "))),
    }
}

pub async fn serve(listener: tokio::net::TcpListener) -> std::io::Result<()> {
    let metrics = async || {
        ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], crate::metrics::text())
    };
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(async || readiness()));
    axum::serve(listener, routes).await
}
