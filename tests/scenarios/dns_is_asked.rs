use crate::harness::{Dns, HAM_WORDS, Postfix, SPAM_WORDS, Site, ask_policy, assert_reply, message};

const RECORDS: &str = "host-record=1.2.0.192.bl.example,127.0.0.2
host-record=2.2.0.192.bl.example,127.255.255.254
host-record=3.2.0.192.bl.example,127.0.0.10
host-record=4.2.0.192.bl.example,127.0.0.2
host-record=4.2.0.192.wl.example,127.0.9.2
host-record=1.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.bl.example,127.0.0.2
address=/dead.example/127.0.0.2
host-record=pills.example.uri.example,127.0.0.6
host-record=grey.example.uri.example,127.0.0.4
host-record=mail.example.net,192.0.2.20
host-record=host-192-0-2-21.isp.example,192.0.2.21
ptr-record=22.2.0.192.in-addr.arpa,mail.example.net
txt-record=1.2.0.192.bl.example,Ask at https://bl.example/?ip=192%2E0
txt-record=spf.example,v=spf1 ip4:192.0.2.5 -all
mx-host=example.net,mail.example.net
dns-rr=nomail.example,15,000000";

const LISTS: &str = "policy.forwarders = ['198.51.100.0/24']
[dns.lists]
black = { zone = 'bl.example', codes = ['127.0.0.2', '127.255.255.0/24'], listed = 'refuse' }
home = { zone = 'bl.example', codes = ['127.0.0.10'], listed = 2.5 }
good = { zone = 'wl.example', kind = 'allow', listed = -1 }
dead = { zone = 'dead.example', listed = 'refuse' }
dead-links = { zone = 'dead.example', kind = 'links', listed = 'refuse' }
links = { zone = 'uri.example', kind = 'links', bits = 2, listed = 'refuse' }";

fn start(kind: &str, mut site: Site, settings: &str) -> (Site, Postfix, Dns) {
    let postfix = Postfix::start(kind, &mut site);
    let dns = Dns::start(RECORDS);
    site.configure(settings);
    site.set("DNS_SERVERS", &dns.server.address);
    site.set("DNS_TIMEOUT", "10s");
    (site, postfix, dns)
}

#[test]
fn by_default_only_the_sender_s_own_domain_is_asked_about() {
    let (site, postfix, dns) = start("milter", Site::embedded(), "");
    let _server = site.serve();
    assert!(
        postfix
            .deliver("192.0.2.1", "bob@example.net", &message(1, "http://pills.example/"))
            .contains("X-Spam-Flag: NO")
    );
    assert_eq!([dns.questions("example.net"), dns.questions("pills"), dns.questions("1.2.0.192")], [1, 0, 0]);
}

#[test]
fn only_a_real_listing_refuses_a_client() {
    for kind in ["milter", "policy"] {
        let (mut site, postfix, dns) = start(kind, Site::embedded(), LISTS);
        if kind == "milter" {
            site.set("DOORS_POLICY", "127.0.0.1:0");
        }
        let server = site.serve();
        let offer = |ip, recipient| postfix.from(ip).offer("bob@example.net", recipient);
        assert_reply(
            offer("192.0.2.1", "ann@example.org"),
            "550 5.7.1",
            "192.0.2.1 is on the list black (127.0.0.2) (dnsbl-black)",
        );
        let asked = dns.questions("1.2.0.192.bl.example");
        assert_reply(offer("192.0.2.1", "ann@example.org"), "550", "");
        assert_eq!(dns.questions("1.2.0.192.bl.example"), asked, "the answer is cached");
        assert_reply(offer("192.0.2.1", "postmaster@example.org"), "250", "");
        // A refused query, another code, an allow list, and no listing.
        ["192.0.2.2", "192.0.2.3", "192.0.2.4", "192.0.2.5"]
            .into_iter()
            .for_each(|ip| assert_reply(offer(ip, "ann@example.org"), "250", ""));
        assert_reply(
            ask_policy(&server.door("policy"), "client_address=2001:db8::1 recipient=a@other.example"),
            "550",
            "dnsbl-black",
        );
        site.await_counts("example.org", [0, 2, 0]);
    }
}

#[test]
fn behind_the_queue_listings_add_to_the_score_also_for_the_hop_before_a_forwarder() {
    let (site, postfix, _dns) = start("content-filter", Site::embedded(), LISTS);
    let _server = site.serve();
    let forwarded = format!(
        "Received: from x (x [10.0.0.1]) by f\nReceived: from [192.0.2.4] (unknown [192.0.2.1]) by f\n{}",
        message(1, HAM_WORDS)
    );
    for (ip, content, verdict, reason) in [
        ("192.0.2.1", &message(1, HAM_WORDS), "spam", "dnsbl-black (+10.0: 192.0.2.1 is on"),
        ("192.0.2.3", &message(1, HAM_WORDS), "unsure", "dnsbl-home (+2.5"),
        ("192.0.2.4", &message(1, HAM_WORDS), "unsure", "dnswl-good (-1.0"),
        ("198.51.100.1", &forwarded, "spam", "dnsbl-black (+10.0: 192.0.2.1 is on"),
        ("192.0.2.5", &forwarded, "unsure", "untrained"),
    ] {
        let delivered = postfix.deliver(ip, "bob@example.net", content);
        assert!(delivered.contains(&format!("Verdict: {verdict}")) && delivered.contains(reason), "{delivered}");
    }
}

