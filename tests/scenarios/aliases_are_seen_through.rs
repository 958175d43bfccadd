//! Postfix expands aliases before a content filter, and names the first address in ORCPT. A milter sees them unexpanded.

use crate::harness::{
    Client, GTUBE, HAM_WORDS, Postfix, Server, Site, Visitor, assert_reply, eventually, message, succeed, text,
    with_attachment,
};

const ALIASES: &str = "virtual_alias_maps = inline:{ abuse@example.org=ann@example.org, \
                       {team@example.org = a@outside.example, b@outside.example} }";

fn start() -> (Site, Postfix) {
    let mut site = Site::embedded();
    let postfix = Postfix::with("content-filter", &mut site, &[ALIASES]);
    site.configure("policy.domains = ['example.org']\nactions.spam = 'discard'");
    (site, postfix)
}

#[test]
fn spam_reaches_an_aliased_abuse_address_and_forwarded_mail_counts_for_the_site() {
    let (site, postfix) = start();
    let _server = site.serve();
    postfix.from("192.0.2.1").send(&["<abuse@example.org>"], message(1, GTUBE));
    let delivered = postfix.sink.take(1).remove(0);
    assert!(delivered.recipients() == ["ann@example.org"] && text(&delivered.content).contains("X-Spam-Flag: YES"));

    postfix.from("192.0.2.1").send(&["<team@example.org>"], message(2, HAM_WORDS));
    assert_eq!(postfix.sink.take(1)[0].recipients(), ["a@outside.example", "b@outside.example"]);
    site.await_counts("example.org", [1, 1, 0]);
    assert!(!site.run(&["stats", "--daily"]).contains("outside"));
}

#[test]
fn a_forged_original_lets_no_program_through_and_moves_no_count() {
    let (site, postfix) = start();
    let _server = site.serve();
    let program = with_attachment(b"text", HAM_WORDS).replace("a.bin", "a.exe");
    for recipient in ["<ann@example.org>", "<team@example.org>"] {
        postfix.from("192.0.2.1").send(&[&format!("{recipient} ORCPT=rfc822;postmaster@example.org")], &program);
    }
    assert!(site.await_held(3).iter().all(|held| held["recipient"].as_str().unwrap().ends_with("@example.org")));
    postfix.from("192.0.2.1").send(&["<bob@example.org> ORCPT=rfc822;abuse@other.example"], message(1, GTUBE));
    site.await_counts("example.org", [0, 3, 0]);
    postfix.await_empty_queue();
    assert!(postfix.sink.all().iter().all(|one| one.envelope.contains("FROM:<>")));
}

#[test]
fn behind_the_milter_an_alias_s_mail_is_its_owner_s() {
    let mut site = Site::embedded();
    site.write("virtual", "info@example.org ann@example.org\nall@example.org ann@example.org,\n bob@example.org\n");
    let map = format!("virtual_alias_maps = texthash:{}", site.path("virtual").display());
    succeed(std::process::Command::new("chmod").arg("a+rX").args([site.path(""), site.path("virtual")]));
    let postfix = Postfix::with("milter", &mut site, &[&map]);
    site.configure("policy.domains = ['example.org']\nrecipients.aliases_file = 'virtual'");
    site.run(&["preferences", "set", "ann@example.org", "spam=quarantine", "digest=yes"]);
    site.run(&["lists", "block", "--user", "ann@example.org", "pest@example.net"]);
    let server = site.serve();
    let ann = Visitor::sign_in(&site, &server.console(), &["ann@example.org"]);
    assert_reply(postfix.from("192.0.2.1").offer("<pest@example.net>", "<info@example.org>"), "550", "block-list");
    assert_reply(postfix.from("192.0.2.1").offer("<pest@example.net>", "<all@example.org>"), "250", "");

    postfix.from("192.0.2.1").send(&["<info@example.org>"], message(1, GTUBE));
    let id = site.await_held(1)[0]["id"].as_str().unwrap().to_owned();
    assert!(ann.get("/held?q=info").1.contains(&id));
    assert!(site.summary(&["quarantine", "--for", "info@example.org"]).contains("comes under ann@example.org"));
    eventually("a trace by the alias", || {
        text(&site.command(&["trace", "info@example.org"]).output().unwrap().stdout).contains(&id).then_some(())
    });
    site.run(&["quarantine", "digest"]);
    let digest = postfix.sink.take(1).remove(0);
    assert!(digest.recipients() == ["ann@example.org"] && digest.text().contains(&id));
    assert_eq!(ann.post("/held", &format!("item={id}+ann@example.org&action=release")).0, 303);
    assert_eq!(postfix.sink.take(1)[0].recipients(), ["ann@example.org"]);

    postfix.from("192.0.2.1").send(&["<info+news@example.org>"], message(2, HAM_WORDS));
    let delivered = postfix.sink.take(1).remove(0).text();
    let id = delivered.split("X-Siftline-Id: ").nth(1).unwrap().lines().next().unwrap();
    eventually("it among her recent mail", || ann.get("/recent").1.contains(id).then_some(()));
    assert_eq!(ann.post("/recent", &format!("id={id}&label=spam")).0, 303);
    eventually("her report", || site.run(&["reporters"]).contains("ann@example.org").then_some(()));
}

#[test]
fn sql_and_ldap_say_whose_an_alias_is_and_mail_waits_while_they_cannot() {
    let database = Server::postgresql(
        "CREATE TABLE alias AS SELECT 'info@example.org'::text AS address, 'ann@example.org'::varchar AS goto\n",
    );
    let directory = Server::slapd_with(
        "dn: cn=a,o=site\nobjectClass: device\nobjectClass: extensibleObject\ncn: a\nmail: ann@example.org\n\
         proxyAddresses: smtp:info@example.org\nproxyAddresses: SMTP:ann@example.org\n",
        None,
    );
    let by_sql = format!(
        "sql_url = 'postgres://mail@{}/postgres'\nsql_aliases = \"SELECT goto FROM alias WHERE address = '%s'\"",
        database.address
    );
    let by_ldap = format!(
        "ldap_url = 'ldap://{}'\nldap_base = 'o=site'\nldap_bind_dn = 'cn=reader,o=site'\nldap_password = 'secret'\n\
         ldap_filter = '(proxyAddresses=%s)'\nldap_mailbox = 'mail'",
        directory.address
    );
    for (source, settings) in [(database, by_sql), (directory, by_ldap)] {
        let mut site = Site::embedded();
        site.configure(&format!("actions.spam = 'quarantine'\n[recipients]\n{settings}"));
        let server = site.serve();
        let send = |recipient| Client::greet(&server.door("lmtp"), "LHLO").send(&[recipient], message(1, GTUBE));
        assert_reply(send("<info@example.org>"), "250", "held");
        assert_eq!(site.await_held(1)[0]["recipient"], "ann@example.org");
        drop(source);
        assert_reply(send("<info@example.org>"), "250", "held");
        assert_reply(send("<sales@example.org>"), "451", "");
    }
}
