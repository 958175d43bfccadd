//! Logs, and what is sent by OTLP: metrics, and traces that follow a message from step to step in its `traceparent` header.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};

use opentelemetry::KeyValue;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::WithExportConfig;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider};
use serde::{Deserialize, Serialize};
use siftline_records::Headers;
use tracing::Span;
use tracing::level_filters::LevelFilter;
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::Error;

pub(crate) const TRACEPARENT: &str = "traceparent";
static TRACING: AtomicBool = AtomicBool::new(false);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    /// One object a line.
    Json,
}

/// The `[telemetry]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub log: LogLevel,
    pub log_format: LogFormat,
    pub otlp_endpoint: String,
    pub trace_ratio: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self { log: LogLevel::Info, log_format: LogFormat::Text, otlp_endpoint: String::new(), trace_ratio: 0.01 }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        if !self.otlp_endpoint.is_empty() && !self.otlp_endpoint.starts_with("http://") {
            return Err("telemetry.otlp_endpoint must be like http://127.0.0.1:4318".into());
        }
        if !(0.0..=1.0).contains(&self.trace_ratio) {
            return Err("telemetry.trace_ratio must be from 0 to 1".into());
        }
        Ok(())
    }
}

/// Sends the remaining spans and metrics when dropped.
pub struct Telemetry(Option<SdkTracerProvider>, Option<SdkMeterProvider>);

impl Drop for Telemetry {
    fn drop(&mut self) {
        self.0.take().map(|traces| traces.shutdown());
        self.1.take().map(|metrics| metrics.shutdown());
    }
}

/// A command that is not `serving` reports its own results, so it logs only errors unless asked for `debug`.
pub fn start(config: &Config, serving: bool) -> Result<Telemetry, Error> {
    let level = match config.log {
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Info if serving => LevelFilter::INFO,
        LogLevel::Warn if serving => LevelFilter::WARN,
        _ => LevelFilter::ERROR,
    };
    let ours = |level| Targets::new().with_target("siftline", level);
    let logs = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let logs = match config.log_format {
        LogFormat::Text => logs.boxed(),
        LogFormat::Json => logs.json().flatten_event(true).with_current_span(false).with_span_list(false).boxed(),
    };
    let exporting = !config.otlp_endpoint.is_empty();
    let provider = exporting.then(|| tracer_provider(config)).transpose()?;
    let metrics = (exporting && serving).then(|| meter_provider(config)).transpose()?;
    metrics.iter().cloned().for_each(opentelemetry::global::set_meter_provider);
    let traces = provider.as_ref().map(|provider| {
        tracing_opentelemetry::layer().with_tracer(provider.tracer("siftline")).with_filter(ours(LevelFilter::INFO))
    });
    tracing_subscriber::registry().with(logs.with_filter(ours(level))).with(traces).init();
    TRACING.store(provider.is_some(), Ordering::Relaxed);
    // A panic's message can quote the mail that caused it.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!("panic at {}", panic.location().map_or_else(String::new, ToString::to_string));
    }));
    Ok(Telemetry(provider, metrics))
}

fn endpoint(config: &Config, signal: &str) -> String {
    format!("{}/v1/{signal}", config.otlp_endpoint.trim_end_matches('/').trim_end_matches("/v1/traces"))
}

fn refused(cause: impl std::fmt::Display) -> Error {
    Error::Setting(format!("telemetry.otlp_endpoint: {cause}"))
}

/// Without an id of its own, one worker's running totals would overwrite another's.
fn resource() -> Resource {
    let instance = format!("{}-{}", gethostname::gethostname().display(), std::process::id());
    Resource::builder()
        .with_service_name("siftline")
        .with_attribute(KeyValue::new("service.instance.id", instance))
        .build()
}

fn tracer_provider(config: &Config) -> Result<SdkTracerProvider, Error> {
    let exporter = opentelemetry_otlp::SpanExporter::builder().with_http().with_endpoint(endpoint(config, "traces"));
    Ok(SdkTracerProvider::builder()
        .with_batch_exporter(exporter.build().map_err(refused)?)
        .with_sampler(Sampler::ParentBased(Box::new(Sampler::TraceIdRatioBased(config.trace_ratio))))
        .with_resource(resource())
        .build())
}

fn meter_provider(config: &Config) -> Result<SdkMeterProvider, Error> {
    let exporter = opentelemetry_otlp::MetricExporter::builder().with_http().with_endpoint(endpoint(config, "metrics"));
    Ok(SdkMeterProvider::builder()
        .with_periodic_exporter(exporter.build().map_err(refused)?)
        .with_resource(resource())
        .build())
}

/// A span for work on a record, as a child of the span that wrote the record.
pub(crate) fn span(name: &'static str, headers: &Headers) -> Span {
    if !TRACING.load(Ordering::Relaxed) {
        return Span::none();
    }
    let span = tracing::info_span!("step", otel.name = name);
    if let Some(parent) = headers.text(TRACEPARENT) {
        let carrier = HashMap::from([(TRACEPARENT.to_owned(), parent.to_owned())]);
        let _ = span.set_parent(TraceContextPropagator::new().extract(&carrier));
    }
    span
}

pub(crate) fn propagate(span: &Span, headers: &mut Headers) {
    if !span.is_none() {
        let mut carrier = HashMap::<String, String>::new();
        TraceContextPropagator::new().inject_context(&span.context(), &mut carrier);
        carrier.get(TRACEPARENT).inspect(|value| headers.set(TRACEPARENT, value));
    }
}
