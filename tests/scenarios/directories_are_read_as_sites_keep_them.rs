//! PostfixAdmin's tables in MariaDB, PostgreSQL's own types, and LDAP trees that are shaped like Active Directory's.

use crate::harness::{
    Client, GTUBE, Server, Service, Site, ask_policy, assert_reply, eventually, free_address, message,
};

const POSTFIXADMIN: &str = "
CREATE TABLE mailbox (username VARCHAR(255) PRIMARY KEY, local_part VARCHAR(255), domain VARCHAR(255), \
    quota BIGINT DEFAULT 0, created DATETIME DEFAULT '2000-01-01 00:00:00', active TINYINT(1) DEFAULT 1) CHARSET latin1;
CREATE TABLE alias (address VARCHAR(255) PRIMARY KEY, goto TEXT, active TINYINT(1) DEFAULT 1) CHARSET latin1;
CREATE TABLE alias_domain (alias_domain VARCHAR(255), target_domain VARCHAR(255)) CHARSET latin1;
CREATE TABLE userpref (username TEXT, preference TEXT, value TEXT);
INSERT INTO mailbox (username, active) VALUES ('ann@example.org', 1), ('left@example.org', 0);
INSERT INTO alias (address, goto) VALUES ('info@example.org', 'ann@example.org'), ('@all.example', 'ann@example.org');
INSERT INTO alias_domain VALUES ('example.com', 'example.org');
INSERT INTO userpref VALUES ('ann@example.org', 'spam', 'quarantine');";

fn serve(site: &mut Site, settings: &str) -> Service {
    site.configure(&format!("doors.policy = '127.0.0.1:0'\n[recipients]\ntimeout = '10s'\n{settings}"));
    site.run(&["config", "check"]);
    site.serve()
}

#[track_caller]
fn assert_answers(server: &Service, expected: &str, recipients: &[&str]) {
    for recipient in recipients {
        let reply = ask_policy(&server.door("policy"), &format!("client_address=192.0.2.1 recipient={recipient}"));
        assert!(reply.starts_with(expected), "{recipient}: {reply}\n{}", server.log());
    }
}

fn await_preference(site: &Site) {
    eventually("the preference", || site.run(&["preferences"]).contains("ann@example.org").then_some(()));
    assert_eq!(site.run(&["preferences"]).lines().count(), 1);
}

#[test]
fn postfixadmin_on_mariadb() {
    let database = Server::mariadb(POSTFIXADMIN);
    let query = "SELECT active, created FROM mailbox WHERE username = '%s' AND active \
                 UNION SELECT active, NULL FROM alias WHERE address = '%s' \
                 UNION SELECT 1, NULL FROM mailbox, alias_domain \
                 WHERE alias_domain = '%d' AND username = CONCAT('%u', '@', target_domain)";
    let mut site = Site::embedded();
    let url = format!("sql_url = 'mariadb://mail@{}/postfix'", database.address);
    let server =
        serve(&mut site, &format!("{url}\nsql_query = \"{query}\"\nsql_preferences = 'SELECT * FROM userpref'"));
    assert_answers(&server, "DUNNO", &["ann@example.org", "info+a@example.org", "ann@example.com", "any@all.example"]);
    assert_answers(&server, "550", &["left@example.org", "bob@example.com", "x'OR'1'='1@example.org"]);
    await_preference(&site);
    assert!(
        site.command(&["doctor", "--user", "left@example.org"])
            .output()
            .unwrap()
            .stdout
            .windows(22)
            .any(|words| words == b"does not find left@exa")
    );
    drop(server);

    let server =
        serve(&mut site, &format!("{url}\nsql_query = 'SELECT created FROM mailbox WHERE username IN (?, ?)'"));
    assert_answers(&server, "DUNNO", &["ann@example.org"]);
}

#[test]
fn any_column_of_postgresql() {
    let database = Server::postgresql(
        "CREATE TABLE users AS SELECT gen_random_uuid() AS id, now(), 'ann@example.org'::text AS mail\n",
    );
    let mut site = Site::embedded();
    let url = format!("sql_url = 'postgres://mail@{}/postgres'", database.address);
    for placeholder in ["'%s'", "'$1'", "$1", "'%u@%d'"] {
        let server =
            serve(&mut site, &format!("{url}\nsql_query = \"SELECT * FROM users WHERE mail = {placeholder}\""));
        assert_answers(&server, "DUNNO", &["ann@example.org"]);
        assert_answers(&server, "550", &["bob@example.org"]);
    }
}

