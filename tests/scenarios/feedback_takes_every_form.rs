use base64::prelude::*;
use serde_json::json;

use crate::harness::{Site, eventually, message};

const WORDS: &str = "quince marmalade and parsnip chutney";

fn forward(from: &str, inner: &str) -> String {
    format!(
        "Received: by mx.example.org\nFrom: {from}\nSubject: Fwd: note\nContent-Type: multipart/mixed; boundary=f\n\n\
         --f\n\nwrapperword\n--f\nContent-Type: message/rfc822\nContent-Transfer-Encoding: base64\n\n{}\n--f--\n",
        BASE64_STANDARD.encode(inner)
    )
}

fn arf(kind: &str, media: &str, inner: &str) -> String {
    format!(
        "From: postmaster@example.org\nContent-Type: multipart/report; report-type=feedback-report; boundary=r\n\n\
         --r\n\nwrapperword\n--r\nContent-Type: message/feedback-report\n\nFeedback-Type: {kind}\nVersion: 1\n\
         Original-Rcpt-To: <ann@example.org>\n\n--r\nContent-Type: {media}\n\n{inner}\n--r--\n"
    )
}

#[test]
fn an_id_a_copy_a_forward_and_an_arf_report_are_the_same_message() {
    let site = Site::embedded();
    let original = message(99, WORDS);
    site.write("original", &original);
    let id = site.json(&["submit", "original"])[0]["id"].as_str().unwrap().to_owned();
    site.refuse(&["report", "spam", "--user", "eve@example.org", &id], "this user was not a recipient");
    assert!(site.summary(&["report", "spam", "--user", "ann@example.org", &id]).ends_with(": 1 learnt\n"));

    let report = |content: String, arguments: &[&str]| {
        site.write("report", content);
        site.summary(&[&["report"], arguments, &["report"]].concat())
    };
    let as_ann = ["spam", "--user", "ann@example.org"];
    let summaries = [
        report(original.replace('\n', "\r\n"), &as_ann),
        report(forward("Ann <ann@example.org>", &original), &as_ann),
        report(arf("abuse", "message/rfc822", &original), &as_ann),
        report(arf("Abuse", "message/rfc822", &original).replace('\n', "\r\n"), &["arf"]),
        report(arf("abuse", "text/rfc822-headers", &format!("X-Siftline-Id: {id}\nSubject: note\n")), &["arf"]),
    ];
    assert!(summaries.iter().all(|summary| summary.ends_with(": 1 already known\n")), "{summaries:?}");
    // A stranger's message is reported whole, whatever is attached to it.
    assert!(report(forward("eve@example.net", &original), &as_ann).ends_with(": 1 learnt\n"));

    assert!(site.run(&["check", "original"]).starts_with("spam"));
    report(arf("not-spam", "message/rfc822", &original), &["arf"]);
    assert!(site.run(&["check", "original"]).starts_with("ok"));
    site.refuse(&["report", "spam", "--user", "ann@example.org", "report"], "contradicts its label");
    site.write("report", arf("auth-failure", "message/rfc822", &original));
    site.refuse(&["report", "arf", "report"], "says nothing about spam");
    site.refuse(&["report", "arf", "original"], "it is not an ARF report");
}

#[test]
fn the_http_route_needs_its_token_and_answers_clearly() {
    let mut site = Site::embedded();
    site.set("DOORS_TOKEN", "open-sesame");
    let server = site.spawn(&["run"]);
    server.await_ready();
    site.write("original", message(99, WORDS));
    let id = &site.json(&["submit", "original"])[0]["id"];
    let post = |token: &str, query: &str, body: String| {
        server.post(&format!("/v1/feedback{query}"), &[&format!("Authorization: Bearer {token}")], body.as_bytes())
    };
    let by_id = |id| json!({"id": id, "user": "ann@example.org", "label": "spam"}).to_string();
    assert_eq!(post("guess", "", by_id(id)).0, 401);
    assert_eq!(post("open-sesame", "", by_id(id)), (200, json!({"result": "learnt"})));
    let by_copy = post("open-sesame", "?user=ann@example.org&label=spam", message(99, WORDS));
    assert_eq!(by_copy, (200, json!({"result": "already-known"})));
    let (status, answer) = post("open-sesame", "", by_id(&json!("unknown")));
    assert!(status == 422 && answer["error"].as_str().unwrap().starts_with("no message with this id"), "{answer}");
    assert_eq!(post("open-sesame", "?user=ann&label=spam", message(99, WORDS)).0, 400);
    assert_eq!(post("open-sesame", "", "{".into()).0, 400);
}

#[test]
fn the_topic_takes_whole_messages_and_a_repeat_changes_nothing() {
    let site = Site::kafka();
    let learner = site.workers(&["learn"]).remove(0);
    let send = |count| {
        site.produce("feedback", &message(1, WORDS), &["user=bob@example.org", "label=ham"]);
        site.produce("feedback", &arf("abuse", "message/rfc822", &message(2, WORDS)), &[]);
        eventually("the reports", || (learner.handled("personal") == count).then_some(()));
        let status = eventually("the lessons", || {
            Some(site.run(&["model", "status"]))
                .filter(|text| !text.starts_with("revision 0") && !text.starts_with("revision 1"))
        });
        (status, site.run(&["reporters"]))
    };
    let first = send(2);
    assert!(first.0.starts_with("revision 2\n") && first.1.lines().count() == 3, "{first:?}");
    assert_eq!((send(4), learner.handled("train")), (first, 2));
}
