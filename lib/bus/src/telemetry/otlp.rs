//! Sends traces and metrics to a collector, by the settings or by OpenTelemetry's own variables.

use std::time::{Duration, Instant};

use opentelemetry::{Key, KeyValue};
use opentelemetry_otlp::{MetricExporter, SpanExporter, WithExportConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use opentelemetry_sdk::metrics::{SdkMeterProvider, Temporality};
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider, SpanData};
use parking_lot::Mutex;

use super::Config;

/// How often a collector that goes on failing is mentioned.
const REMINDER: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, Copy)]
pub(super) enum Signal {
    Traces,
    Metrics,
}

impl Signal {
    fn name(self) -> &'static str {
        match self {
            Self::Traces => "traces",
            Self::Metrics => "metrics",
        }
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// Where it is to be sent, if anywhere. The setting comes before the variables that name an endpoint.
pub(super) fn endpoint(config: &Config, signal: Signal) -> Option<String> {
    let upper = signal.name().to_ascii_uppercase();
    let says = |name: &str, word: &str| variable(name).is_some_and(|value| value.eq_ignore_ascii_case(word));
    if says("OTEL_SDK_DISABLED", "true") || says(&format!("OTEL_{upper}_EXPORTER"), "none") {
        return None;
    }
    let under =
        |base: &str| format!("{}/v1/{}", base.trim_end_matches('/').trim_end_matches("/v1/traces"), signal.name());
    if !config.otlp_endpoint.is_empty() {
        return Some(under(&config.otlp_endpoint));
    }
    variable(&format!("OTEL_EXPORTER_OTLP_{upper}_ENDPOINT"))
        .or_else(|| Some(under(&variable("OTEL_EXPORTER_OTLP_ENDPOINT")?)))
}

/// An exporter whose failures are logged. The SDK itself drops them.
#[derive(Debug)]
struct Logged<E> {
    exporter: E,
    signal: Signal,
    /// When the present run of failures was last mentioned.
    mentioned: Mutex<Option<Instant>>,
}

impl<E> Logged<E> {
    fn new(exporter: E, signal: Signal) -> Self {
        Self { exporter, signal, mentioned: Mutex::default() }
    }

    fn note(&self, result: OTelSdkResult) -> OTelSdkResult {
        let name = self.signal.name();
        let mut mentioned = self.mentioned.lock();
        match &result {
            Ok(()) if mentioned.take().is_some() => tracing::info!("the OTLP collector takes {name} again"),
            Err(cause) if mentioned.is_none_or(|time| time.elapsed() > REMINDER) => {
                tracing::warn!("the OTLP collector has not taken the {name}, which are lost: {cause}");
                *mentioned = Some(Instant::now());
            }
            _ => {}
        }
        result
    }
}

impl opentelemetry_sdk::trace::SpanExporter for Logged<SpanExporter> {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        self.note(self.exporter.export(batch).await)
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.exporter.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}

impl PushMetricExporter for Logged<MetricExporter> {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        self.note(self.exporter.export(metrics).await)
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.exporter.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.exporter.shutdown_with_timeout(timeout)
    }

    fn temporality(&self) -> Temporality {
        self.exporter.temporality()
    }
}

/// What the variables say, and our own values for the rest.
fn resource() -> Resource {
    let given = Resource::builder().build();
    let is_given =
        |name| given.get(&Key::new(name)).is_some_and(|value| !value.as_str().starts_with("unknown_service"));
    // Without an id of its own, one worker's running totals would overwrite another's.
    let instance = format!("{}-{}", gethostname::gethostname().display(), std::process::id());
    let own = [("service.name", "siftline".to_owned()), ("service.instance.id", instance)];
    let missing = own.into_iter().filter(|(name, _)| !is_given(*name));
    Resource::builder().with_attributes(missing.map(|(name, value)| KeyValue::new(name, value))).build()
}

pub(super) fn tracer_provider(config: &Config, endpoint: String) -> Result<SdkTracerProvider, String> {
    let exporter =
        SpanExporter::builder().with_http().with_endpoint(endpoint).build().map_err(|cause| cause.to_string())?;
    let builder = SdkTracerProvider::builder()
        .with_batch_exporter(Logged::new(exporter, Signal::Traces))
        .with_resource(resource());
    // The builder has read the variable already.
    Ok(match variable("OTEL_TRACES_SAMPLER") {
        Some(_) => builder.build(),
        None => {
            builder.with_sampler(Sampler::ParentBased(Sampler::TraceIdRatioBased(config.trace_ratio).into())).build()
        }
    })
}

pub(super) fn meter_provider(endpoint: String) -> Result<SdkMeterProvider, String> {
    let exporter =
        MetricExporter::builder().with_http().with_endpoint(endpoint).build().map_err(|cause| cause.to_string())?;
    let exporter = Logged::new(exporter, Signal::Metrics);
    Ok(SdkMeterProvider::builder().with_periodic_exporter(exporter).with_resource(resource()).build())
}
