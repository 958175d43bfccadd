use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use crate::harness::{SPAM_WORDS, Site, message};

fn occurrences(haystack: &[u8], needle: &[u8]) -> usize {
    haystack.windows(needle.len()).filter(|window| *window == needle).count()
}

#[test]
fn each_step_is_a_span_of_one_trace_and_holds_no_text() {
    let (mut site, collector) = (Site::embedded(), TcpListener::bind("127.0.0.1:0").unwrap());
    site.set("TELEMETRY_OTLP_ENDPOINT", &format!("http://{}", collector.local_addr().unwrap()));
    site.set("TELEMETRY_TRACE_RATIO", "1");
    site.write("new", message(1, SPAM_WORDS));
    let export = std::thread::spawn(move || {
        let mut request = BufReader::new(collector.accept().unwrap().0);
        let head: Vec<_> = request.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        assert!(head[0].starts_with("POST /v1/traces "));
        let mut body =
            vec![0; head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).unwrap()];
        request.read_exact(&mut body).unwrap();
        request.get_mut().write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n").unwrap();
        body
    });
    site.run(&["submit", "new"]);

    crate::harness::eventually("the export", || export.is_finished().then_some(()));
    let body = export.join().unwrap();
    // In OTLP's protobuf a span starts with its 16-byte trace id as field 1, and its 8-byte own id as field 2.
    let trace = body.windows(20).find(|span| span.starts_with(b"\x0a\x10") && span.ends_with(b"\x12\x08")).unwrap();
    for step in ["ingest", "tokenize", "classify", "judge", "count"] {
        assert!(occurrences(&body, step.as_bytes()) > 0, "{step}");
    }
    assert_eq!((occurrences(&body, trace), occurrences(&body, b"prize")), (5, 0));
}
