use std::collections::HashSet;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::harness::{HAM_WORDS, Site, eventually, message};

const STAGES: [&str; 4] = ["tokenize", "classify", "learn", "stats"];
const BATCH: usize = 20;

fn highest_partition(site: &Site, topic: &str) -> u32 {
    site.consume(topic, "%p", 1).lines().map(|line| line.parse().unwrap()).max().unwrap()
}

#[test]
fn partitions_are_added_under_load_and_kills_and_each_message_is_counted_once() {
    let site = Site::kafka();
    site.refuse(&["topics", "grow", "6"], "has 4 partitions, and can grow only to a multiple of that, such as 8");
    let mut workers = site.workers(&STAGES);
    (0..BATCH).for_each(|number| site.write(&format!("mail/{number}"), message(number, HAM_WORDS)));
    let submit = || site.json(&["submit", "--rcpt=ann@example.org", "--time=2026-12-01T00:00:00Z", "mail"]);
    let early = submit();
    let is_ending = AtomicBool::new(false);
    let sent = std::thread::scope(|scope| {
        let sender = scope
            .spawn(|| (0..).take_while(|_| !is_ending.load(Ordering::Relaxed)).map(|_| submit().len()).sum::<usize>());
        let grown = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            // It is cut off as soon as it has named its first topic.
            let mut grow = site.command(&["topics", "grow", "12"]).stdout(Stdio::piped()).spawn().unwrap();
            std::io::Read::read_exact(grow.stdout.as_mut().unwrap(), &mut [0]).unwrap();
            grow.kill().unwrap();
            grow.wait().unwrap();
            workers.truncate(2);
            workers.extend(site.workers(&STAGES[2..]));
            site.run(&["topics", "grow", "12"]);
            workers.drain(..2).for_each(drop);
            workers.extend(site.workers(&STAGES[..2]));
            for topic in ["mail", "features", "state.judge"] {
                eventually(topic, || (highest_partition(&site, topic) >= 4).then_some(()));
            }
        }));
        is_ending.store(true, Ordering::Relaxed);
        grown.unwrap();
        sender.join().unwrap()
    });
    assert_eq!([site.run(&["topics", "grow", "12"]), site.run(&["topics", "check"])], ["", ""]);

    // A retry of an early message, and a report of it, now go to another partition than it did.
    for id in early.iter().take(6).map(|verdict| verdict["id"].as_str().unwrap()) {
        let headers = [&format!("id={id}"), "rcpt=ann@example.org", "time=2026-12-01T00:00:00Z"];
        site.run(&["report", "ham", "--user", "ann@example.org", id]);
        site.produce("mail", &message(0, HAM_WORDS), &headers);
        eventually("its second verdict", || (site.consume("verdicts", "%k", 1).matches(id).count() > 1).then_some(()));
    }
    site.refuse(&["report", "ham", "--user", "ann@example.org", "unknown"], "no message with this id");
    // The markers that end transactions take offsets. One that a dead learner left open would hold up verdicts.
    let places = site.consume("features", "%p %o", 1);
    let places: HashSet<_> = places.lines().map(|line| line.split_once(' ').unwrap()).collect();
    for (partition, offset) in places.iter().filter(|(_, offset)| *offset != "0") {
        assert!(
            places.contains(&(partition, &(offset.parse::<u64>().unwrap() - 1).to_string())),
            "{partition} {offset}"
        );
    }
    eventually("no lag", || (site.json(&["status"])[0]["stages"]["stats"]["lag"] == 0).then_some(()));
    site.await_stats("--daily", &format!("example.org:20261201:{}:0:0\n", BATCH + sent));
    assert_eq!(site.run(&["dead"]), "");
}