#[test]
fn links_are_looked_up_only_when_mail_is_not_clearly_ham() {
    for site in [Site::embedded(), Site::kafka()] {
        let (site, postfix, dns) = start("milter", site, LISTS);
        let _server = site.serve();
        site.await_model(site.train_a_little());
        let linked =
            |words: &str, domain: &str| message(1, &format!("{words} http://www.{domain}/a http://192.0.2.1/"));
        assert!(
            postfix
                .deliver("192.0.2.5", "bob@example.net", &linked(HAM_WORDS, "pills.example"))
                .contains("Verdict: ok")
        );
        assert_eq!(dns.questions("pills"), 0);
        assert!(
            !postfix.deliver("192.0.2.5", "bob@example.net", &linked(SPAM_WORDS, "grey.example")).contains("uribl")
        );
        assert_reply(
            postfix.from("192.0.2.5").send(&["<ann@example.org>"], linked(SPAM_WORDS, "pills.example")),
            "550 5.7.1",
            "uribl-links",
        );
        assert_eq!(dns.questions("192.0.2.1"), 0);
        site.await_counts("example.org", [1, 2, 0]);
    }
}

#[test]
fn names_are_checked_and_an_observed_check_only_gives_its_reason() {
    let settings = "[policy]\nunknown_sender_domain = 'defer'\nreverse_dns = 'refuse'\ndynamic_name = 'refuse'\nobserve = ['dynamic-name']";
    let (site, postfix, _dns) = start("milter", Site::embedded(), settings);
    let _server = site.serve();
    for (ip, sender, code, words) in [
        ("192.0.2.20", "bob@example.net", "250", ""),
        ("192.0.2.20", "bob@mail.example.net", "250", ""),
        ("192.0.2.20", "", "250", ""),
        ("192.0.2.20", "bob@missing.example", "451 4.1.8", "the sender's domain does not resolve"),
        ("192.0.2.20", "bob@nomail.example", "451 4.1.8", "unknown-sender-domain"),
        ("192.0.2.22", "bob@missing.example", "550 5.7.25", "does not lead back"),
        ("192.0.2.23", "bob@example.net", "550 5.7.25", "has no name"),
    ] {
        assert_reply(postfix.from(ip).offer(sender, "ann@example.org"), code, words);
    }
    let delivered = postfix.deliver("192.0.2.21", "bob@example.net", &message(1, HAM_WORDS));
    assert!(delivered.contains("dynamic-name (observed") && delivered.contains("Score: 0.500000"), "{delivered}");
    site.await_counts("example.org", [1, 2, 0]);
}

#[test]
fn dns_that_is_slow_or_down_blocks_nothing() {
    let settings = "authentication.enabled = true\nauthentication.spf_fail = 'refuse'\n[policy]\nunknown_sender_domain = 'refuse'\n\
                    [dns.lists]\nslow = { zone = 'slow.example', listed = 'refuse' }\nlinks = { zone = 'slow.example', kind = 'links' }";
    let (mut site, postfix, dns) = start("milter", Site::embedded(), settings);
    site.set("DNS_TIMEOUT", "500ms");
    let _server = site.serve();
    let mail = message(1, "http://pills.example/");
    assert!(postfix.deliver("192.0.2.1", "bob@slow.example", &mail).contains("spf=temperror"));
    drop(dns);
    assert!(postfix.deliver("192.0.2.2", "bob@missing.example", &mail).contains("Score: 0.500000"));
}

#[test]
fn a_refusal_quotes_the_list_and_a_client_that_is_no_exchange_gets_points() {
    let settings = "authentication.enabled = true\npolicy.not_mx = 1.5\n\
                    dns.lists.black = { zone = 'bl.example', listed = 'refuse', reason = true }";
    let (site, postfix, _dns) = start("milter", Site::embedded(), settings);
    let _server = site.serve();
    let offer = |ip| postfix.from(ip).offer("bob@example.net", "ann@example.org");
    assert_reply(offer("192.0.2.1"), "550", "(127.0.0.2): Ask at https://bl.example/?ip=192%2E0 (dnsbl-black)");
    assert_reply(offer("192.0.2.3"), "550", "(127.0.0.10) (dnsbl-black)");
    let has_points = |(ip, sender)| postfix.deliver(ip, sender, &message(1, HAM_WORDS)).contains("not-mx (+1.5");
    let senders = [
        ("192.0.2.5", "bob@example.net"),
        ("192.0.2.20", "bob@example.net"),
        ("192.0.2.20", "bob@mail.example.net"),
        ("192.0.2.5", "bob@spf.example"),
        ("192.0.2.5", ""),
    ];
    assert_eq!(senders.map(has_points), [true, false, false, false, false]);
}
