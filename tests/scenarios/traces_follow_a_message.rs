use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::metrics::v1::{Metric, metric, number_data_point};
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;

use crate::harness::{SPAM_WORDS, Site, eventually, json_lines, message, text};

/// What an OTLP/HTTP receiver has been sent, decoded by OpenTelemetry's own definitions.
#[derive(Default)]
struct Received {
    spans: Vec<Span>,
    metrics: Vec<Metric>,
    bytes: Vec<u8>,
}

fn receive(stream: TcpStream, received: &Mutex<Received>) -> Option<()> {
    let mut request = BufReader::new(stream);
    loop {
        let head: Vec<_> = request.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        let mut body = vec![0; head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok())?];
        request.read_exact(&mut body).ok()?;
        if head[0].starts_with("POST /closed/") {
            return request.get_mut().write_all(b"HTTP/1.1 401 Unauthorized\r\ncontent-length: 0\r\n\r\n").ok();
        }
        let mut received = received.lock().unwrap();
        if head[0].starts_with("POST /v1/traces ") {
            let resources = ExportTraceServiceRequest::decode(&body[..]).unwrap().resource_spans;
            received.spans.extend(resources.into_iter().flat_map(|one| one.scope_spans).flat_map(|one| one.spans));
        } else if head[0].starts_with("POST /v1/metrics ") {
            let resources = ExportMetricsServiceRequest::decode(&body[..]).unwrap().resource_metrics;
            received
                .metrics
                .extend(resources.into_iter().flat_map(|one| one.scope_metrics).flat_map(|one| one.metrics));
        }
        received.bytes.extend(body);
        request.get_mut().write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n").ok()?;
    }
}

fn receiver(site: &mut Site) -> Arc<Mutex<Received>> {
    let (url, received) = listen();
    site.set("TELEMETRY_OTLP_ENDPOINT", &url);
    received
}

fn listen() -> (String, Arc<Mutex<Received>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let received = Arc::<Mutex<_>>::default();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let shared = received.clone();
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let shared = shared.clone();
            std::thread::spawn(move || receive(stream, &shared));
        }
    });
    (url, received)
}

/// The names of the spans from `name` up to its root.
fn ancestry<'a>(spans: &'a [Span], name: &str) -> Vec<&'a str> {
    let parent = |child: &&Span| {
        spans.iter().find(|span| (&span.trace_id, &span.span_id) == (&child.trace_id, &child.parent_span_id))
    };
    std::iter::successors(spans.iter().find(|span| span.name == name), parent).map(|span| &*span.name).collect()
}

fn assert_one_trace_with_no_text(received: &Received) {
    assert_eq!(ancestry(&received.spans, "count"), ["count", "classify", "tokenize", "ingest"]);
    assert_eq!(ancestry(&received.spans, "judge"), ["judge", "tokenize", "ingest"]);
    assert!(!text(&received.bytes).contains("prize"));
}

#[test]
fn each_embedded_step_is_a_span_of_one_trace() {
    let mut site = Site::embedded();
    let received = receiver(&mut site);
    site.set("TELEMETRY_TRACE_RATIO", "1");
    site.write("new", message(1, SPAM_WORDS));
    site.run(&["submit", "new"]);
    assert_one_trace_with_no_text(&received.lock().unwrap());
}

#[test]
fn on_kafka_the_sender_samples_and_workers_send_spans_metrics_and_json_logs() {
    let mut site = Site::kafka();
    let received = receiver(&mut site);
    site.set("TELEMETRY_LOG_FORMAT", "json");
    site.set("TELEMETRY_TRACE_RATIO", "0");
    let workers = site.workers(&["tokenize", "classify", "learn", "stats"]);
    site.write("new", message(1, SPAM_WORDS));
    site.run(&["submit", "new"]);
    site.set("TELEMETRY_TRACE_RATIO", "1");
    site.run(&["submit", "new"]);
    eventually("both messages", || {
        (workers[2].handled("judge") == 2 && workers[3].handled("count") == 2).then_some(())
    });
    for worker in workers {
        let lines = json_lines(&worker.log());
        assert!(
            lines
                .iter()
                .any(|line| line["message"] == "ready" && line["level"] == "INFO" && line["timestamp"].is_string())
        );
        worker.terminate();
    }

    let received = received.lock().unwrap();
    assert_one_trace_with_no_text(&received);
    assert_eq!(received.spans.iter().filter(|span| span.name == "classify").count(), 1);
    let data = |name: &str| {
        received.metrics.iter().rfind(|metric| metric.name == name).and_then(|metric| metric.data.as_ref())
    };
    let Some(metric::Data::Sum(verdicts)) = data("siftline_verdicts") else { panic!("no verdicts") };
    assert_eq!(verdicts.data_points[0].value, Some(number_data_point::Value::AsInt(2)));
    assert!(matches!(data("siftline_record_seconds"), Some(metric::Data::Histogram(_))));
    assert!(matches!(data("siftline_lag_records"), Some(metric::Data::Gauge(_))));
}

#[test]
fn the_standard_variables_are_followed_and_a_refusal_is_logged() {
    let (url, received) = listen();
    let mut site = Site::embedded();
    site.write("mail", message(1, SPAM_WORDS));
    site.export("OTEL_EXPORTER_OTLP_ENDPOINT", &url);
    site.export("OTEL_SERVICE_NAME", "our-own-filter");
    site.export("OTEL_TRACES_SAMPLER", "always_on");
    site.export("OTEL_SDK_DISABLED", "true");
    site.run(&["submit", "mail"]);
    assert!(received.lock().unwrap().bytes.is_empty());
    site.export("OTEL_SDK_DISABLED", "false");
    site.run(&["submit", "mail"]);
    let sent = std::mem::take(&mut *received.lock().unwrap());
    assert!(sent.spans.iter().any(|span| span.name == "classify") && text(&sent.bytes).contains("our-own-filter"));

    site.export("OTEL_EXPORTER_OTLP_ENDPOINT", &format!("{url}/closed"));
    site.export("OTEL_METRIC_EXPORT_INTERVAL", "100");
    let server = site.serve();
    eventually("the refusal", || {
        server.log().lines().find(|line| line.contains("OTLP collector") && line.contains("401")).map(drop)
    });
}
