//! A mirror, a lost tail and a topic that is made again all give an offset to another record.

use rdkafka::Message;
use rdkafka::message::OwnedMessage;
use siftline_records::Topic;

use crate::harness::{HAM_WORDS, Site, eventually, message, record};

const STAGES: [&str; 4] = ["tokenize", "classify", "learn", "stats"];
const COUNTING: [&str; 8] = [
    "state.count",
    "outcomes",
    "state.assess",
    "tallies",
    "state.total",
    "stats.daily",
    "stats.monthly",
    "stats.quality",
];

fn submit(site: &Site, count: usize) {
    site.write("mail", message(1, HAM_WORDS));
    site.run(&[vec!["submit", "--time=2026-12-01T08:30:00Z"], vec!["mail"; count]].concat());
}

#[track_caller]
fn await_exactly(site: &Site, count: usize) {
    eventually("no lag", || {
        let stages = site.json(&["status"]).remove(0)["stages"].take();
        ["tokenize", "classify", "stats"].iter().all(|stage| stages[stage]["lag"] == 0).then_some(())
    });
    site.await_stats("--daily", &format!("example.org:20261201:{count}:0:0\n"));
    site.await_stats("--monthly", &format!("example.org:202612:{count}:0:0\n"));
    // With no model, all of it is unsure.
    site.await_output(&["stats", "--daily", "--quality"], &format!("example.org:20261201:0:0:{count}:0:0\n"));
}

fn copy(records: &[OwnedMessage], from: &Site, to: &Site) {
    to.append(records.iter().map(|record| (&record.topic()[from.prefix.len()..], record)));
}

fn all_topics() -> Vec<String> {
    Topic::ALL.iter().map(Topic::to_string).collect()
}

#[test]
fn a_copy_of_every_topic_goes_on_with_nothing_counted_or_learnt_twice() {
    let [site, mirror] = [Site::kafka(), Site::kafka()];
    let workers = site.workers(&STAGES);
    // These have no id, and are alike to the millisecond.
    let twin = record("", message(2, HAM_WORDS).as_bytes(), &[("time", "2026-12-01T08:30:00Z")], 0);
    let padding = record("", b"Subject: to be deleted\n\n", &[("auth-user", "ann")], 0);
    site.append([("mail", &twin); 40]);
    (0..3).for_each(|_| submit(&site, 20));
    for label in ["--spam", "--ham", "--spam"] {
        site.run(&["train", label, "mail"]);
    }
    await_exactly(&site, 100);
    workers.into_iter().for_each(|worker| worker.terminate());

    mirror.append([("mail", &padding); 7]);
    mirror.expire("mail");
    let topics = all_topics();
    copy(&site.records(&topics.iter().map(String::as_str).collect::<Vec<_>>()), &site, &mirror);
    let _workers = mirror.workers(&STAGES);
    submit(&mirror, 5);
    await_exactly(&mirror, 105);
    mirror.run(&["train", "--forget", "mail"]);
    assert!(mirror.run(&["model", "status"]).starts_with("revision 4\nham 0\nspam 0\n"));
    assert_eq!(
        mirror.output(&["stats", "verify"]),
        ("".into(), "siftline: no difference in 1 totals, of 1 days\n".into())
    );
}

#[test]
fn whatever_the_topics_after_verdicts_lose_of_their_ends_is_counted_again() {
    let site = Site::kafka();
    let workers = site.workers(&["tokenize", "classify", "stats"]);
    for batch in 1..=4 {
        submit(&site, 25);
        site.await_output(
            &["stats", "--monthly", "--quality"],
            &format!("example.org:202612:0:0:{}:0:0\n", 25 * batch),
        );
    }
    drop(workers);
    let records = site.records(&[&COUNTING[..], &["verdicts"]].concat());
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..3 {
        let mirror = Site::kafka();
        let partitions =
            records.chunk_by(|one, next| (one.topic(), one.partition()) == (next.topic(), next.partition()));
        let kept = partitions.flat_map(|own| {
            let is_whole = own[0].topic().ends_with("verdicts") || rng.u8(..3) == 0;
            &own[..if is_whole { own.len() } else { rng.usize(..own.len()) }]
        });
        copy(&kept.cloned().collect::<Vec<_>>(), &site, &mirror);
        let _stats = mirror.workers(&["stats"]);
        await_exactly(&mirror, 100);
    }
}

