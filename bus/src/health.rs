//! `/metrics`, `/healthz` and `/readyz`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use siftline_records::Step;

type Labels<const N: usize> = [(&'static str, &'static str); N];

struct Metrics {
    registry: Registry,
    records: Family<Labels<2>, Counter>,
    seconds: Family<Labels<1>, Histogram>,
}

static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let records = Family::default();
    let buckets: fn() -> Histogram = || Histogram::new(exponential_buckets(1e-5, 4.0, 11));
    let seconds = Family::new_with_constructor(buckets);
    let mut registry = Registry::with_prefix("siftline");
    registry.register("records", "Records offered to a step, by outcome", records.clone());
    registry.register("record_seconds", "Time that a step took over one record", seconds.clone());
    Metrics { registry, records, seconds }
});

pub(crate) struct StepMetrics {
    pub(crate) done: Counter,
    pub(crate) retried: Counter,
    pub(crate) dead: Counter,
    pub(crate) seconds: Histogram,
}

impl StepMetrics {
    pub(crate) fn of(step: Step) -> Self {
        let step = ("step", step.name());
        let counter = |outcome| METRICS.records.get_or_create(&[step, ("outcome", outcome)]).clone();
        let seconds = METRICS.seconds.get_or_create(&[step]).clone();
        Self { done: counter("done"), retried: counter("retried"), dead: counter("dead"), seconds }
    }
}

static PARTS: Mutex<BTreeMap<&str, bool>> = Mutex::new(BTreeMap::new());

/// The process is ready when every part that has been named is. Name them all before any of them starts.
pub fn set_ready(part: &'static str, ready: bool) {
    let mut parts = PARTS.lock();
    if parts.insert(part, ready) != Some(true) && parts.values().all(|ready| *ready) {
        tracing::info!("ready");
    }
}

fn readiness() -> (StatusCode, String) {
    let waiting: Vec<_> = PARTS.lock().iter().filter(|(_, ready)| !**ready).map(|(part, _)| *part).collect();
    match waiting.is_empty() {
        true => (StatusCode::OK, "ready\n".into()),
        false => (StatusCode::SERVICE_UNAVAILABLE, format!("waiting for: {}\n", waiting.join(", "))),
    }
}

pub async fn serve(listener: tokio::net::TcpListener) -> std::io::Result<()> {
    let metrics = async || {
        let mut text = String::new();
        let _ = prometheus_client::encoding::text::encode(&mut text, &METRICS.registry);
        ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
    };
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(async || readiness()));
    axum::serve(listener, routes).await
}
