use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use crate::harness::{Client, GTUBE, Service, Sink, Site, TIMEOUT, Visitor, assert_reply, eventually, message, text};

const USERS: usize = 60;

fn hold_for_each_user(site: &Site, door: &Service) -> Vec<String> {
    let mut client = Client::greet(&door.door("lmtp"), "LHLO");
    for number in 0..USERS {
        assert_reply(client.send(&[&format!("<user{number}@example.org>")], message(number, GTUBE)), "250", "held");
    }
    site.await_held(USERS).iter().map(|held| held["id"].as_str().unwrap().to_owned()).collect()
}

fn release(ids: &[String]) -> Vec<&str> {
    ["quarantine", "release"].into_iter().chain(ids.iter().map(String::as_str)).collect()
}

fn holding_farm() -> (Site, Sink) {
    let mut site = Site::kafka();
    let sink = Sink::start();
    site.configure("actions.spam = 'quarantine'\npolicy.domains = ['example.org']\nconsole.digest = false");
    site.set("DOORS_NEXT_HOP", &sink.address);
    (site, sink)
}

#[test]
fn any_console_shows_all_the_mail_while_workers_come_and_go() {
    let (site, sink) = holding_farm();
    let workers = site.workers(&["ingest", "tokenize", "classify"]);
    let mut consoles = site.workers(&["console"; 3]);
    let ids = hold_for_each_user(&site, &workers[0]);
    let operator = Visitor::sign_in(&site, &consoles[0].console(), &[]);
    let await_whole_page = || {
        let page = || operator.get("/quarantine").1;
        eventually("the whole list", || {
            Some(page()).filter(|page| page.contains("1–50 of 60") && !page.contains("incomplete"))
        })
    };
    eventually("each console to answer", || {
        await_whole_page();
        consoles.iter().all(|console| console.handled("answer") > 0).then_some(())
    });
    let first = await_whole_page();
    let older = first.rsplit_once("href=\"/quarantine?").unwrap().1.split('"').next().unwrap().replace("&amp;", "&");
    let second = operator.get(&format!("/quarantine?{older}")).1;
    let is_on = |page: &str, id| page.contains(&format!("value=\"{id} "));
    assert!(second.contains("51–60 of 60") && ids.iter().all(|id| is_on(&first, id) != is_on(&second, id)));

    drop(consoles.pop());
    assert!(operator.get("/quarantine").1.contains("This page is incomplete"));
    await_whole_page();
    consoles.extend(site.workers(&["console"]));
    await_whole_page();
    assert!(operator.get("/search?q=user7@example.org").1.contains("user7@example.org</dd>"));

    site.run(&["preferences", "set", "example.org", "digest=yes"]);
    site.run(&["quarantine", "digest"]);
    let readers = |count| BTreeSet::from_iter(sink.take(count).iter().flat_map(|one| one.recipients()));
    assert_eq!(readers(USERS).len(), USERS);
    assert_eq!(site.run(&release(&ids)).matches("released").count(), USERS);
    assert_eq!((sink.all().len(), readers(USERS).len()), (USERS, USERS));
    site.await_held(0);
    assert_eq!(site.consume("held", "%S", 2 * USERS).lines().filter(|size| *size == "-1").count(), USERS);
}

#[test]
fn no_held_mail_is_lost_when_a_console_is_killed_and_another_is_added_under_load() {
    let (site, sink) = holding_farm();
    let workers = site.workers(&["ingest", "tokenize", "classify"]);
    let mut consoles = site.workers(&["console"; 3]);
    let door = workers[0].door("lmtp");
    let sent = AtomicUsize::new(0);
    let is_over = AtomicBool::new(false);
    let await_more_mail = || {
        let before = sent.load(Ordering::Relaxed);
        eventually("more mail", || (sent.load(Ordering::Relaxed) >= before + 50).then_some(()));
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut client = Client::greet(&door, "LHLO");
            let started = Instant::now();
            while !is_over.load(Ordering::Relaxed) && started.elapsed() < TIMEOUT {
                let number = sent.fetch_add(1, Ordering::Relaxed);
                let recipient = format!("<user{}@example.org>", number % USERS);
                assert_reply(client.send(&[&recipient], message(number, GTUBE)), "250", "held");
            }
        });
        await_more_mail();
        drop(consoles.pop());
        await_more_mail();
        consoles.extend(site.workers(&["console"]));
        await_more_mail();
        is_over.store(true, Ordering::Relaxed);
    });

    let sent = sent.into_inner();
    let operator = Visitor::sign_in(&site, &consoles[0].console(), &[]);
    let page = || operator.get("/quarantine").1.replace(',', "");
    eventually("the whole list", || {
        Some(page()).filter(|page| page.contains(&format!("1–50 of {sent}")) && !page.contains("incomplete"))
    });
    let ids = Vec::from_iter(site.await_held(sent).iter().map(|held| held["id"].as_str().unwrap().to_owned()));
    site.run(&release(&ids));
    assert_eq!(sink.all().len(), sent);
}

/// A next hop that never answers DATA. The number is how often it has been sent that.
fn hanging_next_hop() -> (String, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let count = Arc::<AtomicUsize>::default();
    let shared = count.clone();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let count = shared.clone();
            std::thread::spawn(move || {
                stream.write_all(b"220 slow\r\n")?;
                for line in BufReader::new(stream.try_clone()?).lines() {
                    match &*line? {
                        "DATA" => _ = count.fetch_add(1, Ordering::Relaxed),
                        _ => stream.write_all(b"250 OK\r\n")?,
                    }
                }
                std::io::Result::Ok(())
            });
        }
    });
    (address, count)
}

#[test]
fn a_next_hop_that_hangs_is_waited_for_once_and_all_stays_held() {
    let mut site = Site::embedded();
    site.configure("actions.spam = 'quarantine'\ndoors.next_hop_timeout = '3s'");
    let server = site.serve();
    let ids = hold_for_each_user(&site, &server);
    let (address, attempts) = hanging_next_hop();
    site.set("DOORS_NEXT_HOP", &address);
    let failure = text(&site.command(&release(&ids)).output().unwrap().stderr);
    assert_eq!(failure.matches("did not answer in time").count(), USERS, "{failure}");
    assert!((1..=16).contains(&attempts.load(Ordering::Relaxed)));

    let sink = Sink::start();
    site.set("DOORS_NEXT_HOP", &sink.address);
    site.run(&release(&ids));
    assert_eq!(sink.all().len(), USERS);
}

#[test]
fn mail_that_is_released_as_ham_is_learnt_even_if_no_learner_answers_before_its_verdict_expires() {
    let mut site = Site::kafka();
    let sink = Sink::start();
    site.configure("actions.spam = 'quarantine'");
    site.set("DOORS_NEXT_HOP", &sink.address);
    let workers = site.workers(&["ingest", "tokenize", "classify", "console"]);
    Client::greet(&workers[0].door("lmtp"), "LHLO").send(&["<ann@example.org>"], message(1, GTUBE));
    site.run(&["quarantine", "release", "--ham", site.await_held(1)[0]["id"].as_str().unwrap()]);
    site.expire("features");
    let _learner = site.workers(&["learn"]);
    eventually("her report", || site.run(&["reporters"]).contains("ann@example.org").then_some(()));
}
