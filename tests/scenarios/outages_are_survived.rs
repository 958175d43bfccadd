use std::path::PathBuf;

use crate::harness::{HAM_WORDS, Kafka, Site, as_root, campaign_copy, eventually, message, succeed};

const SUBMIT: [&str; 3] = ["submit", "--time=2026-12-01T08:30:00Z", "mail"];

/// A small file system at the site's data folder.
struct Disk(PathBuf);

impl Disk {
    fn mount(site: &Site) -> Self {
        std::fs::create_dir(site.path("data")).unwrap();
        succeed(as_root("mount").args(["-t", "tmpfs", "-o", "size=16m,mode=777", "tmpfs"]).arg(site.path("data")));
        Self(site.path("data"))
    }

    fn fill(&self) {
        assert!(std::fs::write(self.0.join("filler"), vec![1; 17 << 20]).is_err());
    }

    fn free(&self) {
        std::fs::remove_file(self.0.join("filler")).unwrap();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = as_root("umount").arg("--lazy").arg(&self.0).status();
    }
}

#[test]
fn a_worker_with_a_full_disk_says_so_and_no_count_is_lost() {
    let site = Site::kafka();
    let disk = Disk::mount(&site);
    let _others = site.workers(&["tokenize", "classify"]);
    let mut stats = site.workers(&["stats"]);
    site.write("mail", message(1, HAM_WORDS));
    site.run(&SUBMIT);
    disk.fill();
    site.run(&SUBMIT);
    site.await_stats("--daily", "example.org:20261201:2:0:0\n");
    stats.remove(0).terminate();

    site.run(&SUBMIT);
    let mut refused = site.spawn(&["worker", "learn"]);
    assert!(!eventually("an exit", || refused.exited()).success());
    assert!(refused.log().contains("No space left on device"));
    disk.free();
    let _stats = site.workers(&["stats"]);
    site.await_stats("--daily", "example.org:20261201:3:0:0\n");
}

#[test]
fn an_embedded_server_with_a_full_disk_stops_and_keeps_what_it_had() {
    let site = Site::embedded();
    let disk = Disk::mount(&site);
    let mut server = site.serve();
    site.train_a_little();
    let model = site.run(&["model", "status"]);
    site.write("mail", message(1, HAM_WORDS));
    disk.fill();
    let accepted = (0..1000).take_while(|_| site.command(&SUBMIT).output().unwrap().status.success()).count();
    assert!(!eventually("an exit", || server.exited()).success());
    assert!(server.log().contains("No space left on device"));

    disk.free();
    site.run(&SUBMIT);
    // The one that failed may have been counted, though the disk was too full to say so.
    let counted: usize = site.run(&["stats", "--daily"]).split(':').nth(2).unwrap().parse().unwrap();
    assert!((accepted + 1..=accepted + 2).contains(&counted), "{accepted} {counted}");
    assert_eq!(site.run(&["model", "status"]), model);
}

#[test]
fn workers_stop_on_sigterm_while_the_broker_is_down_and_lose_nothing() {
    let kafka = Kafka::start(&[]);
    let site = Site::on(&kafka.address);
    let stages = ["ingest", "tokenize", "classify", "learn", "stats"];
    let workers = site.workers(&stages);
    site.write("mail", message(1, HAM_WORDS));
    site.run(&SUBMIT);
    kafka.control("kill", &[]);
    workers.iter().for_each(|worker| worker.signal("TERM"));
    workers.into_iter().for_each(|worker| worker.terminate());

    kafka.control("start", &[]);
    let _workers = site.workers(&stages);
    site.run(&SUBMIT);
    site.await_stats("--daily", "example.org:20261201:2:0:0\n");
}

#[test]
fn a_replica_older_than_its_topic_is_read_afresh() {
    let site = Site::kafka();
    let _others = site.workers(&["tokenize", "learn"]);
    let mut classifier = site.workers(&["classify"]);
    site.write("mail", campaign_copy(1));
    let is_caught = || site.run(&["submit", "--json", "mail"]).contains("\"campaign\"");
    site.run(&["train", "--spam", "mail"]);
    eventually("the campaign", || is_caught().then_some(()));
    classifier.remove(0).terminate();

    // The campaign is deleted, and the record of that is gone before the replica comes back.
    site.run(&["train", "--forget", "mail"]);
    site.expire("campaigns");
    let classifier = site.workers(&["classify"]);
    assert!(!is_caught());
    assert!(classifier[0].log().contains("reading campaigns-0 afresh"));
}

#[test]
fn late_mail_is_counted_on_the_day_and_in_the_month_that_it_arrived() {
    let site = Site::kafka();
    site.write("mail", message(1, HAM_WORDS));
    let _workers = site.workers(&["tokenize", "classify"]);
    for (times, daily, monthly) in [
        (["2026-01-01T00:00:00Z", "2025-12-31T23:59:59Z"], &["20251231:1", "20260101:1"][..], ["202512:1", "202601:1"]),
        (
            ["2026-01-01T00:59:59+01:00", "2025-12-30T23:59:59Z"],
            &["20251230:1", "20251231:2", "20260101:1"],
            ["202512:3", "202601:1"],
        ),
    ] {
        times.iter().for_each(|time| drop(site.run(&["submit", "--time", time, "mail"])));
        let mut stats = site.workers(&["stats"]);
        for (period, lines) in [("--daily", daily), ("--monthly", &monthly)] {
            site.await_stats(period, &lines.iter().map(|line| format!("example.org:{line}:0:0\n")).collect::<String>());
        }
        stats.remove(0).terminate();
    }
}
