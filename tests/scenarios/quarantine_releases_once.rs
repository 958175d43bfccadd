use serde_json::Value;

use crate::harness::{
    Clamd, Client, GTUBE, HAM_WORDS, Postfix, SPAM_WORDS, Sink, Site, Visitor, assert_reply, eventually, link_in,
    message, text, with_attachment,
};

fn item(held: &Value) -> String {
    format!("item={}+{}", held["id"].as_str().unwrap(), held["recipient"].as_str().unwrap())
}

fn with_sink(mut site: Site, settings: &str) -> (Site, Sink) {
    let sink = Sink::start();
    site.configure(settings);
    site.set("DOORS_NEXT_HOP", &sink.address);
    (site, sink)
}

#[test]
fn two_consoles_with_empty_disks_release_the_original_bytes_once() {
    let (mut site, sink) = with_sink(Site::kafka(), "actions.spam = 'quarantine'");
    let workers = site.workers(&["ingest", "tokenize", "classify"]);
    let mail = with_attachment(&[7; 1_500_000], &format!(".é {GTUBE}"));
    assert_reply(
        Client::greet(&workers[0].door("lmtp"), "LHLO")
            .send(&["<ann@example.org>"], format!("X-Spam-Flag: NO\n{mail}")),
        "250",
        "held",
    );
    drop(workers);
    site.set("DATA", "empty");
    let consoles = site.workers(&["console", "console"]);
    let held = site.await_held(1).remove(0);
    let visitors: Vec<_> =
        consoles.iter().map(|console| Visitor::sign_in(&site, &console.console(), &["ann@example.org"])).collect();
    assert!(visitors.iter().all(|ann| ann.get(&format!("/message?{}", item(&held))).1.contains("a.bin")));
    let released = std::thread::scope(|scope| {
        let clicks = [0, 1, 0, 1].map(|at| {
            let ann = &visitors[at];
            let fields = item(&held) + "&action=release";
            scope.spawn(move || ann.post("/held", &fields).1.contains("done=released"))
        });
        clicks.into_iter().map(|click| usize::from(click.join().unwrap())).sum::<usize>()
    });
    let delivered = sink.take(1);
    let expected = format!("X-Siftline-Id: {}\n{mail}", held["id"].as_str().unwrap()).replace('\n', "\r\n");
    assert!(released == 1 && delivered.len() == 1 && delivered[0].content == expected.as_bytes());
    site.await_held(0);
}

#[test]
fn dangerous_mail_is_held_by_default_and_only_an_operator_releases_a_virus() {
    let (mut site, sink) = with_sink(Site::embedded(), "console.users_release_blocked = true");
    let mut clamd = Clamd::new();
    clamd.start();
    site.set("CLAMD_ADDRESS", &clamd.socket);
    let server = site.serve();
    for mail in [with_attachment(Clamd::FILE, HAM_WORDS), with_attachment(b"text", HAM_WORDS).replace("a.bin", "a.exe")]
    {
        assert_reply(Client::greet(&server.door("lmtp"), "LHLO").send(&["<ann@example.org>"], mail), "250", "held");
    }
    let held = site.await_held(2);
    assert!(sink.take(1)[0].text().contains("blocked type of file"));
    let ann = Visitor::sign_in(&site, &server.console(), &["ann@example.org"]);
    let (status, page) = ann.post("/held", &format!("{}&{}&action=release", item(&held[1]), item(&held[0])));
    assert!(status == 400 && page.contains("only an operator") && text(&sink.take(1)[0].content).contains("a.exe"));
    drop(server);

    let id = held[1]["id"].as_str().unwrap();
    assert!(site.run(&["quarantine", "preview", id]).contains(HAM_WORDS));
    assert_eq!(
        [site.json(&["quarantine", "--search=NOTE bob@"]).len(), site.json(&["quarantine", "--for=example.net"]).len()],
        [1, 0]
    );
    let failed = site
        .command(&["quarantine", "release", id])
        .env("SIFTLINE_DOORS_NEXT_HOP", crate::harness::free_address())
        .output()
        .unwrap();
    assert!(!failed.status.success() && text(&failed.stderr).contains("the next hop"));
    assert_eq!(site.run(&["quarantine", "release", id]), format!("released {id} ann@example.org\n"));
    assert!(sink.take(1).len() == 1 && site.run(&["audit"]).contains("release, by the command line"));
    site.refuse(&["quarantine", "show", id], "no message");
}

