use rdkafka::Message;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::json;
use siftline_records::Topic;

use crate::harness::{HAM_WORDS, SPAM_WORDS, Site, TIMEOUT, eventually, message};

fn submit(site: &Site, count: usize) {
    site.write("mail", message(1, HAM_WORDS));
    let recipients = "--rcpt=ann@example.org,bob@one.example,cat@two.example,dan@three.example";
    site.run(&[vec!["submit", "--time=2026-12-01T08:30:00Z", recipients], vec!["mail"; count]].concat());
}

fn await_each_domain(site: &Site, count: usize) {
    let domains = ["example.org", "one.example", "three.example", "two.example"];
    site.await_stats("--daily", &domains.map(|domain| format!("{domain}:20261201:{count}:0:0\n")).concat());
}

#[test]
fn partitions_that_are_added_by_hand_move_no_key() {
    let site = Site::kafka();
    let server = site.serve();
    submit(&site, 10);
    await_each_domain(&site, 10);
    for topic in Topic::ALL.into_iter().filter(|topic| ![Topic::Features, Topic::Sightings].contains(topic)) {
        site.add_partitions(&topic.to_string(), 3);
    }
    submit(&site, 10);
    server.terminate();
    let _server = site.serve();
    submit(&site, 10);
    await_each_domain(&site, 30);
    site.await_model(site.train_a_little());
    assert!(
        site.summary(&["topics", "check"]).contains("tallies: has 7 partitions, and its keys stay in the first 4\n")
    );

    site.add_partitions("features", 4);
    let mut learner = site.spawn(&["worker", "learn"]);
    eventually("an exit", || learner.exited());
    assert!(learner.log().contains("state.judge: has 7 partitions, and should have 8"), "{}", learner.log());
}

#[test]
fn a_worker_that_is_given_no_partition_is_ready_in_kafka_4_s_protocol() {
    let mut site = Site::kafka();
    site.set("KAFKA_PROPERTIES_GROUP_PROTOCOL", "consumer");
    // There is one trainer, so the second has none of that step.
    let learners = [site.workers(&["learn"]), site.workers(&["learn"])];
    assert!(learners.iter().flatten().all(|learner| learner.get("/readyz").contains("ready")));
}

#[test]
fn a_worker_goes_on_with_its_own_partitions_while_it_loads_others_in_either_group_protocol() {
    for protocol in ["classic", "consumer"] {
        let mut site = Site::kafka();
        site.set("KAFKA_PROPERTIES_GROUP_PROTOCOL", protocol);
        let _judges = site.workers(&["tokenize", "classify"]);
        let mut stats = site.workers(&["stats", "stats"]);
        let mut sent = 0;
        eventually("both to have a share", || {
            submit(&site, 20);
            sent += 20;
            await_each_domain(&site, sent);
            stats.iter().all(|worker| worker.handled("count") > 0).then_some(())
        });

        // A partition cannot be loaded while a transaction is open in its state.
        let blocker: BaseProducer = site.client().set("transactional.id", site.topic("blocker")).create().unwrap();
        blocker.init_transactions(TIMEOUT).and_then(|()| blocker.begin_transaction()).unwrap();
        for state in ["state.assess", "state.count"].map(|topic| site.topic(topic)) {
            for partition in 0..4 {
                blocker.send(BaseRecord::to(&state).partition(partition).key("key").payload("value")).unwrap();
            }
        }
        blocker.flush(TIMEOUT).unwrap();
        stats.remove(0).terminate();
        eventually("the loading", || {
            ["assess", "count"].iter().all(|step| stats[0].is_waiting_for(step)).then_some(())
        });
        let before = stats[0].handled("count");
        submit(&site, 40);
        eventually("its own partitions", || (stats[0].handled("count") > before).then_some(()));
        assert!(stats[0].is_waiting_for("count"));
        blocker.abort_transaction(TIMEOUT).unwrap();
        await_each_domain(&site, sent + 40);
    }
}

#[test]
fn a_rebuild_goes_in_small_transactions_and_the_next_learner_finishes_it() {
    let mut site = Site::kafka();
    site.set("KAFKA_PROPERTIES_QUEUE_BUFFERING_MAX_KBYTES", "600");
    let learner = site.workers(&["learn"]);
    site.train_on(10, HAM_WORDS, SPAM_WORDS);
    site.run(&["model", "rebuild"]);
    let rebuilt = site.run(&["model", "status"]);
    assert!(rebuilt.starts_with("revision 21\nham 10\nspam 10\n"), "{rebuilt}");
    drop(learner);

    // A copy of the topics as they were when a third of the new model had been written.
    let state = site.records(&["state.train"]);
    let is_in_outbox = |at: &usize| state[*at].key().unwrap().starts_with(b"outbox ");
    let removals: Vec<_> = (0..state.len()).filter(is_in_outbox).filter(|at| state[*at].payload().is_none()).collect();
    let bookmarks: Vec<_> = (removals[0]..state.len()).filter(|at| state[*at].key() == Some(b"offset")).collect();
    assert!(bookmarks.len() >= 3, "{}", bookmarks.len());
    let cut = &state[..=bookmarks[0]];
    let time = cut.last().unwrap().timestamp().to_millis();
    let mut others = site.records(&["model", "lessons"]);
    others.retain(|record| record.timestamp().to_millis() <= time);
    let mirror = Site::kafka();
    mirror.append(cut.iter().chain(&others).map(|record| (&record.topic()[site.prefix.len()..], record)));
    assert_ne!(mirror.run(&["model", "status"]), rebuilt);
    let _learner = mirror.workers(&["learn"]);
    assert_eq!(mirror.run(&["model", "status"]), rebuilt);
}

#[test]
fn input_that_expires_unread_is_counted_logged_and_shown() {
    let site = Site::kafka();
    let expired = || site.json(&["status"])[0]["expired"].take();
    let _judges = site.workers(&["tokenize", "classify"]);
    let stats = site.workers(&["stats"]).remove(0);
    submit(&site, 10);
    await_each_domain(&site, 10);
    stats.terminate();
    site.expire("verdicts");
    site.expire("tallies");
    assert_eq!(expired(), json!({}));

    submit(&site, 7);
    site.consume("verdicts", "%k", 7);
    site.expire("verdicts");
    assert_eq!(expired(), json!({"count": 7}));
    let stats = site.workers(&["stats"]).remove(0);
    eventually("the count", || (stats.metric("siftline_expired_records_total{step=\"count\"}") == 7).then_some(()));
    assert!(stats.log().contains("verdicts expired before count read them"));
    submit(&site, 20);
    await_each_domain(&site, 30);
    assert_eq!(expired(), json!({"count": 7}));
    assert!(site.run(&["status"]).contains("Up to 7 records of verdicts have expired before the count step read them"));
}
