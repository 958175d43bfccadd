use crate::harness::{GTUBE, HAM_WORDS, Postfix, Server, Site, Visitor, assert_reply, eventually, message, text};

#[test]
fn a_users_choice_overrides_their_domains_at_the_milter() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.set("ACTIONS_SPAM", "refuse");
    let server = site.serve();
    site.run(&["preferences", "set", "Example.org", "SPAM=Quarantine"]);
    site.run(&["preferences", "set", "cy@example.org", "spam=discard"]);
    site.refuse(&["preferences", "set", "cy@example.org", "spam=drop"], "\"drop\" is not mark, quarantine");
    assert_eq!(
        Visitor::sign_in(&site, &server.console(), &["bob@example.org"]).post("/preferences", "spam=mark").0,
        303
    );
    assert_reply(
        postfix
            .from("192.0.2.1")
            .send(&["<ann@example.org>", "<bob@example.org>", "<cy@example.org>"], message(1, GTUBE)),
        "250",
        "",
    );
    let marked = postfix.sink.take(1).remove(0);
    let held = site.await_held(1).remove(0);
    assert!(
        marked.envelope.lines().count() == 2
            && marked.envelope.contains("TO:<bob@")
            && text(&marked.content).contains("X-Spam-Flag: YES")
    );
    site.run(&["quarantine", "release", held["id"].as_str().unwrap()]);
    assert!(postfix.sink.take(1)[0].envelope.contains("TO:<ann@"));

    postfix.from("192.0.2.1").send(&["<ann@example.org>"], message(2, GTUBE));
    site.run(&["erase", "ann@example.org", "bob@example.org", "cy@example.org"]);
    assert_eq!([site.run(&["quarantine"]), site.run(&["preferences"])], ["", "example.org spam=quarantine\n"]);
    assert!(Visitor::sign_in(&site, &server.console(), &["ann@example.org"]).get("/recent").1.contains("No mail yet"));
}

#[test]
fn strictness_from_sql_reaches_the_classifiers_and_goes_when_its_row_does() {
    let database = Server::postgresql(
        "CREATE TABLE choices AS VALUES ('Ann@example.org', 'strictness', 'strict'), ('example.org', 'strictness', 'lenient'), ('?', 'spam', NULL)\n",
    );
    let mut site = Site::kafka();
    site.configure(&format!(
        "[recipients]\nsql_url = 'postgres://mail@{}/postgres'\nsql_preferences = 'SELECT * FROM choices'",
        database.address
    ));
    site.write("rules", "[[rule]]\nname = 'any'\nin = 'text'\npattern = 'agenda'\nscore = 2");
    site.set("CONTENT_RULES", "rules");
    let mut workers = site.workers(&["tokenize", "classify", "console"]);
    site.write("mail", message(1, HAM_WORDS));
    let await_verdicts = |site: &Site, expected: [&str; 3]| {
        eventually("the preferences", || {
            let verdict = site
                .json(&["submit", "--rcpt=ann@example.org", "--rcpt=bob@example.org", "--rcpt=cy@example.net", "mail"])
                .remove(0);
            ([0, 1, 2].map(|at| verdict["recipients"][at]["verdict"].as_str().unwrap()) == expected).then_some(())
        })
    };
    await_verdicts(&site, ["spam", "ok", "unsure"]);
    workers.remove(2).terminate();
    site.set("RECIPIENTS_SQL_PREFERENCES", "SELECT * FROM choices WHERE column3 = 'lenient'");
    let _console = site.workers(&["console"]);
    await_verdicts(&site, ["ok", "ok", "unsure"]);
}

#[test]
fn a_temporary_address_works_until_it_is_revoked() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    let server = site.serve();
    let ann = Visitor::sign_in(&site, &server.console(), &["ann@example.org"]);
    ann.post("/addresses", "days=7&note=shop");
    let page = ann.get("/preferences").1;
    let address = &page[page.find("ann+tmp-").unwrap()..][..44];
    let offer = |address: &str| postfix.from("192.0.2.1").offer("bob@example.net", address);
    assert_reply(offer(address), "250", "");
    assert_reply(offer(&address.replace("ann", "bob")), "550 5.1.1", "temporary-address");
    assert_eq!(ann.post("/addresses", &format!("revoke={}", address.replace('+', "%2B"))).0, 303);
    assert_reply(offer(address), "550 5.1.1", "temporary-address");
    site.write("mail", message(1, HAM_WORDS));
    assert!(site.run(&["check", "--rcpt", address, "mail"]).starts_with("spam"));
}
