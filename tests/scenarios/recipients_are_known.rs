use crate::harness::{Postfix, Server, Site, assert_reply, eventually};

fn start(kind: &str, settings: &str) -> (Site, Postfix) {
    let mut site = Site::embedded();
    let postfix = Postfix::start(kind, &mut site);
    site.configure(&format!("policy.domains = ['example.org']\nautomatic.traps = ['trap@example.org']\n[recipients]\ntimeout = '2s'\n{settings}"));
    (site, postfix)
}

fn offer(postfix: &Postfix, recipient: &str) -> String {
    postfix.from("192.0.2.1").offer("bob@example.net", recipient)
}

/// Only Ann exists.
fn assert_directory_is_read(postfix: &Postfix) {
    for name in ["ann", "ANN+news", "postmaster", "abuse", "trap"] {
        assert_reply(offer(postfix, &format!("{name}@example.org")), "250", "");
    }
    for name in ["bob", "*", "a*", "\"x)(mail=*\"", "\"x' OR '1'='1\""] {
        assert_reply(offer(postfix, &format!("{name}@example.org")), "550 5.1.1", "there is no such recipient");
    }
}

#[test]
fn by_a_file_that_is_reloaded_and_relaying_is_denied() {
    let (site, postfix) = start("milter", "file = 'recipients'");
    site.write("recipients", "\u{feff}# a Postfix map\r\nAnn@Example.org\tOK\r\n\r\n");
    let server = site.serve();
    assert_directory_is_read(&postfix);
    assert_reply(offer(&postfix, "postmaster@sub.example.org"), "550 5.7.1", "(relay)");
    assert_reply(
        postfix.stranger("ADDR=192.0.2.1 LOGIN=ann", "a.example").offer("ann@example.org", "a@sub.example.org"),
        "250",
        "",
    );
    site.await_counts("example.org", [0, 5, 0]);

    site.write("recipients", "ann@example.org\nbob\n");
    site.refuse(&["config", "check"], "recipients: line 2: \"bob\" is not an address");
    eventually("the complaint", || {
        (offer(&postfix, "ann@example.org").starts_with("250") && server.log().contains("line 2")).then_some(())
    });
    site.write("recipients", "@example.org\n");
    eventually("the new file", || offer(&postfix, "bob@example.org").starts_with("250").then_some(()));
}

#[test]
fn by_postgresql_which_defers_while_it_is_slow_or_down() {
    let database = Server::postgresql("CREATE TABLE mailboxes AS SELECT 'ann@example.org'::text AS address\n");
    let query = "SELECT 1 FROM mailboxes, pg_sleep(CASE WHEN $1 LIKE 'slow%' THEN 60 ELSE 0 END) WHERE address IN ($1, replace($1, 'slow', 'ann'))";
    let settings = format!("sql_url = 'postgres://mail@{}/postgres'\nsql_query = \"{}\"", database.address, query);
    let (site, postfix) = start("policy", &settings);
    let _server = site.serve();
    assert_directory_is_read(&postfix);
    assert_reply(offer(&postfix, "slow@example.org"), "451 4.3.0", "cannot be looked up now");
    drop(database);
    assert_reply(offer(&postfix, "cy@example.org"), "451 4.3.0", "");
    assert_reply(offer(&postfix, "ann@example.org"), "250", "");
    site.await_counts("example.org", [0, 5, 0]);
}

#[test]
fn by_ldap_which_defers_or_passes_while_it_is_slow_or_down() {
    let directory = Server::slapd("ann@example.org");
    let settings = format!(
        "ldap_url = 'ldap://{}'\nldap_base = 'o=site'\nldap_bind_dn = 'cn=reader,o=site'\nldap_password_file = 'password'",
        directory.address
    );
    let (mut site, postfix) = start("milter", &settings);
    site.write("password", "secret\n");
    let server = site.serve();
    assert_directory_is_read(&postfix);
    directory.signal("STOP");
    assert_reply(offer(&postfix, "cy@example.org"), "451 4.3.0", "");
    directory.signal("CONT");
    eventually("the directory's rest to end", || (!offer(&postfix, "cy@example.org").starts_with("451")).then_some(()));
    assert_reply(offer(&postfix, "cy@example.org"), "550 5.1.1", "");
    drop(directory);
    assert_reply(offer(&postfix, "di@example.org"), "451 4.3.0", "");
    server.terminate();
    site.set("RECIPIENTS_ON_FAILURE", "pass");
    let _server = site.serve();
    assert_reply(offer(&postfix, "di@example.org"), "250", "");
}
