//! Follows docs/kafka.md, with the properties that it names.

use crate::harness::{HAM_WORDS, Kafka, Site, eventually, message, mirror_maker, repository};

const STAGES: [&str; 4] = ["tokenize", "classify", "learn", "stats"];

fn submit(site: &Site, count: usize) -> Vec<serde_json::Value> {
    site.write("mail", message(1, HAM_WORDS));
    site.json(&[vec!["submit", "--time=2026-12-01T08:30:00Z"], vec!["mail"; count]].concat())
}

#[test]
fn a_farm_goes_on_from_a_standby_cluster_with_exact_counts() {
    let [main, standby] = std::thread::scope(|scope| {
        [(); 2].map(|()| scope.spawn(|| Kafka::start(&[]))).map(|started| started.join().unwrap())
    });
    let [site, spare] = [&main, &standby].map(|kafka| {
        let mut site = Site::without_topics_on(&kafka.address);
        site.prefix = "siftline.".into();
        site.set("KAFKA_PREFIX", "siftline.");
        site
    });
    site.run(&["topics", "create"]);
    let workers = site.workers(&STAGES);
    let revision = site.train_a_little();
    let early = submit(&site, 50).remove(0);

    let shipped = std::fs::read_to_string(repository("deploy/kafka/mirror-maker.properties")).unwrap();
    let own = shipped.replace("kafka1:9092", &main.address).replace("standby1:9092", &standby.address);
    let inner_topics = ["checkpoints.topic", "heartbeats.topic", "offset-syncs.topic"];
    let inner_topics = inner_topics.into_iter().chain(["offset.storage", "status.storage", "config.storage"]);
    let one_replica: String = inner_topics.map(|topic| format!("{topic}.replication.factor = 1\n")).collect();
    site.write("mirror.properties", format!("{own}{one_replica}replication.factor = 1\n"));
    let mirror = mirror_maker(&site.path("mirror.properties"));
    let model = site.run(&["model", "status"]);
    let mut sent = 50;
    eventually("the mirror to catch up", || {
        sent += submit(&site, 10).len();
        let copied = spare.command(&["model", "status"]).output().unwrap().stdout;
        let counts = spare.command(&["stats", "--daily"]).output().unwrap().stdout;
        (copied == model.as_bytes() && !counts.is_empty()).then_some(())
    });
    // The main cluster is lost as soon as the standby has the last message, wherever the other topics have got to.
    sent += submit(&site, 100).len();
    spare.consume("mail", "%o", sent);
    drop((mirror, workers));
    main.control("kill", &[]);

    spare.run(&["topics", "update", "--apply"]);
    spare.run(&["topics", "check"]);
    spare.run(&["topics", "rewind"]);
    let _workers = spare.workers(&STAGES);
    sent += submit(&spare, 5).len();
    eventually("no lag", || {
        let stages = spare.json(&["status"]).remove(0)["stages"].take();
        STAGES.iter().all(|stage| stages[stage]["lag"] == 0).then_some(())
    });
    spare.await_counts("example.org", [sent as u64, 0, 0]);
    assert_eq!([spare.run(&["stats", "verify"]), spare.run(&["model", "status"])], [String::new(), model]);
    spare.run(&["report", "spam", "--user", "ann@example.org", early["id"].as_str().unwrap()]);
    spare.await_model(revision + 1);
}