#[test]
fn a_child_domain_is_asked_over_tls_and_a_second_server_stands_in() {
    let mut site = Site::embedded();
    let user = "dn: cn=a,o=site\nobjectClass: device\nobjectClass: extensibleObject\ncn: a\nproxyAddresses: SMTP:ann@example.org\n\
                proxyAddresses: sip:phone@example.org\ndescription: spam quarantine\n";
    let child = Server::slapd_with(user, Some(&site.path("")));
    let referral = |name: &str, url: &str| {
        format!(
            "dn: cn={name},o=site\nobjectClass: referral\nobjectClass: extensibleObject\ncn: {name}\nref: {url}\n\n"
        )
    };
    let referrals = referral("child", &format!("ldap://{}/o=site", child.address))
        + &referral("dns", &format!("ldap://{}/DC=DomainDnsZones,DC=example", free_address()));
    let parent = Server::slapd_with(&referrals, Some(&site.path("")));
    let settings = format!(
        "ldap_url = 'ldap://{} ldap://{}'\nldap_base = 'o=site'\nldap_bind_dn = 'cn=reader,o=site'\nldap_starttls = true\n\
         ldap_preferences = 'description'\nldap_address = 'proxyAddresses'\n",
        free_address(),
        parent.address
    );
    site.configure(&format!("[recipients]\n{settings}"));
    site.refuse(&["config", "check"], "ldap_bind_dn has no password");
    let settings = settings + "ldap_password = 'secret'\n";
    assert_answers(&serve(&mut site, &settings), "451", &["ann@example.org"]);

    let settings = settings + "ldap_ca_file = 'certificate.pem'\n";
    assert_answers(
        &serve(&mut site, &format!("{settings}ldap_filter = '(proxyAddresses=smtp:%u@%d)'")),
        "DUNNO",
        &["ann@example.org"],
    );
    let server = serve(&mut site, &format!("{settings}ldap_filter = '(proxyAddresses=%s)'"));
    assert_answers(&server, "DUNNO", &["ann@example.org"]);
    assert_answers(&server, "550", &["bob@example.org", "phone@example.org"]);
    await_preference(&site);
    drop(child);
    assert_answers(&server, "451", &["cy@example.org"]);
}

#[test]
fn a_referral_gets_no_password_in_clear() {
    let mut site = Site::embedded();
    let stranger = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let referral = format!(
        "dn: cn=a,o=site\nobjectClass: referral\nobjectClass: extensibleObject\ncn: a\nref: ldap://{}/o=site\n",
        stranger.local_addr().unwrap()
    );
    let slapd = Server::slapd_with(&referral, None);
    let account = "ldap_bind_dn = 'cn=reader,o=site'\nldap_password = 'secret'";
    let server = serve(&mut site, &format!("ldap_url = 'ldap://{}'\nldap_base = 'o=site'\n{account}", slapd.address));
    assert_answers(&server, "451", &["ann@example.org"]);
    assert!(server.log().contains("no password is sent to ldap://127.0.0.1"), "{}", server.log());
    stranger.set_nonblocking(true).unwrap();
    assert!(stranger.accept().is_err());
}

#[test]
fn rewritten_and_extended_addresses_exist() {
    let mut site = Site::embedded();
    site.write("users", "Name,Email\nAnn,ann@example.org\nAnn-Marie,ann-marie@example.org\n");
    site.set("ACTIONS_SPAM", "quarantine");
    let server = serve(&mut site, "file = 'users'\ndelimiters = '+-'");
    let known = [
        "ann-lists",
        "\"ann\"",
        "SRS0=Ab1=XY=example.net=bob",
        "SRS1=Ab1=a.example==Cd2=XY=example.net=bob",
        "prvs=1234abcdef=ann",
    ];
    assert_answers(&server, "DUNNO", &known.map(|name| format!("{name}@example.org")).each_ref().map(String::as_str));
    assert_answers(&server, "550", &["bob-lists@example.org", "srs0@example.org"]);

    let recipients = ["<ann-lists@example.org>", "<ann-marie@example.org>"];
    assert_reply(Client::greet(&server.door("smtp"), "EHLO").send(&recipients, message(1, GTUBE)), "250", "held");
    site.await_held(2);
    assert_eq!(site.json(&["quarantine", "--for=ann@example.org"]).len(), 1);
}