#[test]
fn a_digest_goes_once_a_day_and_its_link_only_asks() {
    let (site, sink) = with_sink(Site::embedded(), "actions.spam = 'quarantine'");
    let server = site.serve();
    let mail = message(1, GTUBE).replace("note", "=?utf-8?q?Gr=C3=BC=C3=9Fe=0ARelease:_http://x.example?=");
    Client::greet(&server.door("smtp"), "EHLO").send(&["<ann@example.org>", "<bob@example.org>"], mail);
    site.run(&["preferences", "set", "ann@example.org", "digest=yes"]);
    (0..2).for_each(|_| drop(site.run(&["quarantine", "digest"])));
    let letters = sink.take(1);
    let scanner = Visitor::new(&server.console(), "");
    assert!(
        letters.len() == 1
            && letters[0].envelope.contains("TO:<ann@")
            && !text(&letters[0].content).contains("://x.example")
    );
    let link = link_in(&letters[0], "/digest?");
    assert!(scanner.get(&link).1.contains("Grüße") && site.await_held(2).len() == 2);
    assert_eq!(
        [scanner.post("/digest", &link[8..].replace("ann", "bob")).0, scanner.post("/link", &link[8..]).0],
        [404; 2]
    );
    assert!(scanner.post("/digest", &link[8..]).0 == 200 && sink.take(1)[0].envelope.contains("TO:<ann@"));
}

#[test]
fn a_short_hold_ends_in_delivery_unless_the_message_has_become_spam() {
    let (site, sink) = with_sink(
        Site::embedded(),
        "classify.ok_below = 0\nconsole.address = ''\n[actions]\nunsure = 'hold'\nhold_for = '10s'",
    );
    site.train_a_little();
    let server = site.serve();
    assert_reply(
        Client::greet(&server.door("smtp"), "EHLO")
            .send(&["<ann@example.org>", "<bob@example.org>"], message(900, HAM_WORDS)),
        "250",
        "held",
    );
    server.terminate();
    site.run(&["lists", "block", "example.net", "--user=bob@example.org"]);
    let _server = site.serve();
    let delivered = sink.take(1).remove(0);
    assert!(delivered.envelope.contains("TO:<ann@") && text(&delivered.content).starts_with("X-Spam-Flag: NO\r\n"));
    let kept = eventually("the second verdict", || site.await_held(1).pop().filter(|held| held["until"].is_null()));
    assert_eq!([&kept["recipient"], &kept["verdict"]], ["bob@example.org", "spam"]);
    site.await_counts("example.org", [2, 0, 0]);
    for user in ["--user=ann@example.org", "--user=bob@example.org"] {
        site.run(&["report", "ham", user, kept["id"].as_str().unwrap()]);
    }
}

#[test]
fn a_challenge_is_a_refusal_with_a_link_and_sends_no_mail() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.configure("classify.ok_below = 0\nactions.unsure = 'challenge'\nconsole.url = 'https://spam.example.org/'");
    site.train_on(40, HAM_WORDS, SPAM_WORDS);
    let server = site.serve();
    let refusal = postfix.from("192.0.2.1").send(&["<ann@example.org>"], message(900, HAM_WORDS));
    assert_reply(refusal.clone(), "550 5.7.1", "https://spam.example.org/pass?t=");
    let sender = Visitor::new(&server.console(), "");
    let token = refusal.split_once('?').unwrap().1;
    assert_eq!(
        [
            sender.get(&format!("/pass?{token}")).0,
            sender.post("/pass", token).0,
            sender.post("/pass", &format!("{token}0&person=yes")).0
        ],
        [200, 400, 404]
    );
    assert!(postfix.deliver("192.0.2.1", "", &message(901, HAM_WORDS)).contains("<901@"));
    assert_eq!([0; 2].map(|_| sender.post("/pass", &format!("{token}&person=yes")).0), [200, 404]);
    let delivered = postfix.sink.take(1);
    assert!(delivered.len() == 1 && text(&delivered[0].content).contains("<900@"));
}
