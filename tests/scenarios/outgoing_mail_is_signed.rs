use std::process::Command;

use crate::harness::{
    Client, Dns, GTUBE, HAM_WORDS, Postfix, Server, Sink, Site, Visitor, assert_reply, eventually, free_address,
    message, port, repository, succeed, text,
};

const KEYS: &str = "[signing]\nkeys = [{ domain = 'example.org', selector = 'r', file = 'r.key' }, \
                    { domain = 'example.org', selector = 'e', file = 'e.key' }, \
                    { domain = 'old.example', selector = 's', file = 'short.key' }]\n";
const SIGN_IN: [&str; 6] = ["--auth", "PLAIN", "--auth-user", "ann@example.org", "--auth-password", "secret"];

/// With each key's name in DNS, and the strings of its record.
fn with_keys(settings: &str) -> (Site, Vec<(String, String)>) {
    let mut site = Site::embedded();
    let made = [
        site.run(&["dkim", "new", "example.org", "r", "r.key"]),
        site.run(&["dkim", "new", "example.org", "e", "e.key", "--ed25519"]),
    ];
    site.refuse(&["dkim", "new", "example.org", "r", "r.key"], "exists");
    succeed(
        Command::new("openssl")
            .args(["genrsa", "-traditional", "-out", "short.key", "1024"])
            .current_dir(site.path("")),
    );
    site.configure(&format!("{settings}\n{KEYS}"));
    let records = site.run(&["dkim", "records"]);
    assert!(records.starts_with(&made.concat()));
    let records = records.lines().map(|line| line.split_once(". IN TXT ").unwrap());
    (site, records.map(|(name, strings)| (name.into(), strings.into())).collect())
}

fn serve_records(records: &[(String, String)]) -> Dns {
    Dns::start(&String::from_iter(
        records.iter().map(|(name, strings)| format!("txt-record={name},{}\n", strings.replace("\" \"", "\",\""))),
    ))
}

fn dkimpy(site: &Site, dns: &Dns, arguments: &[&str], content: &[u8]) -> String {
    site.write("input", content);
    let mut command = Command::new(repository("tools/authenticate.py"));
    command.arg(port(&dns.server.address)).args(arguments).stdin(std::fs::File::open(site.path("input")).unwrap());
    text(&succeed(&mut command).stdout)
}

fn from(author: &str) -> String {
    message(1, &format!("{HAM_WORDS}  \n.dot\n\n"))
        .replace("bob@example.net", author)
        .replace("note", "a\n\tfolded  subject")
}

#[test]
fn dkimpy_and_opendkim_verify_what_is_signed_and_a_stranger_gets_no_signature() {
    let (mut site, records) = with_keys("");
    let dns = serve_records(&records);
    let bare =
        records.iter().map(|(name, strings)| format!("{name} {}\n", strings.replace("\" \"", "").replace('"', "")));
    let opendkim = Server::opendkim_verifying(&bare.collect::<String>());
    let receiver =
        Postfix::with("plain", &mut Site::embedded(), &[&format!("smtpd_milters = inet:{}", opendkim.address)]);
    let postfix = Postfix::start("milter", &mut site);
    let _server = site.serve();
    let send = |author: &str, options: &[&str]| {
        site.write("mail", from(author));
        let mut swaks = postfix.swaks(&["--from", "ann@example.org", "--to", "cy@example.org", "--data"]);
        succeed(swaks.arg(format!("@{}", site.path("mail").display())).args(options));
        postfix.sink.take(1).remove(0).content
    };
    let signed = send("Ann <ann@news.example.org>", &SIGN_IN);
    assert_eq!(["0", "1"].map(|place| dkimpy(&site, &dns, &["verify", place], &signed)), ["pass"; 2]);
    assert_eq!(dkimpy(&site, &dns, &["verify"], &[&b"From: eve@example.org\r\n"[..], &signed].concat()), "fail");
    let by_short_key = send("cron@old.example", &[]);
    assert_eq!(dkimpy(&site, &dns, &["verify"], &by_short_key), "pass");
    for (content, count) in [(&signed, 2), (&by_short_key, 1)] {
        let received = receiver.deliver("192.0.2.1", "ann@example.org", &text(content).replace('\r', ""));
        assert_eq!(received.matches("dkim=pass").count(), count, "{received}");
    }

    let come_back = "ann@example.org\nReceived: from a.example ([192.0.2.1]) by mx.example.org";
    for unsigned in [
        postfix.deliver("192.0.2.1", "ann@example.org", &from("ann@example.org")),
        text(&send(come_back, &[])),
        text(&send("ann@example.org\nReceived: from localhost by mx with SpamAssassin (version 4.0.1)", &[])),
        text(&send("boss@old.example", &SIGN_IN)),
        text(&send("ann@example.org\nFrom: boss@old.example", &SIGN_IN)),
    ] {
        assert!(!unsigned.contains("DKIM-Signature"), "{unsigned}");
    }
}

