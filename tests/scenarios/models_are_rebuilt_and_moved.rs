use crate::harness::{SPAM_WORDS, Site, message};

fn checksum(site: &Site) -> String {
    site.run(&["model", "status"]).split_once("checksum").unwrap().1.to_owned()
}

#[test]
fn a_rebuild_drops_a_reporter_and_changes_the_size_while_mail_flows() {
    let mut site = Site::kafka();
    let mut clean = Site::embedded();
    let mut workers = site.workers(&["tokenize", "classify", "learn"]);
    site.refuse(&["model", "rebuild"], "no lessons are kept");
    site.run(&["reporters", "trust", "eve@example.org"]);
    site.write("lie", message(99, "quince marmalade and parsnip chutney"));
    site.run(&["report", "spam", "--user", "eve@example.org", "lie"]);
    site.await_model(site.train_a_little() + 1);

    workers.pop().unwrap().terminate();
    [&mut site, &mut clean].into_iter().for_each(|site| site.set("MODEL_SIZE", "8 MiB"));
    let _learner = site.workers(&["learn"]);
    std::thread::scope(|scope| {
        let rebuild = scope.spawn(|| site.summary(&["model", "rebuild", "--without", "eve@example.org"]));
        while !rebuild.is_finished() {
            assert!(site.json(&["submit", "spam"]).iter().all(|verdict| verdict["verdict"] == "spam"));
        }
        assert!(rebuild.join().unwrap().contains("rebuilt from 80 lessons"));
    });
    site.await_model(83);
    clean.train_a_little();
    assert_eq!(checksum(&site), checksum(&clean));
    assert_eq!(
        site.json(&["submit", "lie"])[0]["score"],
        clean.json(&["check", site.path("lie").to_str().unwrap()])[0]["score"]
    );
}

#[test]
fn an_exported_model_is_imported_whole_or_not_at_all() {
    let first = Site::embedded();
    let second = Site::embedded();
    first.refuse(&["model", "export", "model"], "nothing to export");
    first.train_a_little();
    first.run(&["model", "export", "model"]);
    let mut file = std::fs::read(first.path("model")).unwrap();
    second.write("model", &file);
    second.write("short", &file[..file.len() / 2]);
    second.write("other", message(1, SPAM_WORDS));
    file[20] ^= 1;
    second.write("damaged", file);
    for (name, cause) in [("short", "it is cut short"), ("damaged", "it is damaged"), ("other", "it is not a model")] {
        second.refuse(&["model", "import", name], &format!("{name}: {cause}"));
    }
    assert!(second.run(&["check", "other"]).starts_with("unsure"));
    second.run(&["model", "import", "model"]);
    assert_eq!(checksum(&first), checksum(&second));
    assert!(second.run(&["check", "other"]).starts_with("spam"));
    assert!(second.summary(&["train", "--spam", "other"]).ends_with(": 1 learnt\n"));
}

#[test]
fn a_rebuild_starts_from_an_import_and_can_be_taken_back() {
    let first = Site::embedded();
    first.train_a_little();
    first.run(&["model", "export", "model"]);
    for site in [Site::embedded(), Site::kafka()] {
        let _server = site.serve();
        site.refuse(&["model", "revert"], "no rebuild or import");
        site.write("lesson", message(1, "quince marmalade"));
        site.run(&["model", "import", first.path("model").to_str().unwrap()]);
        site.run(&["train", "--ham", "lesson"]);
        let taught = checksum(&site);
        assert!(site.summary(&["model", "rebuild"]).contains("from 1 lessons") && checksum(&site) == taught);

        site.refuse(&["model", "rebuild", "--without-import"], "lose 40 of the model's 41 ham and 40 of its 40 spam");
        assert_eq!(checksum(&site), taught);
        site.run(&["model", "rebuild", "--without-import", "--accept-loss"]);
        assert!(site.run(&["model", "status"]).contains("ham 1\nspam 0\n"));
        site.write("later", message(2, SPAM_WORDS));
        site.run(&["train", "--spam", "later"]);
        assert!(site.summary(&["model", "revert"]).contains("with 1 later lessons"));
        assert!(site.run(&["model", "status"]).contains("ham 41\nspam 41\n"));
    }
}
