use crate::harness::{Clamd, HAM_WORDS, Kafka, SPAM_WORDS, Service, Site, eventually, message, with_attachment};

fn mx_worker(site: &Site) -> Service {
    let worker = site.spawn(&["worker", "ingest", "tokenize", "classify"]);
    worker.await_ready();
    worker
}

fn scan(worker: &Service, raw: &str) -> (u16, serde_json::Value) {
    worker.post("/v1/scan?rcpt=ann@example.org", &[], raw.as_bytes())
}

#[test]
fn a_tokenizer_that_classifies_judges_each_message_once_and_leaves_it_to_be_reported() {
    let site = Site::kafka();
    let both = site.spawn(&["worker", "classify", "tokenize"]);
    let others = site.workers(&["classify", "learn", "stats"]);
    both.await_ready();
    site.await_model(site.train_a_little());
    let before = both.handled("classify");
    let verdicts = site.json(&["submit", "--time=2026-12-01T00:00:00Z", "ham", "spam"]);
    site.await_stats("--daily", "example.org:20261201:40:40:0\n");
    let id = verdicts[0]["id"].as_str().unwrap();
    site.run(&["report", "spam", "--user", verdicts[0]["recipients"][0]["address"].as_str().unwrap(), id]);

    eventually("no lag", || (site.json(&["status"])[0]["stages"]["classify"]["lag"] == 0).then_some(()));
    // The one more is the report, which a classifier only passes over.
    assert_eq!(both.handled("classify") - before + others[0].handled("classify"), 80 + 1);
    assert_eq!(site.consume("verdicts", "%k", 80).matches(id).count(), 1);
}

#[test]
fn an_mx_worker_keeps_its_mail_off_kafka_and_what_it_has_answered_outlives_it() {
    let site = Site::kafka();
    let mx = mx_worker(&site);
    let others = site.workers(&["ingest", "tokenize", "classify", "learn", "stats"]);
    site.await_model(site.train_a_little());
    eventually("the model", || {
        (scan(&mx, &message(0, SPAM_WORDS).replace("example", "x")).1["model"] == 80).then_some(())
    });
    let before = ["mail", "verdicts"].map(|topic| site.consume(topic, "%o", 0).lines().count());
    let mails = [message(1, HAM_WORDS), message(2, SPAM_WORDS), with_attachment(b"\0other", HAM_WORDS)];
    let verdicts = mails.each_ref().map(|raw| scan(&mx, raw).1);
    mx.signal("KILL");
    assert_eq!(verdicts.each_ref().map(|one| one["verdict"].as_str().unwrap()), ["ok", "spam", "ok"]);
    assert_eq!(site.consume("mail", "%o", 0).lines().count(), before[0]);
    assert_eq!(site.consume("verdicts", "%o", 0).lines().count(), before[1] + 3);
    site.run(&["report", "ham", "--user", "ann@example.org", verdicts[1]["id"].as_str().unwrap()]);

    // The separate workers take over its partitions, and do not judge its mail again.
    assert_eq!(scan(&others[0], &mails[0]).1["verdict"], "ok");
    eventually("no lag", || (site.json(&["status"])[0]["stages"]["classify"]["lag"] == 0).then_some(()));
    assert_eq!(site.consume("verdicts", "%o", 0).lines().count(), before[1] + 4);
}

#[test]
fn an_mx_worker_defers_mail_whose_verdict_kafka_has_not_taken() {
    let kafka = Kafka::start(&[]);
    let mut site = Site::on(&kafka.address);
    site.set("INGEST_TIMEOUT", "3s");
    let mx = mx_worker(&site);
    eventually("a verdict", || (scan(&mx, &message(1, HAM_WORDS)).0 == 200).then_some(()));
    kafka.control("kill", &[]);
    assert_eq!(scan(&mx, &message(2, HAM_WORDS)).0, 503);
}

#[test]
fn mail_that_an_mx_worker_has_passed_unscanned_is_judged_once_clamd_is_back() {
    let mut site = Site::kafka();
    let mut clamd = Clamd::new();
    site.set("CLAMD_ADDRESS", &clamd.socket);
    site.set("INGEST_ON_FAILURE", "pass");
    let mx = mx_worker(&site);
    let (status, verdict) = scan(&mx, &with_attachment(Clamd::FILE, HAM_WORDS));
    assert_eq!((status, &verdict["reasons"][0]["name"]), (200, &"unscanned".into()));
    site.consume("mail", "%o", 1);
    mx.terminate();

    clamd.start();
    let _workers = site.workers(&["tokenize", "classify", "stats"]);
    site.await_counts("example.org", [0, 0, 1]);
}

#[test]
fn a_classifier_that_has_only_passed_mail_over_still_judges_what_comes_later() {
    let site = Site::kafka();
    let both = site.spawn(&["worker", "classify", "tokenize"]);
    both.await_ready();
    let _others = site.workers(&["learn", "stats"]);
    site.write("mail", message(1, HAM_WORDS));
    site.run(&["bench", "--messages=2000", "--rate=1000", "mail"]);
    let alone = site.workers(&["tokenize"]);
    eventually("a message by the other tokenizer", || {
        site.run(&["submit", "mail"]);
        (alone[0].handled("tokenize") > 0).then_some(())
    });
}
