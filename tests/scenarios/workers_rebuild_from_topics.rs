use crate::harness::{Site, eventually};

#[test]
fn killed_workers_with_lost_or_damaged_disks_go_on_exactly() {
    let site = Site::kafka();
    let stages = ["classify", "learn", "stats"];
    let _tokenizer = site.workers(&["tokenize"]);
    let workers = site.workers(&stages);
    let revision = site.train_a_little();
    site.await_model(revision);
    let submit = || site.json(&["submit", "--time=2026-12-01T00:00:00Z", "ham", "spam"]);
    let first = submit();

    drop(workers);
    std::fs::remove_dir_all(site.path("data/cache/model-0")).unwrap();
    std::fs::remove_dir_all(site.path("data/cache/count-0")).unwrap();
    site.write("data/cache/train-0/CURRENT", "damaged");
    site.write("data/cache/total-0/CURRENT", "MANIFEST-999999\n");

    // Verdicts do not wait for learning or counting.
    let _classifier = site.workers(&stages[..1]);
    for (before, after) in first.iter().zip(submit()) {
        assert_eq!((&before["score"], &before["model"]), (&after["score"], &after["model"]));
    }
    let _others = site.workers(&stages[1..]);
    site.await_stats("--daily", "example.org:20261201:80:80:0\n");
    eventually("the ledger", || {
        site.summary(&["train", "--ham", "ham"]).ends_with(": 40 already known\n").then_some(())
    });
    site.run(&["train", "--forget", "ham/0"]);
    site.await_model(revision + 1);
    assert!(site.run(&["explain", "ham/0"]).contains("learnt 39 ham and 40 spam"));
}
