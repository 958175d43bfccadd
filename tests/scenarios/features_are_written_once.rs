//! A report by id finds its message on `features`, where the learner has only noted it.

use crate::harness::{SPAM_WORDS, Site, eventually, message};

const NOTE_BYTES: usize = 21;

fn site() -> Site {
    let mut site = Site::kafka_without_topics();
    site.set("KAFKA_PARTITIONS", "1");
    site
}

/// Returns the id of each of three messages.
fn submit(site: &Site, first: usize) -> Vec<String> {
    (0..3).for_each(|number| site.write(&format!("mail/{number}"), message(first + number, SPAM_WORDS)));
    let verdicts = site.json(&["submit", "--rcpt", "ann@example.org", "mail"]);
    verdicts.iter().map(|verdict| verdict["id"].as_str().unwrap().to_owned()).collect()
}

fn assert_can_be_reported(site: &Site, id: &str) {
    site.run(&["report", "spam", "--user", "ann@example.org", id]);
}

/// The size of what the learner keeps of a message.
fn kept_bytes(site: &Site, id: &str) -> usize {
    let size = |line: &str| line.strip_prefix(&format!("/{id} "))?.parse().ok();
    eventually("the learner's record", || site.consume("state.judge", "%k %S", 1).lines().find_map(size))
}

/// As a mirror does it: the same keys, values and times. The first record goes twice, so the offsets differ.
fn copy(topic: &str, from: &Site, to: &Site) {
    let records = from.records(&[topic]);
    to.append(records[..1].iter().chain(&records).map(|record| (topic, record)));
}

#[test]
fn a_report_finds_its_message_in_the_topic_and_in_a_copy_with_other_offsets() {
    let [site, mirror] = [site(), site()];
    site.run(&["topics", "create"]);
    let workers = site.workers(&["tokenize", "classify", "learn"]);
    let ids = submit(&site, 0);
    assert!(ids.iter().all(|id| kept_bytes(&site, id) == NOTE_BYTES));
    mirror.run(&["topics", "create"]);
    copy("features", &site, &mirror);
    copy("state.judge", &site, &mirror);
    assert_can_be_reported(&site, &ids[0]);
    site.refuse(&["report", "spam", "--user", "bob@example.org", &ids[0]], "not a recipient");
    drop(workers);

    let _learner = mirror.workers(&["learn"]);
    assert_can_be_reported(&mirror, &ids[1]);
}

#[test]
fn the_learner_does_not_start_until_the_topic_is_kept_long_enough() {
    let mut site = site();
    site.set("RETENTION_REPORTS", "1day");
    site.run(&["topics", "create"]);
    site.set("RETENTION_REPORTS", "14days");
    let _judges = site.workers(&["tokenize", "classify"]);
    let mut learner = site.spawn(&["worker", "learn"]);
    assert!(!eventually("an exit", || learner.exited()).success());
    assert!(learner.log().contains("reports would be lost: run `siftline topics update --apply`"), "{}", learner.log());

    site.run(&["topics", "update", "--apply"]);
    let _learner = site.workers(&["learn"]);
    let later = submit(&site, 3).remove(0);
    assert_eq!(kept_bytes(&site, &later), NOTE_BYTES);
    assert_can_be_reported(&site, &later);
}

#[test]
fn features_have_as_many_bits_as_the_classifiers_model_needs() {
    // Only the learner is told of the size, as was enough when features had every bit.
    for (size, bits) in [("8 MiB", 24), ("128 MiB", 25)] {
        let mut site = Site::kafka();
        let judges = site.workers(&["tokenize", "classify"]);
        site.set("MODEL_SIZE", size);
        let _learner = site.workers(&["learn"]);
        site.train_a_little();
        eventually("the tokenizer to hear", || judges[0].log().contains(&format!("with {bits} bits")).then_some(()));
        let on_kafka = site.json(&["submit", "spam/0"]).remove(0);
        assert_eq!(on_kafka["score"], site.json(&["check", "spam/0"])[0]["score"]);
    }
}
