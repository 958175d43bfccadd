use crate::harness::{Clamd, HAM_WORDS, Site, eventually, json_lines, with_attachment};

#[test]
fn a_signature_is_a_virus_and_a_scanner_failure_is_never_clean() {
    let mut site = Site::embedded();
    let mut clamd = Clamd::new();
    site.train_a_little();
    site.write("infected", with_attachment(Clamd::FILE, HAM_WORDS));
    site.write("clean", with_attachment(b"\0other", HAM_WORDS));
    site.write("too-large", with_attachment(&vec![0; 4 << 20], HAM_WORDS));
    let judge = |site: &Site, path| {
        let verdict = &site.json(&["submit", "--time=2026-12-01T00:00:00Z", path])[0];
        format!("{} {}", verdict["verdict"], verdict["reasons"][0]["name"]).replace('"', "")
    };

    site.set("CLAMD_ADDRESS", &clamd.socket);
    for command in ["submit", "check"] {
        assert_eq!(site.refuse(&[command, "clean"], "clean: cannot scan with clamd at"), "");
    }
    site.set("CLAMD_ON_FAILURE", "pass");
    assert_eq!(judge(&site, "clean"), "unsure unscanned");

    clamd.start();
    site.set("CLAMD_ON_FAILURE", "defer");
    for address in [&clamd.socket, &clamd.tcp] {
        site.set("CLAMD_ADDRESS", address);
        assert_eq!(judge(&site, "infected"), "virus virus");
        assert!(judge(&site, "clean").starts_with("ok "));
        assert_eq!(judge(&site, "too-large"), "spam unscanned");
    }
    assert_eq!(site.run(&["stats", "--daily"]), "example.org:20261201:3:2:2\n");
}

#[test]
fn on_kafka_mail_waits_for_the_scanner() {
    let mut site = Site::kafka();
    let mut clamd = Clamd::new();
    site.set("CLAMD_ADDRESS", &clamd.socket);
    let workers = site.workers(&["tokenize", "classify", "stats"]);
    for _ in 0..5 {
        site.produce("mail", &with_attachment(Clamd::FILE, HAM_WORDS), &["time=2026-12-01T00:00:00Z"]);
    }
    eventually("the tokenizer to hold mail", || workers[0].get("/readyz").contains(" 503 ").then_some(()));
    assert!(workers[0].log().contains("holding mail: cannot scan with clamd"));
    assert_eq!(site.consume("verdicts", "%s", 0), "");

    clamd.start();
    site.await_stats("--daily", "example.org:20261201:0:0:5\n");
    let verdicts = json_lines(&site.consume("verdicts", "%s", 5));
    assert_eq!((verdicts.len(), &verdicts[0]["reasons"][0]["detail"]), (5, &"Siftline.Test.UNOFFICIAL".into()));
}
