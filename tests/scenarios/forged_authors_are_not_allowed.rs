use crate::harness::{Client, Dns, HAM_WORDS, Postfix, Site, message, text};

#[test]
fn by_default_a_forged_author_gets_points_and_no_allowance() {
    let dns = Dns::start(
        "txt-record=example.net,\"v=spf1 ip4:192.0.2.1 -all\"\ntxt-record=_dmarc.example.net,\"v=DMARC1; p=reject\"",
    );
    let mut site = Site::embedded();
    site.set("DNS_SERVERS", &dns.server.address);
    let postfix = Postfix::start("milter", &mut site);
    site.run(&["lists", "allow", "bob@example.net"]);
    let _server = site.serve();
    let other_milter_s = format!("Authentication-Results: {}; dkim=none\n", gethostname::gethostname().display());
    let from = |client| postfix.deliver(client, "bob@example.net", &(other_milter_s.clone() + &message(1, HAM_WORDS)));

    let private = from("10.1.2.3");
    assert!(private.contains("allow-list") && !private.contains("spf=") && dns.questions("") == 0, "{private}");
    let honest = from("192.0.2.1");
    assert!(honest.contains("X-Siftline-Verdict: ok") && honest.contains("dmarc=pass"), "{honest}");
    assert!(honest.contains(other_milter_s.trim_end()));
    let forged = from("198.51.100.7");
    assert!(forged.contains("X-Siftline-Verdict: spam") && !forged.contains("allow-list"), "{forged}");
}

#[test]
fn a_proven_author_does_not_excuse_a_forged_envelope_sender() {
    let site = Site::embedded();
    site.run(&["lists", "allow", "boss@bank.example"]);
    let results = "mx.example.org; spf=fail smtp.mailfrom=bank.example; dmarc=pass header.from=example.net";
    site.write("mail", format!("Authentication-Results: {results}\n{}", message(1, HAM_WORDS)));
    let is_allowed =
        || site.json(&["check", "--mail-from", "boss@bank.example", "mail"])[0].to_string().contains("allow-list");
    assert!(!is_allowed());
    site.run(&["lists", "allow", "bob@example.net"]);
    assert!(is_allowed());
}

#[test]
fn mail_from_a_private_network_to_another_site_is_outgoing() {
    let mut site = Site::embedded();
    site.configure("policy.domains = ['example.org']");
    let postfix = Postfix::start("content-filter", &mut site);
    let _server = site.serve();
    let mut filter = Client::greet(&postfix.door, "LHLO");
    filter.say("XFORWARD ADDR=192.168.1.5");
    filter.send(&["<cy@example.net>"], message(1, HAM_WORDS));
    let sent = text(&postfix.sink.take(1)[0].content);
    assert!(sent.contains("X-Siftline-Id") && !sent.contains("X-Siftline-Verdict"), "{sent}");
}

#[test]
fn the_mail_server_s_own_results_are_heeded() {
    let site = Site::embedded();
    site.train_a_little();
    site.run(&["lists", "allow", "example.net"]);
    let verdict = |results: &str| {
        let spam = message(1, crate::harness::SPAM_WORDS);
        site.write("mail", format!("Authentication-Results: mx.example.org; {results}\n{spam}"));
        site.json(&["check", "mail"])[0]["verdict"].clone()
    };
    assert_eq!(["dmarc=none", "dmarc=fail header.from=example.net", "spf=fail"].map(verdict), ["ok", "spam", "spam"]);
}
