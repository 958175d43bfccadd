//! Numbered mail and feedback go through three brokers while things break. `CHAOS_FAULTS` and `CHAOS_SEED` set the run.
//!
//! `make test` causes each kind of fault once. `make chaos` causes 1,000 on each of three seeds, which takes over three
//! hours. At the end, every accepted message must have a verdict, the counts must equal a tally of the mail and reports
//! that were sent, each lesson and rebuild must have been applied once, and all classifiers must have one checksum.
//! Only seed 1 has been run in full, and seed 2 to its 600th fault.

mod farm;
mod faults;
mod topics;
mod traffic;

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::AtomicBool;

use self::farm::Farm;
use self::faults::FAULTS;
use self::topics::JUNK;
use self::traffic::{Sent, Traffic};
use crate::harness::{Clamd, Kafka, Site, assert_fits_schema, eventually, free_address, json_lines};

const TRAINED: usize = 80;

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// The lines of `stats` that the mail should give, by what it was made to be. `digits` of the day make its period.
fn tally(sent: &[Sent], days: &HashMap<&str, String>, digits: usize) -> String {
    let mut counts = BTreeMap::<_, [u64; 2]>::new();
    for mail in sent {
        let day = mail.day.unwrap_or(&days[&*mail.id]);
        for recipient in
            traffic::recipients(mail.number).into_iter().chain(mail.is_disputed.then(|| traffic::contrarian(0)))
        {
            let domain = recipient.split_once('@').unwrap().1.to_owned();
            counts.entry((domain, &day[..digits])).or_default()[usize::from(traffic::label(mail.number) == "spam")] +=
                1;
        }
    }
    counts.iter().map(|((domain, period), [ok, spam])| format!("{domain}:{period}:{ok}:{spam}:0\n")).collect()
}

/// The lines of `stats --daily --quality` that the contrarians' reports should give.
fn disputes(sent: &[Sent], days: &HashMap<&str, String>) -> String {
    let mut counts = BTreeMap::<_, [u64; 2]>::new();
    for mail in sent.iter().filter(|mail| mail.is_disputed) {
        counts.entry(&days[&*mail.id]).or_default()[usize::from(traffic::label(mail.number) == "spam")] += 1;
    }
    counts
        .iter()
        .map(|(day, [missed, stopped])| format!("{}:{day}:0:0:0:{missed}:{stopped}\n", traffic::DISPUTING))
        .collect()
}

#[test]
fn every_message_is_judged_and_counted_once_and_every_lesson_is_learnt_once() {
    let count = setting("CHAOS_FAULTS", FAULTS.len());
    let seed = setting("CHAOS_SEED", 1);
    let kafka = Kafka::start(&["--cluster"]);
    let door = free_address();
    let mut site = Site::without_topics_on(&kafka.address);
    // Its topics are made while the cluster has no word of one broker.
    kafka.control("kill", &["3"]);
    eventually("the broker to be missed", || (site.broker_count() == 2).then_some(()));
    site.run(&["topics", "create"]);
    assert_eq!(site.replicas("mail"), [3; 4]);
    kafka.control("start", &[]);
    site.set("DOORS_HTTP", &door);
    site.set("DOORS_TOKEN", traffic::TOKEN);
    site.set("MODEL_SIZE", "8 MiB");
    site.set("KAFKA_PROPERTIES_GROUP_PROTOCOL", ["consumer", "classic"][seed % 2]);
    // So that a rebuild takes several transactions.
    site.set("KAFKA_PROPERTIES_QUEUE_BUFFERING_MAX_KBYTES", "1024");
    let mut clamds = [(); 2].map(|()| Clamd::new());
    clamds.iter_mut().for_each(Clamd::start);
    site.set("CLAMD_ADDRESS", &format!("{},{}", clamds[0].socket, clamds[1].tcp));
    site.set("CLAMD_TIMEOUT", "4s");
    let mut farm = Farm::start(&site, &kafka, &clamds, seed as u64);
    (0..TRAINED)
        .for_each(|number| site.write(&format!("{}/{number}", traffic::label(number)), traffic::message(number)));
    site.run(&["train", "--ham", "ham", "--spam", "spam"]);
    site.await_model(TRAINED as u64);

    let contrarians = Vec::from_iter((1..=count).map(traffic::contrarian));
    site.run(&Vec::from_iter(["reporters", "ignore"].into_iter().chain(contrarians.iter().map(String::as_str))));

    let traffic = Traffic {
        site: &site,
        door: &door,
        next: TRAINED.into(),
        contrarians: count.into(),
        ending: AtomicBool::new(false),
    };
    let sent = traffic.during(|| farm.suffer(count));
    let [reports, labels] =
        [|mail: &&Sent| mail.reported, |mail: &&Sent| mail.labelled].map(|has| sent.iter().filter(has).count());
    eprintln!("seed {seed}: {count} faults, {} messages, {reports} reports, {labels} labels", sent.len());
    assert!(reports > 0 && labels > 0 && sent.iter().any(|mail| mail.day.is_some()));

    let revision = TRAINED + reports + labels + farm.rebuilds;
    let status = eventually("every step and classifier to catch up", || {
        farm.tend();
        let status = site.json(&["status"]).remove(0);
        if topics::release_brake(&site, &status) {
            return None;
        }
        let models =
            || status["workers"].as_array().unwrap().iter().map(|one| &one["model"]).filter(|model| !model.is_null());
        let resting = models().all(|model| model["checksum"].is_string() && model["revision"] == revision);
        let drained =
            status["stages"].as_object().unwrap().iter().all(|(name, stage)| name == "console" || stage["lag"] == 0);
        (resting && drained && models().count() == farm.count("classify")).then(|| status.clone())
    });
    let model = site.run(&["model", "status"]);
    assert!(model.starts_with(&format!("revision {revision}\n")), "{model}");
    for checksum in status["workers"].as_array().unwrap().iter().filter_map(|one| one["model"]["checksum"].as_str()) {
        assert!(model.contains(checksum), "{status}");
    }
    let reporters = site.json(&["reporters"]);
    assert_eq!(reporters.iter().map(|one| one["reports"].as_u64().unwrap()).sum::<u64>(), reports as u64);

    let verdicts = json_lines(&site.consume("verdicts", "%s", sent.len()));
    let mut days = HashMap::new();
    for verdict in &verdicts {
        days.entry(verdict["id"].as_str().unwrap()).or_insert(verdict["time"].as_str().unwrap()[..10].replace('-', ""));
    }
    assert_eq!(sent.iter().filter(|mail| !days.contains_key(&*mail.id)).count(), 0, "some mail has no verdict");
    site.await_stats("--daily", &tally(&sent, &days, 8));
    site.await_stats("--monthly", &tally(&sent, &days, 6));
    site.await_output(&["stats", "--daily", "--quality"], &disputes(&sent, &days));
    assert_eq!(site.run(&["stats", "verify"]), "");
    assert!(site.json(&["dead"]).iter().all(|letter| letter["bytes"] == JUNK.len()), "{}", site.run(&["dead"]));
    for topic in ["verdicts", "stats.daily", "stats.monthly", "stats.quality"] {
        json_lines(&site.consume(topic, "%s", 1)).iter().for_each(|record| assert_fits_schema(topic, record));
    }
}
