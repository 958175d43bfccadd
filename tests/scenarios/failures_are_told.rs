use crate::harness::{Client, HAM_WORDS, Kafka, Sink, Site, assert_reply, eventually, message, text};

fn a_next_hop_that_defers_everything_is_named(mut site: Site) {
    let sink = Sink::start();
    sink.put_off(true);
    site.set("DOORS_NEXT_HOP", &sink.address);
    let server = site.serve();
    let send = || Client::greet(&server.door("lmtp"), "LHLO").send(&["<ann@example.org>"], message(1, HAM_WORDS));
    (0..6).for_each(|_| assert_reply(send(), "451", "disk is full"));

    let answers = |answer: &str| server.metric(&format!("siftline_answers_total{{answer=\"{answer}\"}}"));
    assert_eq!([answers("deferred"), answers("accepted")], [6, 0]);
    let complaint = format!("next hop at {} is failing: it puts mail off (452 4.3.1)", sink.address);
    assert!(server.log().contains(&complaint));
    eventually("the gauge", || {
        (server.metric("siftline_neighbour_failing{neighbour=\"next-hop\"}") == 1).then_some(())
    });
    eventually("the status", || site.run(&["status"]).contains(&complaint).then_some(()));
    let report = text(&site.command(&["doctor"]).output().unwrap().stdout);
    for words in [&*complaint, "No mail gets through"] {
        assert!(report.lines().any(|line| line.starts_with("PROBLEM") && line.contains(words)), "{report}");
    }

    sink.put_off(false);
    assert_reply(send(), "250", "delivered");
    eventually("the all-clear", || (!site.run(&["status"]).contains("failing")).then_some(()));
    assert_eq!(answers("accepted"), 1);
}

#[test]
fn the_next_hop_embedded() {
    a_next_hop_that_defers_everything_is_named(Site::embedded());
}

#[test]
fn the_next_hop_on_kafka() {
    a_next_hop_that_defers_everything_is_named(Site::kafka());
}

#[test]
fn no_worker_is_ready_while_kafka_is_down() {
    let kafka = Kafka::start(&[]);
    let mut site = Site::on(&kafka.address);
    site.set("KAFKA_TIMEOUT", "5s");
    let workers = site.workers(&["ingest", "tokenize", "classify", "learn", "stats", "console"]);
    let scan = || workers[0].post("/v1/scan", &[], message(1, HAM_WORDS).as_bytes());
    kafka.control("kill", &[]);
    for worker in &workers {
        eventually("a worker to name Kafka", || worker.is_waiting_for("kafka").then_some(()));
        assert!(worker.log().contains(&format!("Kafka at {} is failing", kafka.address)));
    }
    let (status, refusal) = scan();
    assert!(status == 503 && refusal.to_string().contains("cannot reach Kafka"), "{refusal}");
    kafka.control("start", &[]);
    workers.iter().for_each(|worker| worker.await_ready());
    assert_eq!(scan().0, 200);
}
