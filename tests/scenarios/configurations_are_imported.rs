//! Each filter's files are those of Debian's package, with what a site would add.

use std::collections::BTreeSet;
use std::process::Command;

use crate::harness::{Corpus, HAM_WORDS, Site, cache, json_lines, message, repository, succeed, text};

/// Imports, and puts all of it to use. Returns what was left behind.
fn import(site: &mut Site, filter: &str, paths: &[&str]) -> String {
    let left_behind = site.run(&[&["import", filter, "--into", "new"], paths].concat());
    site.refuse(&[&["import", filter, "--into", "new"], paths].concat(), "is there already");
    assert!(!site.path("data").exists());
    site.set("CONFIG", "new/siftline.toml");
    site.run(&["config", "check"]);
    site.run(&["lists", "load", "new/lists.txt"]);
    site.run(&["preferences", "load", "new/preferences.txt"]);
    left_behind
}

fn copy(site: &Site, folder: &std::path::Path) {
    succeed(Command::new("cp").arg("-r").arg(folder).arg(site.path("old")));
}

/// The names of the rules and lists that bear on it.
fn reasons(site: &Site, sender: &str, content: &str) -> String {
    site.write("mail", content);
    let verdict = site.json(&["check", "--mail-from", sender, "--rcpt", "ann@example.org", "mail"]).remove(0);
    let names = verdict["reasons"].as_array().unwrap().iter().map(|reason| reason["name"].as_str().unwrap());
    names.filter(|name| name.starts_with("rule-my") || name.ends_with("-list")).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_has(site: &Site, file: &str, parts: &[&str]) {
    let text = std::fs::read_to_string(site.path(&format!("new/{file}"))).unwrap();
    parts.iter().for_each(|part| assert!(text.contains(part), "{part} is not in {text}"));
}

#[test]
fn spamassassin() {
    let mut site = Site::embedded();
    copy(&site, &cache().join("spamd/etc/spamassassin"));
    let local = r"required_score 6.5
        rewrite_header Subject [SPAM (_SCORE_)]
        trusted_networks 192.0.2. 10/8
        Whitelist_from *@partner.example friend@example.com  # a comment
        whitelist_auth *@bank.example
        blacklist_from offers-??@*
        ifplugin Mail::SpamAssassin::Plugin::Missing
          whitelist_from *@hidden.example
        endif
        header __MY_SUBJECT Subject =~ /^(\w+) \1(?!!)/i
        rawbody __MY_FONT /<font\s/
        tflags __MY_FONT multiple maxhits=3
        meta MY_BOTH __MY_SUBJECT && __MY_FONT > 1
        score MY_BOTH 2 2 2 3.5
        uri MY_LINK m{^http://pills\.example\.com/}
        body MY_CAFE /caf\xc3\xa9 \#1$/
        header MY_EVAL eval:check_for_faraway_charset()
        meta MY_UNLESS !MY_EVAL
        header MY_LIST eval:check_rbl('mine-lastexternal', 'bl.example.', '^127\.0\.0\.[23]$')";
    site.write("old/local.cf", local.replace('\n', "\r\n"));
    site.write("old/users/example.org/ann/user_prefs", "required_score 9\nblacklist_from pest@example.com\n");
    let left_behind = import(&mut site, "spamassassin", &["old"]);
    for line in [
        "local.cf:5: welcomelist_auth: it allows",
        "local.cf:8: whitelist_from *@hidden.example: it needs Mail::SpamAssassin::Plugin::Missing",
        "local.cf: blocklist_from: its entries are compared with From",
        "local.cf:17: MY_EVAL: it calls",
        "local.cf:18: MY_UNLESS: it needs MY_EVAL",
    ] {
        assert!(left_behind.contains(line), "{left_behind}");
    }
    let settings = [
        "mark_from = 6.5",
        "\"[SPAM ]\"",
        "forwarders = [\"192.0.2.0/24\", \"10.0.0.0/8\"]",
        "[\"127.0.0.2\", \"127.0.0.3\"]",
    ];
    assert_has(&site, "siftline.toml", &settings);
    assert_has(&site, "rules.toml", &["score = 3.5"]);
    assert_eq!(site.run(&["preferences"]), "ann@example.org mark_from=9\n");
    for (sender, expected) in [
        ("a@partner.example", "allow-list"),
        ("a@sub.partner.example", ""),
        ("a@bank.example", ""),
        ("a@hidden.example", ""),
        ("offers-12@any.example", "block-list"),
        ("pest@example.com", "block-list"),
    ] {
        assert_eq!(
            reasons(&site, sender, &message(1, HAM_WORDS).replace("bob@example.net", sender)),
            expected,
            "{sender}"
        );
    }
    assert_has(&site, "lists.txt", &["block author:offers-??@* * never"]);
    let page = "Content-Type: text/html; charset=utf-8\n\n<p><font a>café\n#1</p><font b>see pills.example.com/now";
    assert_eq!(
        reasons(&site, "a@b.example", &format!("Subject: Win win\n{page}")),
        "rule-my_cafe rule-my_link rule-my_both"
    );
    assert_eq!(reasons(&site, "a@b.example", "Subject: Win win!\n\n<font a><font b>"), "");
}

#[test]
fn rspamd() {
    let mut site = Site::embedded();
    site.confine_rspamadm();
    copy(&site, "/etc/rspamd".as_ref());
    site.run(&["dkim", "new", "example.org", "mail", "old/example.org.mail.key"]);
    let multimap = r#"
        FRIENDS { type = "from"; filter = "email:domain"; map = "${LOCAL_CONFDIR}/local.d/friends.map"; action = "accept"; }
        PESTS { type = "ip"; map = ["192.0.2.0/24"]; prefilter = true; action = "reject"; }
        SIGNED { type = "from"; map = ["bank.example"]; action = "accept"; require_symbols = "R_DKIM_ALLOW"; }
        MY_SUBJECT { type = "header"; header = "Subject"; regexp = true; map = "/etc/rspamd/local.d/subjects.map"; }
        MY_SENDER { type = "from"; map = "regexp;${LOCAL_CONFDIR}/local.d/senders.map"; score = 1; }
        FILES { type = "filename"; filter = "extension"; map = ["jar"]; action = "reject"; }"#;
    for (name, content) in [
        ("multimap.conf", multimap),
        ("friends.map", "# ours\r\nPartner.example\r\n\r\n"),
        ("subjects.map", "/^no.e$/i\n/\\X/u\n/[а-я]|\\p{Han}/u\n"),
        ("senders.map", "/^pest\\.example$/\n"),
        ("groups.conf", "symbols { \"MY_SUBJECT\" { weight = 2.5; } }"),
        ("actions.conf", "reject = 20; rewrite_subject = 8; subject = \"[S] %s\";"),
        (
            "settings.conf",
            "ann { priority = high; rcpt = \"ann@example.org\"; apply { actions { reject = null; \"add header\" = 4; } } }
             bob { priority = low; rcpt = \"bob@example.org\"; apply { actions { reject = 99; } } }
             cy { priority = 5; rcpt = \"cy@example.org\"; apply { actions { \"add header\" = 3; } } }
             everyone { priority = medium; rcpt = \"@example.org\"; apply { actions { reject = 12; } } }",
        ),
        ("dkim_signing.conf", "path = \"$LOCAL_CONFDIR/$domain.$selector.key\"; selector = \"mail\";"),
    ] {
        site.write(&format!("old/local.d/{name}"), content);
    }
    let left_behind = import(&mut site, "rspamd", &["old"]);
    assert!(left_behind.contains("multimap: SIGNED: ") && left_behind.contains("subjects.map:2: "), "{left_behind}");
    assert_has(
        &site,
        "siftline.toml",
        &[
            "mark_from = 6.0",
            "threshold = 6.0",
            "refuse_from = 20.0",
            "\"[S]\"",
            "\"jar\"",
            "\"exe\"",
            "zen.spamhaus.org",
            "multi.surbl.org",
            "[authentication]\nenabled = true",
            "networks = [\"127.0.0.0/8\", \"::1/128\", \"192.168.0.0/16\"",
        ],
    );
    assert_has(&site, "lists.txt", &["block 192.0.2.0/24 * never"]);
    let preferences = site.run(&["preferences"]);
    let expected = [
        "ann@example.org mark_from=4 refuse_from=off",
        "cy@example.org mark_from=3 refuse_from=20",
        "example.org refuse_from=12",
    ];
    assert_eq!(BTreeSet::from_iter(preferences.lines()), expected.into());
    let of_subject = |subject| reasons(&site, "a@b.example", &format!("Subject: {subject}\n\n"));
    assert_eq!(["привет", "中", "café"].map(of_subject), ["rule-my_subject", "rule-my_subject", ""]);
    let of_sender = |sender| reasons(&site, sender, "Subject: a\n\n");
    assert_eq!(["a@pest.example", "a@notpest.example"].map(of_sender), ["rule-my_sender", ""]);
    assert!(site.run(&["dkim", "records"]).starts_with("mail._domainkey.example.org. "));
    assert_eq!(reasons(&site, "a@partner.example", &message(1, HAM_WORDS)), "rule-my_subject allow-list");
    assert_eq!(reasons(&site, "a@bank.example", "From: a@partner.example\nSubject: other\n\n"), "");
}

#[test]
fn rspamd_s_saved_dump_in_which_override_d_replaces_local_d() {
    let mut site = Site::embedded();
    site.write(
        "old/local.d/multimap.conf",
        "A { type = 'ip'; map = ['192.0.2.1']; action = 'accept'; prefilter = true; }",
    );
    site.write("old/override.d/multimap.conf", "A { type = 'ip'; map = ['192.0.2.2']; score = 1; }");
    site.export("PATH", "/nowhere");
    site.refuse(&["import", "rspamd", "old", "--into", "new"], "save the output of `rspamadm configdump --json`");
    site.refuse(&["import", "rspamd", "old/local.d/multimap.conf", "--into", "new"], "is neither Rspamd's folder");
    site.confine_rspamadm();
    let mut dump = Command::new(site.path("bin/rspamadm"));
    dump.arg(format!("--var=LOCAL_CONFDIR={}", site.path("old").display())).args(["configdump", "--json"]);
    site.write("dump.json", succeed(&mut dump).stdout);
    assert!(import(&mut site, "rspamd", &["dump.json"]).contains("multimap: A: "));
    assert_eq!(site.run(&["lists"]), "");
    assert!(!std::fs::read_to_string(site.path("new/siftline.toml")).unwrap().contains("networks"));
}

#[test]
fn spamassassin_s_switches_for_dns_turn_off_their_own_lists_and_change_no_score() {
    let lists = "header CLIENT eval:check_rbl('a', 'clients.example.')\nurirhsbl LINK links.example. A\n\
                 body LINK eval:check_uridnsbl('LINK')\nbody MINE /a/\nscore MINE 1 2 3 4\n";
    for (switch, kept) in
        [("skip_rbl_checks 1", [false, true]), ("skip_uribl_checks 1", [true, false]), ("dns_available no", [false; 2])]
    {
        let site = Site::embedded();
        site.write("a.cf", format!("{lists}{switch}"));
        site.run(&["import", "spamassassin", "a.cf", "--into", "new"]);
        let settings = std::fs::read_to_string(site.path("new/siftline.toml")).unwrap();
        assert_eq!(["clients.example", "links.example"].map(|zone| settings.contains(zone)), kept, "{switch}");
        assert_has(&site, "rules.toml", &["score = 4.0"]);
    }
}

#[test]
fn amavis() {
    let mut site = Site::embedded();
    copy(&site, &cache().join("amavis/etc/amavis"));
    site.run(&["dkim", "new", "example.org", "a", "a.key"]);
    let own = r"$sa_kill_level_deflt = 12;  $final_spam_destiny = D_DISCARD;
        @mynetworks = qw( 127.0.0.0/8 [::1] 192.0.2.0/255.255.255.0 );
        $inet_socket_port = [10024, 10026, 9998];
        $interface_policy{'10026'} = 'OUT';
        $policy_bank{'OUT'} = { originating => 1, enable_dkim_signing => 1 };
        @whitelist_sender_maps = ([qw(.partner.example)]);
        @blacklist_sender_maps = ([qw(!good@pest.example pest.example)]);
        system('touch ran');
        if (1) { $sa_tag2_level_deflt = 99; }
        dkim_key('example.org', 'a', 'KEY');
        $banned_namepath_re = new_RE([qr'N=.*\.(7z|exe-ms|xll)(,|\t)'xmi => 'DISCARD']);
        $max_servers = 4;";
    site.write("old/conf.d/50-user", own.replace("KEY", &site.path("a.key").to_string_lossy()));
    let left_behind = import(&mut site, "amavis", &["old"]);
    assert!((7..=9).all(|line| left_behind.contains(&format!("50-user:{line}: "))) && !site.path("ran").exists());
    let settings = [
        "mark_from = 6.31",
        "quarantine_from = 12.0",
        "\"***SPAM***\"",
        "\"vbs\"",
        "\"7z\"",
        "\"lnk\"",
        "outgoing = \"127.0.0.1:10026\"",
        "192.0.2.0/24",
    ];
    assert_has(&site, "siftline.toml", &settings);
    assert!(left_behind.contains("$max_servers: see the limits in [doors]"), "{left_behind}");
    assert!(site.run(&["dkim", "records"]).starts_with("a._domainkey.example.org. "));
    let of = |sender| reasons(&site, sender, &message(1, HAM_WORDS));
    assert_eq!(["a@sub.partner.example", "a@notpartner.example", "good@pest.example"].map(of), ["allow-list", "", ""]);
}

#[test]
fn spamassassin_s_stock_rules_hit_the_same_messages_as_they_do_there() {
    let site = Site::embedded();
    site.write(
        "index",
        String::from_iter(Corpus::rows("index").iter().step_by(50).map(|(label, path)| format!("{label} {path}\n"))),
    );
    let mut command = Command::new(repository("tools/rule_agreement.py"));
    let summary =
        json_lines(&text(&succeed(command.arg(env!("CARGO_BIN_EXE_siftline")).arg(site.path("index"))).stdout))
            .remove(0);
    let share = |part: &str, whole: &str| summary[part].as_f64().unwrap() / summary[whole].as_f64().unwrap();
    assert!(share("imported", "stock_pattern_rules") >= 0.8 && share("same_messages", "imported") >= 0.95, "{summary}");
    assert!(summary["hitting_any"].as_u64() > Some(150), "{summary}");
}

#[test]
fn what_would_change_its_meaning_is_left_behind() {
    let unclear = "a { rcpt = '@a.example'; apply { actions { add_header = '7.5;' } } }";
    let weighted = "A { type = \"from\"; map = [\"a.example A:0.1\"]; score = 5; }";
    for (filter, file, content, reason, unwanted) in [
        ("spamassassin", "a.cf", "trusted_networks !192.0.2.7\ntrusted_networks 192.0.2/24", "a.cf:2: ", "192.0.2"),
        ("spamassassin", "a.cf", "trusted_networks 192.0.2/24\nclear_trusted_networks", "", "192.0.2"),
        ("amavis", "50-user", "dkim_key('a.example', 's', '/k');\n$enable_dkim_signing = 0;", "is not 1", "a.example"),
        ("rspamd", "local.d/dkim_signing.conf", "selector = \"mail\";", "path: /var/lib/rspamd/dkim", "signing"),
        ("rspamd", "local.d/settings.conf", unclear, "neither a number", "a.example"),
        ("rspamd", "local.d/multimap.conf", weighted, "a weight of its own", "example"),
    ] {
        let mut site = Site::embedded();
        site.confine_rspamadm();
        site.write(file, content);
        let left_behind = site.run(&["import", filter, file.split('/').next().unwrap(), "--into", "new"]);
        let written = ["new/siftline.toml", "new/rules.toml", "new/preferences.txt"]
            .map(|name| std::fs::read_to_string(site.path(name)).unwrap());
        assert!(
            left_behind.contains(reason) && !written.concat().contains(unwanted),
            "{content}: {left_behind} {written:?}"
        );
    }
}
