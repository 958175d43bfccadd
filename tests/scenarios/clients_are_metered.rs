use crate::harness::{
    HAM_WORDS, Postfix, SPAM_WORDS, Server, Service, Site, ask_policy, assert_reply, eventually, message,
};

/// A Postfix on one ingest worker, and a second worker's policy door.
fn two_workers(kind: &str, settings: &str) -> (Site, Postfix, [Service; 2]) {
    let mut site = Site::kafka();
    let postfix = Postfix::start(kind, &mut site);
    site.configure(settings);
    let first = site.serve();
    site.set("DOORS_MILTER", "");
    site.set("DOORS_POLICY", "127.0.0.1:0");
    let second = site.workers(&["ingest"]).remove(0);
    // The door lets mail through while the meter's partitions move, so the test waits until both have some.
    eventually("the meters", || {
        let knock = |_| {
            ask_policy(
                &second.door("policy"),
                &format!("client_address=203.{}.0.1 recipient=a@b.example", fastrand::u8(..)),
            )
        };
        let before = [&first, &second].map(|worker| worker.handled("meter"));
        (0..20).map(knock).for_each(drop);
        (first.handled("meter") > before[0] && second.handled("meter") > before[1]).then_some(())
    });
    (site, postfix, [first, second])
}

#[test]
fn suspect_mail_is_greylisted_by_network_and_the_workers_agree() {
    let (site, postfix, [_first, second]) = two_workers("milter", "[greylist]\nenabled = true\ndelay = '3s'");
    site.run(&["lists", "allow", "friend.example"]);
    let offer = |attributes, sender, recipient| postfix.stranger(attributes, "desktop").offer(sender, recipient);
    assert_reply(postfix.from("192.0.2.1").offer("bob@example.net", "ann@example.org"), "250", "");
    assert_reply(offer("ADDR=192.0.2.1", "bob@example.net", "postmaster@example.org"), "250", "");
    assert_reply(offer("ADDR=192.0.2.1 LOGIN=ann", "bob@example.net", "ann@example.org"), "250", "");
    assert_reply(
        offer("ADDR=192.0.2.1", "bob@example.net", "ann@example.org"),
        "451 4.7.1",
        "try again in 3 seconds (greylist)",
    );
    assert_reply(offer("ADDR=192.0.2.1", "bob@example.net", "di@example.org"), "451 4.7.1", "");

    let other = |attributes: &str| {
        ask_policy(&second.door("policy"), &format!("sender=bob@example.net helo_name=desktop {attributes}"))
    };
    eventually("the retry", || {
        (other("client_address=192.0.2.200 recipient=ann@example.org") == "DUNNO").then_some(())
    });
    // The sender's domain is now known from that network, whoever it writes to.
    assert_reply(offer("ADDR=192.0.2.7", "eve@example.net", "cy@example.org"), "250", "");
    assert_reply(offer("ADDR=198.51.100.1", "bob@example.net", "ann@example.org"), "451", "");
    assert_reply(offer("ADDR=198.51.100.1", "bob@friend.example", "ann@example.org"), "250", "");
    assert_reply(other("client_address=2001:db8::1 recipient=ann@example.org"), "451", "");
    assert_eq!(site.run(&["stats", "--daily"]), "");
}

#[test]
fn rates_are_limited_across_the_workers() {
    let settings =
        "[rates]\nwindow = '7days'\nclient_messages = 2\nsender_recipients = 3\nuser_recipients = 1\nslow = '10ms'";
    let (_site, postfix, [_first, second]) = two_workers("policy", settings);
    let other =
        |attributes: &str| ask_policy(&second.door("policy"), &format!("recipient=ann@example.org {attributes}"));
    let mut client = postfix.from("192.0.2.1");
    assert_reply(client.offer("bob@example.net", "a@example.org"), "250", "");
    assert_reply(client.say("RCPT TO:<b@example.org>"), "250", "");
    assert_eq!(other("client_address=192.0.2.1 sender=bob@example.net"), "DUNNO");
    assert_reply(
        client.offer("eve@example.net", "a@example.org"),
        "451 4.7.1",
        "this client is sending too much (rate-limit)",
    );
    assert_reply(postfix.from("192.0.2.2").offer("Bob+x@example.net", "a@example.org"), "451 4.7.1", "this sender");
    assert_eq!(other("client_address=192.0.2.1 sasl_username=ann"), "DUNNO");
    assert_reply(
        postfix.stranger("ADDR=192.0.2.3 LOGIN=Ann", "a.example").offer("ann@example.org", "a@example.org"),
        "451 4.7.1",
        "this user",
    );
}

#[test]
fn spam_and_traps_list_a_client_for_a_while_and_rbldnsd_serves_the_list() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.configure("automatic.traps = ['trap@example.org']\npolicy.forwarders = ['192.0.2.9']\n[reputation]\nlisted = 'defer'\nspams = 2");
    let server = site.serve();
    site.train_a_little();
    let offer = |ip| postfix.from(ip).offer("bob@example.net", "ann@example.org");
    for (ip, words) in [("192.0.2.9", SPAM_WORDS), ("192.0.2.2", HAM_WORDS), ("192.0.2.1", SPAM_WORDS)] {
        (0..2).for_each(|number| drop(postfix.deliver(ip, "bob@example.net", &message(number, words))));
    }
    site.write("mail", message(1, SPAM_WORDS));
    let trap =
        |site: &Site, ip: &str| drop(site.run(&["submit", "--rcpt=trap@example.org", "--client-ip", ip, "mail"]));
    ["2001:db8::1", "192.0.2.3", "192.0.2.4"].iter().for_each(|ip| trap(&site, ip));
    site.run(&["lists", "allow", "192.0.2.3"]);
    site.run(&["reputation", "clear", "192.0.2.4"]);
    assert_eq!(
        site.json(&["reputation"]).iter().map(|one| one["sender"].clone()).collect::<Vec<_>>(),
        ["192.0.2.1", "2001:db8::/64"]
    );
    assert_reply(offer("192.0.2.1"), "451 4.7.1", "192.0.2.1 has lately sent spam (reputation)");
    ["192.0.2.2", "192.0.2.3", "192.0.2.4", "192.0.2.9"].into_iter().for_each(|ip| assert_reply(offer(ip), "250", ""));

    let mut neighbour = Site::embedded();
    let rbldnsd = Server::rbldnsd(&site.run(&["reputation", "export"]));
    neighbour.configure(&format!("doors.policy = '127.0.0.1:0'\ndns.servers = ['{}']\ndns.lists.shared = {{ zone = 'reputation.example', listed = 'refuse' }}", rbldnsd.address));
    let door = neighbour.serve();
    let is_listed =
        |ip| ask_policy(&door.door("policy"), &format!("client_address={ip} recipient=a@b.example")) != "DUNNO";
    assert_eq!(["192.0.2.1", "2001:db8::99", "192.0.2.3"].map(is_listed), [true, true, false], "{}", rbldnsd.log());
    assert!(!rbldnsd.log().contains("invalid"), "{}", rbldnsd.log());

    server.terminate();
    site.set("REPUTATION_DURATION", "1s");
    let _server = site.serve();
    trap(&site, "192.0.2.1");
    eventually("the expiry", || offer("192.0.2.1").starts_with("250").then_some(()));
}
