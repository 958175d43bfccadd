use crate::harness::{Client, HAM_WORDS, Server, Sink, Site, Visitor, eventually, link_in, message};

#[test]
fn the_command_gives_the_operator_a_link_that_works_once_and_the_log_has_none() {
    let mut site = Site::embedded();
    site.configure(
        "console = { proxy_header = 'X-User', proxy_secret = 'known to the proxy', proxies = ['192.0.2.1'] }",
    );
    let server = site.serve();
    let token = site.run(&["console", "link"]).split_once("/link?").unwrap().1[..70].to_owned();
    assert!(!server.log().contains("/link?"));
    let stranger = Visitor::new(&server.console(), "X-User: ann@example.org\r\n");
    assert_eq!([stranger.get("/held").0, stranger.get(&format!("/link?{token}")).0], [303, 200]);
    let mut operator = stranger.enter("/link", &token).unwrap();
    assert_eq!(stranger.enter("/link", &token).err(), Some(404));
    server.terminate();

    let server = site.serve();
    operator.address = server.console();
    assert!(!server.log().contains("/link?") && operator.get("/health").0 == 200);
    assert_eq!([operator.post("/signout", "").0, operator.get("/health").0], [303, 303]);
}

#[test]
fn a_link_is_mailed_only_to_a_known_user_and_only_so_often() {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.set("DOORS_NEXT_HOP", &sink.address);
    let server = site.serve();
    Client::greet(&server.door("lmtp"), "LHLO").send(&["<ann@example.org>"], message(1, HAM_WORDS));
    sink.take(1);
    site.await_counts("example.org", [1, 0, 0]);
    let stranger = Visitor::new(&server.console(), "");
    let ask = |user: &str| stranger.post("/signin", &format!("by=link&user={user}")).0;
    assert_eq!([ask("bob@example.net"), ask("ann@example.org%0D%0ABcc:bob@example.net")], [200, 400]);
    assert_eq!([0; 6].map(|_| ask("ANN@example.org")), [200, 200, 200, 200, 200, 429]);
    let letters = sink.take(5);
    assert!(
        letters.iter().all(|letter| letter.envelope == "MAIL FROM:<>\r\nRCPT TO:<ann@example.org>\r\n"),
        "{letters:?}"
    );
    let ann = stranger.enter("/link", &link_in(&letters[0], "/link?")[6..]).unwrap();
    assert!(ann.get("/recent").1.contains("bob@example.net") && ann.get("/health").0 == 404);
}

#[test]
fn ldap_checks_passwords_and_gives_preferences() {
    let mut site = Site::embedded();
    let directory = Server::slapd("ann@example.org");
    site.configure(&format!(
        "console.ldap = true\n[recipients]\nldap_url = 'ldap://{}'\nldap_base = 'o=site'\nldap_bind_dn = 'cn=reader,o=site'\n\
         ldap_password = 'secret'\nldap_preferences = 'Description'",
        directory.address
    ));
    let server = site.serve();
    let stranger = Visitor::new(&server.console(), "");
    let enter =
        |user: &str, password: &str| stranger.enter("/signin", &format!("by=password&user={user}&password={password}"));
    for (user, password) in [
        ("ann@example.org", ""),
        ("ann@example.org", "secret"),
        ("*@example.org", "pass+word"),
        ("*)(mail=ann@example.org", "pass+word"),
    ] {
        assert_eq!(enter(user, password).err(), Some(401), "{user}");
    }
    let ann = enter("ann@example.org", "pass+word").unwrap();
    eventually("the preferences", || {
        (site.run(&["preferences"]) == "ann@example.org spam=quarantine (imported)\n").then_some(())
    });
    assert!(ann.get("/preferences").1.contains("pest.example"));
    (0..5).for_each(|_| assert_eq!(enter("ann@example.org", "guess").err(), Some(401)));
    assert_eq!(enter("ann@example.org", "pass+word").err(), Some(429));
}
