use crate::harness::{HAM_WORDS, Site, eventually, json_lines, message};

#[test]
fn but_mail_that_was_passed_on_or_written_by_a_program_is_judged_whatever_the_clocks_say() {
    let mut site = Site::kafka();
    site.set("INGEST_TIMEOUT", "1s");
    site.set("ACTIONS_SHADOW_TIMEOUT", "100ms");
    site.configure("actions.domains.'shadow.example'.shadow = true");
    // By its clock, the tokenizer would take deferred mail to be still awaited.
    site.set_clock(120);
    let deferring = site.workers(&["ingest"]);
    site.set("INGEST_ON_FAILURE", "pass");
    let passing = site.workers(&["ingest"]);
    for (door, user, status) in [
        (&deferring, "deferred@example.org", 503),
        (&deferring, "a@shadow.example", 200),
        (&passing, "passed@example.org", 200),
    ] {
        assert_eq!(door[0].post(&format!("/v1/scan?rcpt={user}"), &[], message(1, HAM_WORDS).as_bytes()).0, status);
    }
    site.produce("mail", &message(1, HAM_WORDS), &["rcpt=written@example.org"]);

    site.use_true_clock();
    let workers = site.workers(&["tokenize", "classify"]);
    let skipped = || workers[0].metric("siftline_records_total{step=\"tokenize\",outcome=\"skipped\"}");
    eventually("all four", || (workers[0].handled("tokenize") + skipped() == 4).then_some(()));
    let verdicts = json_lines(&site.consume("verdicts", "%s", 3));
    let mut judged = Vec::from_iter(verdicts.iter().map(|one| one["recipients"][0]["address"].as_str().unwrap()));
    judged.sort();
    assert_eq!((judged, skipped()), (vec!["a@shadow.example", "passed@example.org", "written@example.org"], 1));
}
