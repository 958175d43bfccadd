use std::sync::Arc;

use siftline_records::{Binary, Heartbeat};

use crate::harness::{HAM_WORDS, Postfix, Site, cache, eventually, message, record, text};

#[test]
fn a_worker_does_not_start_beside_one_of_another_format() {
    let site = Site::kafka();
    let stages = vec!["classify".into()];
    let other = Heartbeat { stages, host: "old-host".into(), release: "0.2.0".into(), format: 2, ..Default::default() };
    let beat = |value: &[u8]| site.append([("workers", &record("old", value, &[], 0))]);
    let refusal = |value: &[u8]| {
        beat(value);
        let mut worker = site.spawn(&["worker", "tokenize"]);
        // A worker that has been silent for a while counts as gone.
        let status = eventually("a refusal", || {
            beat(value);
            worker.exited()
        });
        assert!(!status.success());
        worker.log()
    };
    assert!(refusal(&other.encode()).contains("on old-host runs release 0.2.0, with format 2"));
    assert!(refusal(&[Heartbeat::version() + 1]).contains("upgrade it"));
    beat(b"");
    site.workers(&["tokenize"]);
}

#[test]
fn every_topic_is_needed() {
    let site = Site::kafka();
    site.delete_topics(&["outcomes", "trail", "control"]);
    assert_eq!(site.refuse(&["topics", "check"], "does not exist").lines().count(), 3);
    site.refuse(&["worker", "tokenize"], "control does not exist");
    let report = text(&site.command(&["doctor"]).output().unwrap().stdout);
    assert_eq!(report.lines().filter(|line| line.starts_with("PROBLEM topics")).count(), 3, "{report}");
    site.run(&["topics", "update", "--apply"]);
    assert_eq!(site.run(&["topics", "check"]), "");
}

#[test]
#[ignore = "`make test-upgrade` builds the released binary, and runs it"]
fn the_manual_s_steps_under_load() {
    const STAGES: [&str; 6] = ["ingest", "tokenize", "classify", "learn", "stats", "console"];
    let mut site = Site::kafka_without_topics();
    site.configure("policy.domains = ['example.org']\nactions.spam = 'quarantine'");
    let postfix = Postfix::start("content-filter", &mut site);
    let today = site.use_binary(cache().join("siftline-f5528de"));
    site.run(&["topics", "create"]);
    let mut old = site.workers(&STAGES);
    site.await_model(site.train_a_little());
    let (sent, _new) = std::thread::scope(|scope| {
        // The load ends when this is dropped, as it is on a failure too.
        let running = Arc::new(());
        let is_wanted = Arc::downgrade(&running);
        let postfix = &postfix;
        let load = scope.spawn(move || {
            let mut sent = 0;
            while is_wanted.strong_count() > 0 {
                let words = if sent % 5 == 0 { crate::harness::GTUBE } else { HAM_WORDS };
                assert!(
                    postfix.from("192.0.2.1").send(&["<ann@example.org>"], message(sent, words)).starts_with("250")
                );
                sent += 1;
            }
            sent
        });
        let await_deliveries = |count| eventually("mail", || (postfix.sink.all().len() >= count).then_some(()));
        await_deliveries(100);
        // So that verdicts and a report are waiting in the topics, in the old format.
        old.drain(3..).for_each(|worker| worker.terminate());
        site.write("report", message(0, "quince marmalade"));
        site.set("INGEST_TIMEOUT", "1s");
        site.run(&["report", "spam", "--user", "ann@example.org", "report"]);
        site.set("INGEST_TIMEOUT", "3m");
        await_deliveries(200);

        site.use_binary(today);
        let early = site.command(&["worker", "classify"]).output().unwrap();
        let refusal = text(&early.stderr);
        assert!(!early.status.success() && refusal.contains("runs release 0.2.0, with format 2"), "{refusal}");
        old.into_iter().for_each(|worker| worker.terminate());
        site.run(&["topics", "update", "--apply"]);
        let new = site.workers(&STAGES);
        await_deliveries(postfix.sink.all().len() + 200);
        drop(running);
        (load.join().unwrap(), new)
    });
    postfix.await_empty_queue();
    let spam = sent.div_ceil(5);
    let id = |content: &[u8]| text(content).split_once("Message-ID: ").unwrap().1.lines().next().unwrap().to_owned();
    let ids = Vec::from_iter(postfix.sink.all().iter().map(|one| id(&one.content)));
    assert_eq!([ids.len(), std::collections::HashSet::<&String>::from_iter(&ids).len()], [sent - spam; 2]);
    site.await_held(spam);
    site.await_counts("example.org", [sent - spam, spam, 0].map(|count| count as u64));
    eventually("the report", || site.json(&["reporters"]).pop());
    assert_eq!(site.run(&["dead"]) + &site.run(&["topics", "check"]), "");
}
