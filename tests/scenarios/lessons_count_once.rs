use crate::harness::{Site, message};

#[test]
fn a_message_is_learnt_once_moved_and_forgotten_by_id_or_by_copy() {
    let site = Site::embedded();
    site.train_a_little();
    let original = message(99, "quince marmalade and parsnip chutney");
    site.write("original", &original);
    site.write(
        "delivered",
        format!("Received: by mx.example.org\nX-Spam-Flag: YES\n{original}\n").replace('\n', "\r\n"),
    );
    let score = || site.json(&["check", "original"])[0]["score"].as_f64().unwrap();
    let train = |flag, path| site.summary(&["train", flag, path]);
    let before = score();

    assert!(train("--spam", "original").ends_with(": 1 learnt\n"));
    let learnt = score();
    assert!(learnt > before);
    assert!(site.run(&["explain", "original"]).contains("marmalade"));
    assert!(site.summary(&["train", "--spam", "original", "delivered"]).ends_with(": 2 already known\n"));
    assert_eq!(score(), learnt);

    assert!(train("--ham", "delivered").ends_with(": 1 moved from the other label\n"));
    assert!(score() < before);
    assert!(train("--forget", "original").ends_with(": 1 forgotten\n"));
    assert!(!site.run(&["explain", "original"]).contains("marmalade"));
    assert!(train("--forget", "original").ends_with(": 1 had not been learnt\n"));

    let id = site.json(&["submit", "original"])[0]["id"].as_str().unwrap().to_owned();
    let report = |label, target| site.summary(&["report", label, "--user", "ann@example.org", target]);
    assert!(report("spam", &id).ends_with(": 1 learnt\n"));
    assert!(report("spam", "delivered").ends_with(": 1 already known\n"));
    assert!(report("ham", "delivered").ends_with(": 1 moved from the other label\n"));
    assert!(report("forget", &id).ends_with(": 1 forgotten\n"));
    assert!(!site.run(&["explain", "original"]).contains("marmalade"));
    assert!(report("forget", "original").ends_with(": 1 had not been learnt\n"));
}
