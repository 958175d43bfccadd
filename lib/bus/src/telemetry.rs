//! Logs, and what is sent by OTLP: metrics, and traces that follow a message from step to step in its `traceparent` header.

mod otlp;

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracerProvider;
use serde::{Deserialize, Serialize};
use siftline_records::Headers;
use tracing::Span;
use tracing::level_filters::LevelFilter;
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use self::otlp::Signal;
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
    pub fn sends_metrics(&self) -> bool {
        otlp::endpoint(self, Signal::Metrics).is_some()
    }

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
    let provider = otlp::endpoint(config, Signal::Traces).map(|url| otlp::tracer_provider(config, url)).transpose();
    let metrics = otlp::endpoint(config, Signal::Metrics).filter(|_| serving).map(otlp::meter_provider).transpose();
    // The variables may be meant for some other program, so a mistake in them stops nothing.
    let fault = provider.as_ref().err().or(metrics.as_ref().err()).cloned();
    if let Some(cause) = fault.as_ref().filter(|_| !config.otlp_endpoint.is_empty()) {
        return Err(Error::Setting(format!("telemetry.otlp_endpoint: {cause}")));
    }
    let provider = provider.ok().flatten();
    let metrics = metrics.ok().flatten();
    metrics.iter().cloned().for_each(opentelemetry::global::set_meter_provider);
    let traces = provider.as_ref().map(|provider| {
        tracing_opentelemetry::layer().with_tracer(provider.tracer("siftline")).with_filter(ours(LevelFilter::INFO))
    });
    tracing_subscriber::registry().with(logs.with_filter(ours(level))).with(traces).init();
    if let Some(cause) = &fault {
        tracing::warn!("the OTEL_* variables cannot be used: {cause}");
    }
    TRACING.store(provider.is_some(), Ordering::Relaxed);
    // A panic's message can quote the mail that caused it.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!("panic at {}", panic.location().map_or_else(String::new, ToString::to_string));
    }));
    Ok(Telemetry(provider, metrics))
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
