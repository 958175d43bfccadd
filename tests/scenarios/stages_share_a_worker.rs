use crate::harness::{Site, eventually};

#[test]
fn a_tokenizer_that_classifies_judges_each_message_once_and_leaves_it_to_be_reported() {
    let site = Site::kafka();
    let both = site.spawn(&["worker", "classify", "tokenize"]);
    let others = site.workers(&["classify", "learn", "stats"]);
    both.await_ready();
    site.await_model(site.train_a_little());
    let before = both.handled("classify");
    let verdicts = site.json(&["submit", "--time=2026-12-01T00:00:00Z", "ham", "spam"]);
    site.await_stats("--daily", "example.org:20261201:40:40:0\n");
    let id = verdicts[0]["id"].as_str().unwrap();
    site.run(&["report", "spam", "--user", verdicts[0]["recipients"][0]["address"].as_str().unwrap(), id]);

    eventually("no lag", || (site.json(&["status"])[0]["stages"]["classify"]["lag"] == 0).then_some(()));
    // The one more is the report, which a classifier only passes over.
    assert_eq!(both.handled("classify") - before + others[0].handled("classify"), 80 + 1);
    assert_eq!(site.consume("verdicts", "%k", 80).matches(id).count(), 1);
}
