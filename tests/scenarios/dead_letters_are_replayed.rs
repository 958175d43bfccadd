use crate::harness::{HAM_WORDS, Site, eventually, message};

fn await_one_letter(site: &Site, other_than: &str) -> serde_json::Value {
    eventually("a dead letter", || {
        Some(site.json(&["dead"])).filter(|all| all.len() == 1 && all[0]["id"] != other_than)
    })
    .remove(0)
}

#[test]
fn a_letter_that_fails_again_is_listed_anew_and_whole() {
    for mut site in [Site::embedded(), Site::kafka()] {
        site.set("DOORS_TOKEN", "token");
        let server = site.serve();
        // It is no ARF report, and comes with no label. On Kafka it takes three chunks.
        let mail = message(1, &format!("{HAM_WORDS}\n").repeat(25_000));
        assert_eq!(server.post("/v1/feedback", &["Password: token"], mail.as_bytes()).0, 422);
        let letter = await_one_letter(&site, "");
        let id = letter["id"].as_str().unwrap();
        assert_eq!((&letter["step"], &letter["bytes"]), (&"route".into(), &mail.len().into()));
        assert!(site.run(&["dead"]).starts_with(id) && !site.run(&["dead"]).contains("agenda"));

        assert_eq!(site.summary(&["dead", "replay", "--step", "count"]), "siftline: 0 replayed\n");
        assert_eq!(site.summary(&["dead", "replay", id]), "siftline: 1 replayed\n");
        let again = await_one_letter(&site, id);
        assert!(site.run(&["dead", "show", again["id"].as_str().unwrap()]) == mail);
        site.refuse(&["dead", "show", id], "there is no dead letter");
    }
}

#[test]
fn mail_that_an_earlier_release_failed_on_is_counted_once_on_its_own_day() {
    let site = Site::kafka();
    let headers =
        ["dead-id=1", "dead-step=tokenize", "dead-cause=the tokenize step panicked", "dead-time=2026-11-30T08:30:00Z"];
    // A worker that dies before it commits writes the letter again.
    (0..2).for_each(|_| site.produce("dead", &message(1, HAM_WORDS), &headers));
    assert_eq!(site.summary(&["dead", "replay", "--all"]), "siftline: 1 replayed\n");
    assert_eq!(site.summary(&["dead", "replay", "--all"]), "siftline: 0 replayed\n");
    let _server = site.serve();
    site.await_stats("--daily", "example.org:20261130:1:0:0\n");
    assert_eq!(site.run(&["dead"]), "");
}
