//! What other programs write to Siftline's topics by mistake.

use siftline_records::{Binary, Listed, Scope};

use crate::harness::{HAM_WORDS, Site, eventually, message, record};

const FOLLOWED: [&str; 12] = [
    "lists",
    "campaigns",
    "reputation",
    "preferences",
    "personal",
    "model",
    "quarantine",
    "history",
    "sessions",
    "audit",
    "reporters",
    "stats.daily",
];

#[test]
fn junk_on_a_followed_topic_is_set_aside_and_a_newer_record_stops_the_worker_by_name() {
    let mut site = Site::kafka();
    let [early, late] = [&b"\x01cut short"[..], b"hello"].map(|value| record("ann@example.org", value, &[], 0));
    site.append(FOLLOWED.map(|topic| (topic, &early)));
    let mut server = site.serve();
    site.append(FOLLOWED.map(|topic| (topic, &late)));
    let letters = eventually("the dead letters", || Some(site.json(&["dead"])).filter(|all| all.len() == 24));
    assert!(letters.iter().all(|letter| letter["step"] == "follow"));
    assert_eq!(server.metric("siftline_unreadable_records_total{topic=\"lists\"}"), 2);
    assert_eq!(server.post("/v1/scan?rcpt=ann@example.org", &[], message(1, HAM_WORDS).as_bytes()).0, 200);
    for command in ["lists", "campaigns", "reputation", "preferences", "quarantine", "audit", "reporters", "status"] {
        site.run(&[command]);
    }
    site.run(&["dead", "replay", "--all"]);
    assert_eq!(site.run(&["dead"]), "");

    let mut newer = Listed::new(Scope::Site, "example.net".parse().unwrap(), false).encode().to_vec();
    newer[0] = Listed::version() + 1;
    site.append([("lists", &record("newer", &newer, &[], 0))]);
    let mut again = site.spawn(&["worker", "classify"]);
    for worker in [&mut server, &mut again] {
        assert!(!eventually("an exit", || worker.exited()).success());
        assert!(worker.log().contains("lists has a record that only a newer Siftline reads"), "{}", worker.log());
    }
    site.append([("lists", &record("newer", b"", &[], 0)), ("tallies", &record("", &[4], &[], 0))]);
    site.workers(&["classify"]);
    let mut stats = site.spawn(&["worker", "stats"]);
    eventually("an exit", || stats.exited());
    assert!(stats.log().contains("a tally record has format version 4"), "{}", stats.log());
    site.set("KAFKA_SET_ASIDE_NEWER", "true");
    let _stats = site.workers(&["stats"]);
    eventually("its dead letter", || site.run(&["dead"]).contains("format version 4").then_some(()));
}

#[test]
fn a_chunk_whose_other_pieces_never_come_is_set_aside_in_a_quiet_partition() {
    let site = Site::kafka();
    site.append([("mail", &record("key", b"Subject: half", &[("chunk", "token:0/2")], 3600))]);
    let _tokenizer = site.workers(&["tokenize"]);
    eventually("its dead letter", || site.run(&["dead"]).contains("its other chunks never came").then_some(()));
    eventually("no lag", || (site.json(&["status"])[0]["stages"]["tokenize"]["lag"] == 0).then_some(()));
}

#[test]
fn only_siftline_s_own_failures_put_on_the_brake_and_only_a_command_releases_it() {
    let site = Site::kafka();
    let dead = "siftline_records_total{step=\"count\",outcome=\"dead\"}";
    let braked = "siftline_braked{step=\"count\"}";
    let _judges = site.workers(&["tokenize", "classify"]);
    let stats = site.workers(&["stats"]).remove(0);
    site.write("mail", message(1, HAM_WORDS));
    site.append([("verdicts", &record("", b"junk", &[], 0)); 1100]);
    eventually("the junk to be set aside", || (stats.metric(dead) == 1100).then_some(()));
    site.run(&["submit", "mail"]);
    site.await_counts("example.org", [1, 0, 0]);

    // As a bad release would write them.
    site.append([("verdicts", &record("", b"broken", &[("siftline", "")], 0)); 1000]);
    eventually("the brake", || (site.json(&["status"])[0]["braked"][0] == "count").then_some(()));
    drop(stats);
    site.run(&["submit", "mail"]);
    let stats = site.spawn(&["worker", "stats"]);
    eventually("the worker to find it", || (stats.metric(braked) == 1).then_some(()));
    assert!(stats.get("/readyz").contains(" 503 ") && stats.handled("count") == 0);
    assert!(site.run(&["status"]).contains("run `siftline brake release count`"));
    site.run(&["brake", "release", "count"]);
    site.await_counts("example.org", [2, 0, 0]);
    assert_eq!((stats.metric(braked), stats.metric(dead)), (0, 0));
}
