use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::harness::{Client, GTUBE, HAM_WORDS, Site, assert_reply, eventually, exchange, message};

fn files(site: &Site, folder: &str) -> Vec<PathBuf> {
    let mut all: Vec<_> = std::fs::read_dir(site.path(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    all.sort();
    all
}

/// Words that do not compress, and so can be looked for in the files.
fn secret(number: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(number);
    (0..50).map(|_| (0..70).map(|_| rng.alphanumeric()).chain(['\n']).collect::<String>()).collect()
}

fn holding_site() -> Site {
    let mut site = Site::embedded();
    site.set("ACTIONS_SPAM", "quarantine");
    site
}

fn hold(door: &str, recipient: &str, number: u64) {
    let mail = message(number as usize, &format!("{GTUBE}\n{}", secret(number)));
    assert_reply(Client::greet(door, "EHLO").send(&[&format!("<{recipient}>")], mail), "250", "");
}

#[test]
fn what_was_answered_before_a_kill_is_counted_once() {
    let site = Site::embedded();
    let scan = |door: &str, number: usize| {
        let mail = message(number, HAM_WORDS);
        let head =
            format!("POST /v1/scan?rcpt=ann@example.org&queue_id={number} HTTP/1.0\r\nContent-Length: {}", mail.len());
        assert!(exchange(door, format!("{head}\r\n\r\n{mail}").as_bytes()).contains("\"verdict\""));
    };
    let next = AtomicUsize::new(0);
    for _ in 0..5 {
        let server = site.serve();
        let door = server.door("http");
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..25).for_each(|_| scan(&door, next.fetch_add(1, Ordering::Relaxed))));
            }
        });
    }
    let _server = site.serve();
    site.await_counts("example.org", [500, 0, 0]);
}

#[test]
fn a_flipped_bit_in_the_log_is_named_and_salvage_brings_back_all_held_mail() {
    let site = holding_site();
    let server = site.serve();
    (0..10).for_each(|number| hold(&server.door("smtp"), "ann@example.org", number));
    drop(server);
    let log = files(&site, "data/store").into_iter().rfind(|file| file.extension().is_some_and(|own| own == "log"));
    let log = log.unwrap();
    let mut bytes = std::fs::read(&log).unwrap();
    let at = bytes.len() / 4;
    bytes[at] ^= 16;
    std::fs::write(&log, &bytes).unwrap();

    let mut server = site.spawn(&["run"]);
    assert!(!eventually("an exit", || server.exited()).success());
    assert!(server.log().contains("is damaged") && !server.log().contains("ready"), "{}", server.log());
    site.refuse(&["quarantine"], "`siftline salvage`");
    assert_eq!(site.run(&["salvage"]), "the log: 1 bits put right, and 0 damaged parts left out\n");
    let kept = files(&site, "data").into_iter().find(|path| path.to_string_lossy().contains("store.damaged-")).unwrap();
    assert!(std::fs::read(kept.join(log.file_name().unwrap())).unwrap() == bytes);
    let _server = site.serve();
    site.await_held(10);
    site.await_counts("example.org", [0, 10, 0]);
}

#[test]
fn erased_mail_is_off_the_disk_when_the_command_ends() {
    let site = holding_site();
    let is_on_disk = |number| {
        let words = secret(number)[1000..1040].replace('\n', "\r\n");
        let contents = files(&site, "data/store").into_iter().map(|file| std::fs::read(file).unwrap_or_default());
        contents.into_iter().any(|bytes| bytes.windows(words.len()).any(|own| own == words.as_bytes()))
    };
    let server = site.serve();
    hold(&server.door("smtp"), "ann@example.org", 1);
    hold(&server.door("smtp"), "cat@example.org", 2);
    server.terminate();
    let server = site.serve();
    hold(&server.door("smtp"), "ann@example.org", 3);
    assert_eq!([1, 2, 3].map(is_on_disk), [true; 3]);
    site.run(&["erase", "ann@example.org"]);
    assert_eq!([1, 2, 3].map(is_on_disk), [false, true, false]);
}

#[test]
fn salvage_counts_nothing_twice_where_part_of_the_log_is_lost() {
    let site = Site::embedded();
    let server = site.serve();
    for number in 1..=30 {
        server.post("/v1/scan?rcpt=ann@example.org", &[], message(number, HAM_WORDS).as_bytes());
        site.await_counts("example.org", [number as u64, 0, 0]);
    }
    drop(server);
    let log = files(&site, "data/store").into_iter().rfind(|file| file.extension().is_some_and(|own| own == "log"));
    let mut bytes = std::fs::read(log.as_ref().unwrap()).unwrap();
    // Only the write that counts a message has the topic's JSON in it, and that write also takes it off the queue.
    let counting = bytes.windows(7).position(|own| own == b"\"ok\":10").unwrap();
    bytes[counting..counting + 7].fill(0);
    std::fs::write(log.unwrap(), bytes).unwrap();
    assert!(site.run(&["salvage"]).contains("1 damaged parts left out"));
    site.write("mail", message(99, HAM_WORDS));
    site.run(&["submit", "mail"]);
    site.await_counts("example.org", [31, 0, 0]);
}
