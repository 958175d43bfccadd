use std::process::Stdio;

use crate::harness::{
    Clamd, HAM_WORDS, Postfix, SPAM_WORDS, Site, ask_policy, assert_fits_schema, assert_reply, eventually, json_lines,
    message, succeed, with_attachment,
};

#[test]
fn before_the_queue_every_worker_refuses_a_blocked_sender_and_each_refusal_counts_once() {
    for kind in ["milter", "policy"] {
        let mut site = Site::kafka();
        let postfix = Postfix::start(kind, &mut site);
        let _server = site.serve();
        site.set("DOORS_MILTER", "");
        site.set("DOORS_POLICY", "127.0.0.1:0");
        let other = site.workers(&["ingest"]);
        site.run(&["lists", "block", "example.net", "2001:db8::/32"]);
        site.run(&["lists", "allow", "--user", "Ann+x@example.org", "bob@example.net"]);
        let is_blocked = |attributes: &str| {
            ask_policy(&other[0].door("policy"), &format!("recipient=a@other.example {attributes}")) != "DUNNO"
        };
        eventually("the lists", || {
            let mut client = postfix.from("192.0.2.1");
            let known = client.offer("eve@example.net", "a@probe.example.org").starts_with("550")
                && client.offer("bob@example.net", "ann@example.org").starts_with("250");
            (known && is_blocked("client_address=2001:db8::7")).then_some(())
        });
        assert!(!is_blocked("client_address=2001:db9::7") && !is_blocked("sender=bob@example.net sasl_username=bob"));

        let mut client = postfix.from("192.0.2.1");
        assert_reply(
            client.offer("bob@example.net", "cy@example.org"),
            "550 5.7.1",
            "this sender is not accepted (block-list)",
        );
        for (recipient, code) in [("cy", "550"), ("di", "550"), ("ann", "250"), ("Postmaster", "250"), ("abuse", "250")]
        {
            assert_reply(client.say(format!("RCPT TO:<{recipient}@example.org>")), code, "");
        }
        site.await_counts("example.org", [0, 2, 0]);
        json_lines(&site.consume("verdicts", "%s", 2))
            .iter()
            .for_each(|verdict| assert_fits_schema("verdicts", verdict));
    }
}

#[test]
fn behind_the_queue_each_recipient_has_their_own_lists_and_none_skips_the_scanner() {
    let mut site = Site::embedded();
    let mut clamd = Clamd::new();
    let postfix = Postfix::start("content-filter", &mut site);
    clamd.start();
    site.set("CLAMD_ADDRESS", &clamd.socket);
    site.set("ACTIONS_SPAM", "discard");
    let _server = site.serve();
    site.train_a_little();
    site.run(&["lists", "block", "192.0.2.0/24"]);
    assert!(
        postfix
            .from("192.0.2.1")
            .send(&["<ann@example.org>", "<abuse@example.org>"], message(1, HAM_WORDS))
            .starts_with("250")
    );
    assert_eq!(postfix.sink.take(1)[0].envelope.matches("RCPT TO:<abuse@").count(), 1);

    // The envelope sender is another, as a newsletter's is.
    site.run(&["lists", "allow", "--domain", "example.org", "bob@example.net"]);
    let delivered = postfix.deliver("192.0.2.1", "bounces@list.example", &message(2, SPAM_WORDS));
    assert!(delivered.contains("X-Spam-Flag: NO") && delivered.contains("allow-list (a domain's)"), "{delivered}");
    postfix.from("192.0.2.1").send(&["<ann@example.org>"], with_attachment(Clamd::FILE, HAM_WORDS));
    site.await_counts("example.org", [1, 2, 1]);
}

#[test]
fn a_full_list_takes_no_room_from_another() {
    let site = Site::embedded();
    site.write(
        "full",
        String::from_iter((0..1000).map(|number| format!("block {number}.example ann@example.org never\n"))),
    );
    site.run(&["lists", "load", "full"]);
    site.refuse(&["lists", "block", "--user=ann@example.org", "more.example"], "at most 1000 entries");
    site.run(&["lists", "allow", "--user=ann@example.org", "7.example"]);
    site.run(&["lists", "block", "--user=bob@example.org", "more.example"]);
    assert_eq!(site.run(&["lists"]).lines().count(), 1001);
}

#[test]
fn entries_are_read_from_a_saved_file_and_expire_and_are_erased() {
    let mut site = Site::embedded();
    site.write("mail", message(1, HAM_WORDS));
    site.write("senders", "\u{feff}# partners\r\n@Example.NET\r\n\r\n192.0.2.9/24 \r\n");
    let input = std::fs::File::open(site.path("senders")).unwrap();
    succeed(site.command(&["lists", "block", "--user=ann@example.org", "-"]).stdin(Stdio::from(input)));
    assert_eq!(
        site.run(&["lists"]),
        "block 192.0.2.0/24 ann@example.org never\nblock example.net ann@example.org never\n"
    );
    let check = |site: &Site| site.json(&["check", "mail"]).remove(0);
    assert_eq!(check(&site)["recipients"][0]["reason"], "blocked");
    site.refuse(&["lists", "block", "example.com", "192.0.2"], "\"192.0.2\" is not an address");
    site.refuse(&["lists", "remove", "example.net"], "example.net is not listed for the site");
    site.run(&["erase", "ann@example.org"]);
    site.run(&["lists", "block", "--expires=1s", "example.net"]);
    eventually("the expiry", || (site.run(&["lists"]).is_empty() && check(&site)["verdict"] == "unsure").then_some(()));

    site.run(&["lists", "block", "example.net"]);
    site.set("POLICY_OBSERVE", "block-list");
    assert_eq!(
        (&check(&site)["verdict"], &check(&site)["reasons"][1]["effect"]),
        (&"unsure".into(), &"observe".into())
    );
    site.run(&["lists", "remove", "example.net"]);
    assert_eq!(site.run(&["lists"]), "");
}
