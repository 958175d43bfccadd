use serde_json::json;

use crate::harness::{SPAM_WORDS, Site, assert_fits_schema, json_lines, message};

#[test]
fn kcat_sends_mail_and_feedback_and_reads_verdicts_and_counts() {
    let site = Site::kafka();
    let all = site.spawn(&["run"]);
    all.await_ready();
    let mail = message(1, SPAM_WORDS);
    let time = "time=2026-12-01T08:30:00Z";
    site.produce(
        "mail",
        &mail,
        &[time, "mail-from=bob@example.net", "rcpt=a@one.example", "rcpt=b@ONE.example", "client-ip=192.0.2.1"],
    );
    let verdict = &json_lines(&site.consume("verdicts", "%s", 1))[0];
    assert_fits_schema("verdicts", verdict);
    assert_eq!((&verdict["verdict"], &verdict["reasons"][0]["name"]), (&json!("unsure"), &json!("untrained")));

    // The same bytes are new mail, unless they come with the same id.
    for headers in [&[time][..], &[time], &[time, "id=retried"], &[time, "id=retried"]] {
        site.produce("mail", &mail, headers);
    }
    assert!(!site.consume("verdicts", "%s", 5).contains("prize"));
    crate::harness::eventually("every verdict to be counted", || (all.handled("count") == 5).then_some(()));
    site.await_stats("--daily", "example.org:20261201:3:0:0\none.example:20261201:2:0:0\n");
    for topic in ["stats.daily", "stats.monthly"] {
        json_lines(&site.consume(topic, "%s", 2)).iter().for_each(|total| assert_fits_schema(topic, total));
    }

    let feedback = json!({"id": verdict["id"], "user": "a@one.example", "label": "spam"});
    assert_fits_schema("feedback", &feedback);
    site.produce("feedback", &feedback.to_string(), &[]);
    site.await_model(1);
}

#[test]
fn a_bad_record_is_a_dead_letter_and_does_not_stall_its_partition() {
    let mut site = Site::kafka_without_topics();
    site.set("KAFKA_PARTITIONS", "1");
    site.run(&["topics", "create"]);
    let mail = message(1, SPAM_WORDS);
    site.produce("mail", &mail, &["time=noon"]);
    for topic in ["features", "feedback", "users", "sightings", "lessons", "verdicts", "tallies"] {
        site.produce(topic, "\u{1}nonsense", &[]);
    }
    site.produce("mail", &mail, &["time=2026-12-01T08:30:00Z", "reply-to=99/1/1"]);
    let _all = site.spawn(&["run"]);

    site.await_stats("--daily", "example.org:20261201:1:0:0\n");
    let dead = site.consume("dead", "%S %h", 9);
    for step in ["tokenize", "classify", "route", "judge", "personal", "track", "train", "count", "total"] {
        assert_eq!(dead.matches(&format!("dead-step={step}")).count(), 1, "{dead}");
    }
    assert!(
        dead.contains(&format!("{} time=noon,dead-cause=a mail record cannot be decoded: header time", mail.len())),
        "{dead}"
    );
}
