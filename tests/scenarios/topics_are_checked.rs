use crate::harness::{Site, eventually, text};

#[test]
fn missing_topics_and_wrong_settings_are_named() {
    let mut site = Site::kafka_without_topics();
    for command in [&["submit", "x"][..], &["worker", "tokenize"], &["stats", "--daily"], &["check", "x"]] {
        site.refuse(command, "does not exist: run `siftline topics create`");
    }
    assert_eq!(site.refuse(&["topics", "check"], "mail: does not exist").lines().count(), 43);

    assert_eq!(site.run(&["topics", "create"]).lines().count(), 43);
    assert_eq!(site.run(&["topics", "create"]), "");
    assert_eq!(site.run(&["topics", "check"]), "");

    site.set("RETENTION_MAIL", "2h");
    let faults = site.refuse(&["topics", "check"], "mail: retention.ms is 86400000, and should be 7200000");
    assert_eq!(faults.lines().count(), 3);

    let changes = site.run(&["topics", "update"]);
    assert!(changes.contains("mail: retention.ms from 86400000 to 7200000 (deletes data)\n"), "{changes}");
    assert_eq!(site.refuse(&["topics", "update", "--apply"], "nothing was changed"), changes);
    assert_eq!(site.run(&["topics", "update", "--apply", "--delete-data"]), changes);
    // The second also shows that each topic has kept its other settings.
    assert_eq!([site.run(&["topics", "update"]), site.run(&["topics", "check"])], ["", ""]);
}

#[test]
fn on_one_broker_held_mail_is_flushed_and_reports_outlast_a_weekend() {
    let site = Site::kafka();
    site.set_topic("held", &[("flush.messages", "1000")]);
    site.set_topic("feedback", &[("retention.ms", "86400000")]);
    let expected = ["held: flush.messages from 1000 to 1\n", "feedback: retention.ms from 86400000 to 1209600000\n"];
    eventually("the changes", || {
        let changes = site.run(&["topics", "update"]);
        expected.iter().all(|change| changes.contains(change)).then_some(())
    });
}

#[test]
fn settings_that_lose_records_are_named_by_the_check_and_by_a_worker_and_are_mended() {
    let site = Site::kafka();
    let unsafe_settings =
        [("retention.bytes", "1000000"), ("unclean.leader.election.enable", "true"), ("max.message.bytes", "5000")];
    site.set_topic("verdicts", &unsafe_settings);
    let faults = eventually("the faults", || {
        Some(text(&site.command(&["topics", "check"]).output().unwrap().stdout)).filter(|text| !text.is_empty())
    });
    let log = site.workers(&["tokenize"])[0].log();
    for (key, value) in unsafe_settings {
        let fault = format!("verdicts: {key} is {value}, and should be");
        assert!(faults.contains(&fault) && log.contains(&fault), "{faults} {log}");
    }
    site.run(&["topics", "update", "--apply"]);
    assert_eq!([site.run(&["topics", "update"]), site.run(&["topics", "check"])], ["", ""]);
}
