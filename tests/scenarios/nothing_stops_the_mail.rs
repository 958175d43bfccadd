//! Mail goes through Postfix while costly and large mail is among it, a clamd hangs, more comes than can be scanned, and a
//! clock is wrong.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::harness::{
    Clamd, Gate, HAM_WORDS, Postfix, Site, assert_reply, costly, costly_documents, eventually, message, with_attachment,
};

const SMALL: usize = 40;

fn all_is_delivered_or_held(mut site: Site) {
    let [mut hung, mut sound] = [(); 2].map(|()| Clamd::new());
    [&hung, &sound].into_iter().for_each(|clamd| clamd.configure("StreamMaxLength 50M"));
    [&mut hung, &mut sound].into_iter().for_each(Clamd::start);
    site.set("CLAMD_ADDRESS", &format!("{},{}", hung.tcp, sound.tcp));
    site.set("CLAMD_TIMEOUT", "5s");
    site.set("DOORS_TOKEN", "token");
    site.set("INGEST_TIMEOUT", "3m");
    let postfix = Postfix::start("content-filter", &mut site);
    let server = site.serve();
    hung.signal("STOP");

    let mut client = postfix.client();
    let costly = costly();
    let large = with_attachment(&vec![7; 6 << 20], "a large one");
    for number in 0..SMALL {
        let others = costly.get(number).into_iter().chain((number == 0).then_some(&large));
        for raw in others.chain([&message(number, HAM_WORDS)]) {
            assert_reply(client.send(&["<ann@example.org>"], raw), "250", "");
        }
    }
    for raw in &costly {
        let (status, answer) =
            server.post("/v1/feedback?user=cy@example.org&label=spam", &["Password: token"], raw.as_bytes());
        assert_eq!(status, 200, "{answer}");
    }

    postfix.await_empty_queue();
    let count = |words: &str| postfix.sink.all().iter().filter(|one| one.text().contains(words)).count();
    let held = costly_documents();
    eventually("the notices", || (count("too much time or memory") == held).then_some(()));
    assert_eq!([count(HAM_WORDS), count("a large one"), count("see the attachment")], [SMALL, 1, costly.len() - held]);
    site.await_held(held);
    assert_eq!(server.metric("siftline_answers_total{answer=\"deferred\"}"), 0);
    assert_eq!(server.metric("siftline_costly_total{outcome=\"unopened\"}"), 2 * held as u64);
    assert_eq!(site.run(&["dead"]), "");
}

/// On Kafka the wrong clock is one more worker's. Otherwise it is the only process's.
fn all_is_delivered_once_through_an_overload_and_a_wrong_clock(mut site: Site) {
    let mut clamd = Clamd::new();
    clamd.configure("MaxThreads 2");
    clamd.start();
    let gate = Gate::before(&clamd);
    site.set("CLAMD_ADDRESS", &gate.address);
    site.set("INGEST_TIMEOUT", "10s");
    let postfix = Postfix::start("content-filter", &mut site);
    let sound = (!site.brokers.is_empty()).then(|| site.serve());
    site.set_clock(0);
    let wrong = if sound.is_some() { site.workers(&["tokenize"]).remove(0) } else { site.serve() };
    let door = sound.as_ref().unwrap_or(&wrong);

    let mut client = postfix.client();
    let mut send = |number| assert_reply(client.send(&["<ann@example.org>"], message(number, HAM_WORDS)), "250", "");
    gate.slow_down(Duration::from_millis(700));
    (0..60).for_each(&mut send);
    eventually("the excess to be turned away", || door.log().contains("more mail is coming than").then_some(()));
    site.set_clock(40 * 86_400);
    site.use_true_clock();
    gate.slow_down(Duration::ZERO);
    (60..90).for_each(&mut send);
    if sound.is_some() {
        eventually("the worker to step aside", || wrong.is_waiting_for("clock").then_some(()));
    }
    (90..120).for_each(&mut send);

    postfix.await_empty_queue();
    let delivered = postfix.sink.all();
    let ids = delivered
        .iter()
        .filter_map(|one| Some(one.text().split_once("Message-ID: <")?.1.split_once('@')?.0.to_owned()));
    assert_eq!([delivered.len(), BTreeSet::from_iter(ids).len()], [120; 2]);
    site.await_counts("example.org", [120, 0, 0]);
    assert_eq!(site.run(&["dead"]), "");
}

#[test]
fn overloaded_embedded() {
    all_is_delivered_once_through_an_overload_and_a_wrong_clock(Site::embedded());
}

#[test]
fn overloaded_on_kafka() {
    all_is_delivered_once_through_an_overload_and_a_wrong_clock(Site::kafka());
}

#[test]
fn embedded() {
    all_is_delivered_or_held(Site::embedded());
}

#[test]
fn on_kafka() {
    all_is_delivered_or_held(Site::kafka());
}
