use std::path::PathBuf;
use std::process::Command;

use serde_json::json;

use crate::harness::{
    Client, GTUBE, HAM_WORDS, Sink, Site, as_root, assert_reply, eventually, message, succeed, text, with_attachment,
};

#[test]
fn what_a_user_sent_goes_too_but_for_the_copies_that_are_held_for_other_users() {
    for mut site in [Site::embedded(), Site::kafka()] {
        let sink = Sink::start();
        site.configure("actions.spam = 'quarantine'\npolicy.domains = ['a.example']\ntrace.subjects = true");
        site.set("DOORS_NEXT_HOP", &sink.address);
        let server = site.serve();
        for (number, sender, words) in [(1, "ann", GTUBE), (2, "ann", HAM_WORDS), (3, "cy", GTUBE)] {
            let mut client = Client::greet(&server.door("smtp"), "EHLO");
            assert_reply(client.say("XFORWARD ADDR=10.0.0.1"), "250", "");
            client.begin(&format!("<{sender}@a.example>"), &["<bob@a.example>", "<friend@far.example>"]);
            assert_reply(client.finish(message(number, words)), "250", "");
        }
        site.await_held(4);
        let traces = |user| {
            site.command(&["trace", "--json", user]).output().unwrap().stdout.split(|byte| *byte == b'\n').count() - 1
        };
        eventually("the traces", || (traces("friend@far.example") == 3 && traces("bob@a.example") == 3).then_some(()));

        site.refuse(&["erase", "*@a.example"], "is not one user");
        site.run(&["erase", "ann@a.example"]);
        assert_eq!(["ann@a.example", "friend@far.example", "bob@a.example"].map(traces), [0, 1, 1]);
        let left = site.await_held(3);
        let from_ann = Vec::from_iter(left.iter().filter(|held| held["sender"] == "ann@a.example"));
        assert!(matches!(from_ann[..], [only] if only["recipient"] == "bob@a.example"), "{left:?}");
        assert!(site.run(&["quarantine", "show", from_ann[0]["id"].as_str().unwrap()]).contains(GTUBE));
    }
}

#[test]
fn feedback_that_is_replayed_does_not_undo_an_erasure() {
    let site = Site::kafka();
    let _workers = site.workers(&["tokenize", "classify", "learn", "console"]);
    site.write("mail", message(1, HAM_WORDS));
    let id = site.json(&["submit", "--rcpt", "ann@example.org,bob@example.org", "mail"]).remove(0)["id"].clone();
    // One is by id, and one has its message.
    let report = |user: &str| {
        site.produce("feedback", &json!({"id": id, "user": user, "label": "spam"}).to_string(), &[]);
        site.produce("feedback", &message(2, HAM_WORDS), &[&format!("user={user}"), "label=spam"]);
    };
    let await_reporter = |user: &str| {
        eventually("both reports", || {
            site.json(&["reporters"]).iter().any(|one| one["user"] == user && one["reports"] == 2).then_some(())
        })
    };
    report("ann@example.org");
    await_reporter("ann@example.org");
    site.run(&["erase", "ann@example.org"]);

    let reports = site.records(&["feedback"]);
    assert_eq!(reports.len(), 2);
    site.append(reports.iter().map(|report| ("feedback", report)));
    report("bob@example.org");
    await_reporter("bob@example.org");
    site.consume("users", "%k", 6);
    assert!(!site.run(&["reporters"]).contains("ann@example.org"));
    assert!(!site.run(&["explain", "--rcpt", "ann@example.org", "mail"]).contains("personal"));
}

struct SmallDisk(PathBuf);

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = as_root("umount").arg("--lazy").arg(&self.0).status();
    }
}

#[test]
fn held_mail_can_be_deleted_to_make_room_on_a_full_disk() {
    let mut site = Site::embedded();
    site.configure("actions.spam = 'quarantine'");
    let disk = SmallDisk(site.path("data"));
    std::fs::create_dir(&disk.0).unwrap();
    succeed(as_root("mount").args(["-t", "tmpfs", "-o", "size=400m,mode=0777", "tmpfs"]).arg(&disk.0));
    let free = || {
        let table = text(&succeed(Command::new("df").args(["-B1", "--output=avail"]).arg(&disk.0)).stdout);
        table.lines().last().unwrap().trim().parse::<u64>().unwrap()
    };
    let server = site.serve();
    let mut rng = fastrand::Rng::with_seed(1);
    let large = |_| {
        let noise = Vec::from_iter(std::iter::repeat_with(|| rng.u8(..)).take(5 << 20));
        Client::greet(&server.door("lmtp"), "LHLO").send(&["<ann@example.org>"], with_attachment(&noise, GTUBE))
    };
    (0..4).map(large).for_each(|reply| assert_reply(reply, "250", "held"));
    let held = site.await_held(4);
    eventually("the reserve", || disk.0.join("reserve").exists().then_some(()));
    drop(server);
    std::io::copy(&mut std::io::repeat(1), &mut std::fs::File::create(disk.0.join("filler")).unwrap()).unwrap_err();

    let ids = held.iter().skip(1).map(|held| held["id"].as_str().unwrap());
    let before = free() + disk.0.join("reserve").metadata().unwrap().len();
    site.run(&Vec::from_iter(["quarantine", "delete", "--now"].into_iter().chain(ids)));
    assert!(free() > before + (10 << 20), "{} after {before}", free());
    let _server = site.serve();
    assert!(site.run(&["quarantine", "show", site.await_held(1)[0]["id"].as_str().unwrap()]).contains(GTUBE));
}
