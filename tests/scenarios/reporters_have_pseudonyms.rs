use crate::harness::{Site, Visitor, campaign_copy, eventually, message, text};

const KEY: &str = "a key of no worth at all";

fn reports(site: &Site) -> Vec<(String, String, u64)> {
    let row = |one: &serde_json::Value| {
        (
            one["user"].as_str().unwrap().to_owned(),
            one["standing"].as_str().unwrap().to_owned(),
            one["reports"].as_u64().unwrap(),
        )
    };
    site.json(&["reporters"]).iter().map(row).collect()
}

fn report(site: &Site, user: &str, number: usize) {
    site.write("copy", campaign_copy(number));
    site.run(&["report", "spam", "--user", user, "copy"]);
}

#[test]
fn no_address_reaches_the_lessons_and_undoing_and_erasing_go_by_address() {
    let mut site = Site::kafka();
    site.write("key", format!("{KEY}\n"));
    site.set("LEARN_PSEUDONYM_KEY_FILE", "key");
    let server = site.serve();
    site.run(&["reporters", "trust", "ann@example.org"]);
    report(&site, "Ann+shop@example.org", 1);
    report(&site, "bob@example.org", 2);
    let operator = Visitor::sign_in(&site, &server.console(), &[]);
    eventually("her standing", || operator.get("/reporters?q=ann@example.org").1.contains(">trusted<").then_some(()));
    assert_eq!(operator.post("/reporters", "ignore=bob@example.org").0, 303);
    assert_eq!(site.summary(&["reporters", "undo", "ann@example.org"]), "siftline: 1 lessons undone\n");
    assert_eq!(site.summary(&["erase", "bob@example.org"]), "siftline: erased, and 1 lessons undone\n");
    assert!(site.run(&["model", "status"]).contains("\nspam 0\n"));
    for topic in ["lessons", "state.train", "reporters", "trail"] {
        let records = site.consume(topic, "%k %s", 1);
        assert!(records.contains("@pseudonym.invalid") && !records.contains("@example.org"), "{topic}");
    }
}

#[test]
fn earlier_reports_move_to_the_pseudonyms_and_another_key_is_named() {
    let mut site = Site::embedded();
    site.run(&["reporters", "trust", "ann@example.org"]);
    (1..=2).for_each(|number| report(&site, "ann@example.org", number));
    site.set("LEARN_PSEUDONYM_KEY", "short");
    site.refuse(&["reporters"], "learn.pseudonym_key must have at least 16 characters");
    site.set("LEARN_PSEUDONYM_KEY", KEY);
    site.write("other", message(3, "a third message, with other words in it"));
    site.run(&["report", "spam", "--user", "ann@example.org", "other"]);
    let [(name, standing, 3)] = &reports(&site)[..] else { panic!("{:?}", reports(&site)) };
    assert!(name.ends_with("@pseudonym.invalid") && standing == "trusted");
    site.run(&["backup", "backup"]);
    let backup = text(&std::fs::read(site.path("backup")).unwrap());
    // Each value starts with its table's name, and only her own model's may name her.
    let before_each = Vec::from_iter(backup.match_indices("ann@example.org").map(|(at, _)| &backup[..at]));
    assert!(!before_each.is_empty());
    assert!(before_each.iter().all(|start| start.rfind("personal-0")
        > ["state.train-0", "reporters-0", "trail-0"].map(|table| start.rfind(table)).into_iter().max().unwrap()));

    site.set("LEARN_PSEUDONYM_KEY", "another key of no worth");
    site.refuse(&["reporters", "undo", "ann@example.org"], "under the pseudonyms of another learn.pseudonym_key");
    site.set("LEARN_PSEUDONYM_KEY", KEY);
    assert_eq!(site.summary(&["reporters", "undo", "ann@example.org"]), "siftline: 3 lessons undone\n");
    assert_eq!(site.run(&["campaigns", "--json"]), "");
}