#[test]
fn a_rewind_counts_the_mail_whose_offsets_were_copied_and_whose_results_were_not() {
    let site = Site::kafka();
    let workers = site.workers(&["tokenize", "classify"]);
    submit(&site, 20);
    eventually("its offsets", || (site.json(&["status"])[0]["stages"]["tokenize"]["lag"] == 0).then_some(()));
    site.refuse(&["topics", "rewind"], "a tokenize worker is running");
    workers.into_iter().for_each(|worker| worker.terminate());
    // Half of the mail now has no features, and none has a verdict, though both groups are past it all.
    site.expire("features");
    let workers = site.workers(&["tokenize", "classify"]);
    submit(&site, 20);
    workers.into_iter().for_each(|worker| worker.terminate());
    site.make_again(&["verdicts"]);

    let rewound = site.run(&["topics", "rewind"]);
    assert_eq!(rewound, "tokenize will read 40 records again\nclassify will read 20 records again\n");
    let _workers = site.workers(&["tokenize", "classify", "stats"]);
    await_exactly(&site, 40);
    let expired = site.json(&["status"]).remove(0)["expired"].take();
    assert!(expired["tokenize"].is_null() && expired["classify"].is_null(), "{expired}");
}

#[test]
fn topics_are_made_again_under_running_workers_and_under_their_caches() {
    let site = Site::kafka();
    let workers = site.workers(&["tokenize", "classify", "stats"]);
    submit(&site, 20);
    await_exactly(&site, 20);
    site.make_again(&["mail", "features", "verdicts", "tallies", "stats.monthly"]);
    submit(&site, 60);
    await_exactly(&site, 80);

    workers.into_iter().for_each(|worker| worker.terminate());
    site.make_again(&["verdicts", "state.count"]);
    site.refuse(&["stats", "verify"], "there is nothing to compare");
    let workers = site.workers(&["tokenize", "classify", "stats"]);
    submit(&site, 10);
    await_exactly(&site, 90);

    workers.into_iter().for_each(|worker| worker.terminate());
    site.make_again(&all_topics().iter().map(String::as_str).collect::<Vec<_>>());
    // So that the caches' offsets are within the new topics.
    let junk = record("key", b"junk", &[], 0);
    site.append(["state.count", "state.total"].into_iter().flat_map(|topic| [(topic, &junk); 100]));
    let _workers = site.workers(&["tokenize", "classify", "stats"]);
    submit(&site, 1);
    await_exactly(&site, 1);
}

#[test]
fn a_difference_between_the_verdicts_and_the_totals_is_shown() {
    let site = Site::kafka();
    let _judges = site.workers(&["tokenize", "classify"]);
    let stats = site.workers(&["stats"]).remove(0);
    submit(&site, 3);
    site.write("counts", "example.org:20261201:10:2:0\n");
    site.run(&["stats", "import", "counts"]);
    site.await_counts("example.org", [13, 2, 0]);
    assert_eq!(site.run(&["stats", "verify", "2026-12-01"]), "");
    stats.terminate();
    submit(&site, 1);
    site.consume("verdicts", "%k", 4);
    assert_eq!(
        site.refuse(&["stats", "verify"], "1 differences in 1 totals"),
        "example.org:20261201 published 13:2:0 recounted 14:2:0\n"
    );
    site.expire("verdicts");
    site.refuse(&["stats", "verify", "20000101"], "some of its verdicts may have expired");
}
