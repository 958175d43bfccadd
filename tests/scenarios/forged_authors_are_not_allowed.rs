use crate::harness::{Dns, HAM_WORDS, Postfix, Site, message};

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
