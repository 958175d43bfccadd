//! However a mail server, a sender or an operator spells an address, the lists, preferences and rates see one.

use std::io::{BufRead, BufReader, Write};

use crate::harness::{
    Dns, GTUBE, HAM_WORDS, Postfix, Site, Visitor, ask_policy, assert_reply, eventually, message, with_attachment,
};

const LISTED: &str = "192.0.2.1";

/// A milter that refuses the client [`LISTED`].
fn with_a_listed_client() -> (Site, Postfix, Dns) {
    let mut site = Site::embedded();
    let dns = Dns::start("host-record=1.2.0.192.bl.example,127.0.0.2");
    site.set("DNS_SERVERS", &dns.server.address);
    site.configure("dns.lists.black = { zone = 'bl.example', listed = 'refuse' }");
    let postfix = Postfix::start("milter", &mut site);
    (site, postfix, dns)
}

#[test]
fn a_held_copy_is_not_also_delivered_however_its_recipient_is_spelt() {
    let mut site = Site::embedded();
    site.set("ACTIONS_SPAM", "mark");
    let postfix = Postfix::start("milter", &mut site);
    site.run(&["preferences", "set", "ann@example.org", "spam=quarantine"]);
    site.run(&["lists", "block", "pest@example.com", "recipient:gone@example.org"]);
    let _server = site.serve();
    let spellings = [
        "<@relay.example:ann@example.org>",
        "<Ann<ann@example.org>>",
        "<\"ann\"(a)@example.org.>",
        "<prvs=1234abcdef=ann@example.org>",
        "<ann%example.org>",
        "<example.org!ann>",
        "<\"ann+a b\"@example.org>",
    ];
    for (number, spelling) in spellings.into_iter().enumerate() {
        assert_reply(
            postfix.from("192.0.2.2").send(&[spelling, "<cy@example.org>"], message(number, GTUBE)),
            "250",
            "",
        );
        assert_eq!(postfix.sink.take(1)[0].recipients(), ["cy@example.org"], "{spelling}");
        site.await_held(number + 1);
    }
    postfix.await_empty_queue();
    assert!(postfix.sink.all().is_empty());
    let mut client = postfix.from("192.0.2.2");
    for sender in
        ["@relay.example:pest@example.com", "\"pest@example.com\"", "pest@exam\\ple.com", "g:pest@example.com;"]
    {
        assert_reply(client.offer(sender, "cy@example.org"), "550", "block-list");
    }
    assert_reply(client.offer("bob@example.net", "@relay.example:gone@example.org"), "550", "block-list");
    let program = with_attachment(b"text", HAM_WORDS).replace("a.bin", "a.exe");
    assert_reply(postfix.from("192.0.2.2").send(&[spellings[0], "<cy@example.org>"], program), "250", "");
    site.await_held(spellings.len() + 2);
}

#[test]
fn lists_match_every_spelling() {
    let (site, postfix, _dns) = with_a_listed_client();
    site.run(&["lists", "allow", "bob@partner.example"]);
    site.run(&["lists", "block", "pest@example.com", "recipient:alt@bücher.example", "::ffff:192.0.2.128/121"]);
    site.write("quoted", message(1, HAM_WORDS).replace("bob@example.net", "\"pest\"@example.com"));
    site.write("plain", message(1, HAM_WORDS));
    for arguments in [
        &["--mail-from", "other@example.net", "quoted"][..],
        &["--rcpt", "alt@xn--bcher-kva.example", "plain"],
        &["--client-ip", "192.0.2.200", "plain"],
    ] {
        assert!(site.json(&[&["check"], arguments].concat())[0].to_string().contains("block-list"), "{arguments:?}");
    }
    let _server = site.serve();
    assert_reply(postfix.from(LISTED).offer("prvs=1234abcdef=bob@partner.example", "ann@example.org"), "250", "");
    assert_reply(postfix.from(LISTED).offer("prvs=1234abcdef=eve@partner.example", "ann@example.org"), "550", "");
}

#[test]
fn allowing_a_newsletter_lets_its_next_issue_in_and_no_other_customer_s() {
    let (site, postfix, _dns) = with_a_listed_client();
    let server = site.serve();
    assert_reply(postfix.from(LISTED).offer("bounce-1001-77@mail.shop.example", "ann@example.org"), "550", "");
    let ann = Visitor::sign_in(&site, &server.console(), &["ann@example.org"]);
    let entry = eventually("the button", || {
        Some(ann.get("/recent").1.split_once("name=\"sender\" value=\"")?.1.split('"').next()?.to_owned())
    });
    assert_eq!(ann.post("/lists", &format!("for=ann@example.org&action=allow&sender={entry}")).0, 303);
    let issue = |author| {
        postfix.deliver(
            LISTED,
            "bounce-1002-77@mail.shop.example",
            &message(1, HAM_WORDS).replace("bob@example.net", author),
        )
    };
    assert!(issue("news@shop.example").contains("X-Siftline-Verdict: ok"));
    assert!(issue("news@other-customer.example").contains("X-Siftline-Verdict: spam"));
    assert_reply(postfix.from(LISTED).offer("sales@mail.shop.example", "ann@example.org"), "550", "");
}

#[test]
fn the_policy_service_finds_a_quoted_recipient_and_keeps_one_rate_for_each_sender_and_account() {
    let mut site = Site::embedded();
    site.write("users", "\"ann lee\"@example.org\ncy@example.org\n");
    site.configure(
        "doors.policy = '127.0.0.1:0'\nrecipients.file = 'users'\npolicy.domains = ['example.org']\n\
         rates = { sender_messages = 1, user_messages = 1, slow = '0s' }",
    );
    let server = site.serve();
    let door = server.door("policy");
    let mut stream = BufReader::new(std::net::TcpStream::connect(&door).unwrap());
    let mut action = String::new();
    write!(stream.get_mut(), "protocol_state=RCPT\nclient_address=192.0.2.1\nrecipient=ann lee@example.org\n\n")
        .unwrap();
    stream.read_line(&mut action).unwrap();
    assert_eq!(action, "action=DUNNO\n");

    let ask =
        |attribute: &str| ask_policy(&door, &format!("client_address=192.0.2.1 recipient=cy@example.org {attribute}"));
    for number in 0..5 {
        assert_eq!(ask(&format!("sender=SRS0+h{number}=tt=a.example=user{number}@fwd.example")), "DUNNO");
    }
    assert_eq!(ask("sasl_username=Ann"), "DUNNO");
    assert_reply(ask("sasl_username=ann@example.org"), "451", "this user");
}

#[test]
fn a_user_writes_only_their_own_correspondents() {
    let site = Site::embedded();
    site.train_a_little();
    site.write("sent", message(1, HAM_WORDS).replace("bob@example.net", "ann@example.org"));
    site.write(
        "answer",
        message(2, HAM_WORDS).replace("bob@example.net", "friend@far.example").replace("To: ann", "To: x"),
    );
    site.run(&[
        "submit",
        "--auth-user=cy@example.org",
        "--mail-from=ann@example.org",
        "--rcpt=friend@far.example",
        "sent",
    ]);
    let is_known = |user| site.json(&["check", "--rcpt", user, "answer"])[0].to_string().contains("correspondent");
    assert_eq!(["cy@example.org", "ann@example.org"].map(is_known), [true, false]);
}
