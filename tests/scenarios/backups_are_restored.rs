use std::sync::atomic::{AtomicBool, Ordering};

use crate::harness::{HAM_WORDS, Site, campaign_copy, eventually, message};

const SUBMIT: [&str; 2] = ["submit", "--time=2026-12-01T08:30:00Z"];

#[test]
fn a_backup_taken_while_mail_flows_is_of_one_moment() {
    let site = Site::embedded();
    let done = AtomicBool::new(false);
    let _server = site.serve();
    site.train_a_little();
    let submit = || drop(site.run(&[&SUBMIT[..], &["ham", "spam"]].concat()));
    submit();
    std::thread::scope(|scope| {
        scope.spawn(|| std::iter::repeat_with(submit).any(|()| done.load(Ordering::Relaxed)));
        let taken = site.command(&["backup", "backup"]).output().unwrap();
        done.store(true, Ordering::Relaxed);
        assert!(taken.status.success(), "{taken:?}");
    });
    site.refuse(&["restore", "backup"], "already has a store");
    site.run(&["restore", "backup", "--data=copy"]);
    assert_eq!(site.run(&["model", "status", "--data=copy"]), site.run(&["model", "status"]));
    let [daily, monthly] = ["--daily", "--monthly"].map(|period| site.run(&["stats", period, "--data=copy"]));
    assert_eq!(daily.replace("20261201", "202612"), monthly);
    assert!(daily.split(':').nth(3).unwrap().parse::<u64>().unwrap() >= 40);

    let whole = std::fs::read(site.path("backup")).unwrap();
    site.write("cut", &whole[..whole.len() - 1]);
    site.refuse(&["restore", "cut", "--data=other"], "it is cut short");
    site.refuse(&["restore", "ham/0", "--data=other"], "it is not a backup");
    site.refuse(&["backup", "none", "--data=other"], "has no store");
    assert_eq!(std::fs::read_dir(site.path("other")).unwrap().count(), 0);
}

#[test]
fn a_site_that_moves_to_kafka_goes_on_where_it_was() {
    let old = Site::embedded();
    let new = Site::kafka();
    // Keys of every length, so that each part of the partitioner's hash has its turn.
    let users: Vec<_> = (1..=12).map(|length| format!("{0}@{0}.example", "a".repeat(length))).collect();
    for site in [&old, &new] {
        site.write("mail", campaign_copy(1));
        site.write("known", message(0, HAM_WORDS));
    }
    old.train_a_little();
    let submit = |site: &Site, user: &str| site.json(&[&SUBMIT[..], &["--rcpt", user, "mail"]].concat()).remove(0);
    let ids: Vec<_> = users.iter().map(|user| submit(&old, user)["id"].as_str().unwrap().to_owned()).collect();
    let report = |site: &Site, at: usize| site.summary(&["report", "spam", "--user", &users[at], &ids[at]]);
    (0..users.len()).for_each(|at| drop(report(&old, at)));
    old.run(&["backup", &new.path("backup").display().to_string()]);

    new.run(&["restore", "backup"]);
    new.refuse(&["restore", "backup"], "has been used");
    for command in
        [&["model", "status"][..], &["stats", "--daily"], &["stats", "--monthly"], &["reporters"], &["campaigns"]]
    {
        assert_eq!(new.run(command), old.run(command));
    }
    let _workers = new.workers(&["tokenize", "classify", "learn", "stats"]);
    assert!(new.summary(&["train", "--ham", "known"]).ends_with("1 already known\n"));
    for (at, user) in users.iter().enumerate() {
        assert!(report(&new, at).ends_with("1 already known\n"));
        assert_eq!(submit(&new, user)["recipients"], submit(&old, user)["recipients"]);
    }
    new.await_stats("--daily", &old.run(&["stats", "--daily"]));
    [&old, &new].iter().for_each(|site| drop(site.run(&["train", "--spam", "mail"])));
    eventually("the same model", || (new.run(&["model", "status"]) == old.run(&["model", "status"])).then_some(()));
    eventually("the same recalls", || {
        (new.run(&["recalls"]).lines().count() == old.run(&["recalls"]).lines().count()).then_some(())
    });
}