#[test]
fn incoming_mail_is_sealed_so_that_dkimpy_follows_the_chain() {
    let (mut site, records) = with_keys("authentication.enabled = true\nauthentication.name = 'mx.example.org'");
    let dns = serve_records(&records);
    let postfix = Postfix::start("milter", &mut site);
    site.set("DNS_SERVERS", &dns.server.address);
    site.set("SIGNING_SEAL_AS", "example.org");
    let _server = site.serve();
    let mut content = from("bob@example.net");
    for instance in 1..=2 {
        assert_reply(postfix.from("192.0.2.1").send(&["<ann@example.org>"], &content), "250", "");
        let sealed = postfix.sink.take(1).remove(0).content;
        content = text(&sealed).replace('\r', "");
        assert!(content.contains(&format!("ARC-Seal: i={instance};")), "{content}");
        assert_eq!(dkimpy(&site, &dns, &["chain"], &sealed), "pass", "{content}");
    }
}

#[test]
fn the_outgoing_door_has_its_own_actions_and_next_hop_and_names_an_account_that_sends_spam() {
    let (mut site, _) = with_keys("actions.outgoing.spam = 'quarantine'");
    let sink = Sink::start();
    let door = free_address();
    let filter = format!("content_filter = smtp:[127.0.0.1]:{}", port(&door));
    let settings = [&filter, "smtp_send_xforward_command = yes", "smtpd_sasl_authenticated_header = yes"];
    let postfix = Postfix::with("plain", &mut site, &settings);
    site.set("DOORS_OUTGOING", &door);
    site.set("DOORS_OUTGOING_NEXT_HOP", &sink.address);
    let server = site.serve();
    let send = |body| {
        succeed(postfix.swaks(&["--from", "ann@example.org", "--to", "bob@example.net", "--body", body]).args(SIGN_IN))
    };
    send(HAM_WORDS);
    assert!(sink.take(1)[0].text().starts_with("DKIM-Signature: "));
    for recipient in ["<cy@example.org>", "<\"cy+SMTPA id x\"@example.org>"] {
        assert_reply(postfix.from("192.0.2.1").send(&[recipient], from("ann@example.org")), "250", "");
        assert!(!sink.take(1)[0].text().contains("DKIM-Signature"));
    }
    let unnamed = "ann@example.org\nReceived: from a ([192.0.2.1])\n\tby mx (Postfix) with ESMTPSA id 1";
    assert_reply(Client::greet(&door, "EHLO").send(&["<cy@example.net>"], from(unnamed)), "250", "");
    assert!(!sink.take(1)[0].text().contains("DKIM-Signature"));
    assert_eq!(site.json(&["status"])[0]["accounts_sending_spam"], serde_json::json!([]));

    send(GTUBE);
    let held = site.await_held(1);
    assert!(site.run(&["quarantine", "show", held[0]["id"].as_str().unwrap()]).starts_with("DKIM-Signature: "));
    eventually("the warning", || {
        site.run(&["status"]).contains("The account ann@example.org has sent spam").then_some(())
    });
    assert_eq!(server.metric("siftline_outgoing_spam_total{}"), 1);
    assert_reply(
        Client::greet(&door, "EHLO").send(&["<cy@example.net>"], from("cron@example.org")),
        "250",
        "delivered",
    );
    assert!(sink.take(1)[0].text().starts_with("DKIM-Signature: "));
    site.await_counts("example.org", [2, 0, 0]);
    assert!(!site.run(&["stats", "--daily"]).contains("example.net"));
}

#[test]
fn a_login_with_no_domain_is_signed_for_only_the_domain_that_it_belongs_to() {
    for (settings, expected) in [
        ("", [false, false]),
        ("doors.user_domain = 'old.example'", [false, true]),
        ("policy.domains = ['example.org']", [true, false]),
    ] {
        let (mut site, _) = with_keys(settings);
        let postfix = Postfix::start("milter", &mut site);
        let _server = site.serve();
        let is_signed = |author| {
            postfix.stranger("ADDR=192.0.2.1 LOGIN=ann", "a.example").send(&["<cy@example.org>"], from(author));
            postfix.sink.take(1)[0].text().contains("DKIM-Signature")
        };
        assert_eq!(["ann@example.org", "ann@old.example"].map(is_signed), expected, "{settings}");
    }
}

#[test]
fn mail_is_signed_from_a_hidden_session_a_local_program_and_the_console_but_not_for_a_certificate_s_name() {
    let (mut site, records) =
        with_keys("policy.domains = ['example.org']\npolicy.networks = ['127.0.0.1', '10.0.0.0/8']");
    let dns = serve_records(&records);
    let postfix = Postfix::start("content-filter", &mut site);
    let server = site.serve();
    let is_signed = || {
        let content = postfix.sink.take(1).remove(0).content;
        text(&content).contains("DKIM-Signature") && dkimpy(&site, &dns, &["verify"], &content) == "pass"
    };
    let hand_over = |client: &str, trace: &str| {
        let mut filter = Client::greet(&postfix.door, "LHLO");
        filter.say(format!("XFORWARD ADDR={client} IDENT=4F2A SOURCE=LOCAL"));
        filter.send(&["<cy@example.net>"], format!("Received: {trace}; today\n{}", from("ann@example.org")));
    };
    // This is what Postfix 3.10 writes with smtpd_hide_client_session.
    hand_over("192.0.2.1", "by mx.example.org (Postfix) id 4F2A\n\tfor <cy@example.net>");
    assert!(is_signed());
    hand_over("192.0.2.1", "by mx.example.org (Postfix) id GUESS\n\tfor <cy@example.net>");
    assert!(!is_signed());
    // These have been through `postsuper -r`.
    let requeued =
        "by mx (Postfix, from userid 102)\n\tid 4F2A; today\nReceived: from a (a [192.0.2.1])\n\tby mx (Postfix) with";
    hand_over("192.0.2.1", &format!("{requeued} ESMTPSA id 3E"));
    assert!(is_signed());
    hand_over("192.0.2.1", &format!("{requeued} ESMTPS id 3E"));
    assert!(!is_signed());
    hand_over("192.168.1.5", "from a (a [192.168.1.5])\n\tby mx");
    assert!(!is_signed());
    hand_over(
        "127.0.0.1",
        "from a (a [192.0.2.1])\n\t(Client CN \"a 10.0.0.1 b\", Issuer \"a\" (not verified))\n\tby mx",
    );
    assert!(!is_signed());

    site.write("mail", from("cron@example.org"));
    succeed(postfix.sendmail().arg("cy@example.net").stdin(std::fs::File::open(site.path("mail")).unwrap()));
    assert!(is_signed());

    postfix.deliver("192.0.2.1", "bob@example.net", &message(1, HAM_WORDS));
    eventually("the history", || {
        Visitor::sign_in(&site, &server.console(), &["ann@example.org"]).get("/recent").1.contains("bob@").then_some(())
    });
    Visitor::new(&server.console(), "").post("/signin", "by=link&user=ann@example.org");
    assert!(is_signed());
}

#[test]
fn a_recipient_in_shadow_costs_a_live_one_no_signature() {
    let (mut site, _) = with_keys("actions.domains.'shadow.example'.shadow = true");
    let postfix = Postfix::start("milter", &mut site);
    let _server = site.serve();
    succeed(postfix.swaks(&["--from", "ann@example.org", "--to", "cy@shadow.example,di@example.net"]).args(SIGN_IN));
    assert!(postfix.sink.take(1).iter().all(|one| one.text().contains("DKIM-Signature")));
}
