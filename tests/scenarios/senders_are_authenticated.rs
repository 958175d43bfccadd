use std::process::Command;

use base64::prelude::*;

use crate::harness::{
    Dns, HAM_WORDS, Postfix, SPAM_WORDS, Service, Site, assert_reply, message, port, repository, succeed, text,
};

const SETTINGS: &str = "[authentication]\nenabled = true\nname = 'mx.example.org'\ndmarc_reject = 'refuse'\ntrusted_sealers = ['list.example']";
const POLICIES: [(&str, &str); 10] = [
    ("example.net", "ip4:192.0.2.1 -all"),
    ("soft.example", "ip4:192.0.2.0/31 ~all"),
    ("neutral.example", "?all"),
    ("include.example", "include:example.net -all"),
    ("redirect.example", "redirect=soft.example"),
    ("hosts.example", "mx a:other.example -all"),
    ("macro.example", "exists:%{ir}.%{l}.macro.example -all"),
    ("loop.example", "include:loop.example -all"),
    ("void.example", "include:none.example -all"),
    ("client.example", "ip4:192.0.2.2 -all"),
];

struct Setting {
    site: Site,
    postfix: Postfix,
    dns: Dns,
    _server: Service,
}

impl Setting {
    fn start(kind: &str) -> Self {
        let mut site = Site::embedded();
        succeed(Command::new("dknewkey").args(["--ktype", "rsa", "key"]).current_dir(site.path("")));
        let key = std::fs::read_to_string(site.path("key.dns")).unwrap();
        let (start, end) = key.trim().split_at(200);
        let keys = ["example.net", "list.example", "other.example"]
            .map(|domain| format!("txt-record=s._domainkey.{domain},\"{start}\",\"{end}\"\n"));
        let policies = POLICIES.map(|(domain, terms)| format!("txt-record={domain},\"v=spf1 {terms}\"\n"));
        let others = "txt-record=_dmarc.example.net,\"v=DMARC1; p=reject\"\nmx-host=hosts.example,mx.hosts.example\n\
                      txt-record=_dmarc.other.example,\"v=DMARC1; p=reject; pct=0\"\n\
                      host-record=mx.hosts.example,192.0.2.1\nhost-record=other.example,192.0.2.9\nhost-record=2.2.0.192.bob.macro.example,127.0.0.2";
        let postfix = Postfix::start(kind, &mut site);
        let dns = Dns::start(&(keys.concat() + &policies.concat() + others));
        site.configure(SETTINGS);
        site.set("DNS_SERVERS", &dns.server.address);
        site.set("DNS_TIMEOUT", "10s");
        Self { _server: site.serve(), site, postfix, dns }
    }

    /// What dkimpy or pyspf makes of a message. Lines end with LF on both sides.
    fn peer(&self, arguments: &[&str], message: &str) -> String {
        self.site.write("input", message.replace('\n', "\r\n"));
        let mut command = Command::new(repository("tools/authenticate.py"));
        command.arg(port(&self.dns.server.address)).args(arguments).current_dir(self.site.path(""));
        text(&succeed(command.stdin(std::fs::File::open(self.site.path("input")).unwrap())).stdout).replace('\r', "")
    }
}

fn result<'a>(delivered: &'a str, method: &str) -> &'a str {
    let field =
        delivered.lines().find(|line| line.starts_with("Authentication-Results: mx.example.org;")).expect(delivered);
    field.split_once(&format!(" {method}=")).map_or("", |(_, rest)| rest.split([' ', ';']).next().unwrap())
}

#[test]
fn spf_agrees_with_pyspf() {
    let setting = Setting::start("milter");
    let mail = message(1, HAM_WORDS).replace("From: bob@example.net", "From: bob@other.example");
    let senders =
        POLICIES.iter().map(|(domain, _)| format!("bob@{domain}")).chain(["bob@none.example".into(), String::new()]);
    let mut seen = std::collections::BTreeSet::new();
    for (sender, ip) in senders.flat_map(|sender| ["192.0.2.1", "192.0.2.2"].map(|ip| (sender.clone(), ip))) {
        let expected = setting.peer(&["spf", ip, &sender, "client.example"], "");
        assert_eq!(result(&setting.postfix.deliver(ip, &sender, &mail), "spf"), expected, "{sender} {ip}");
        seen.insert(expected);
    }
    assert_eq!(seen.len(), 6, "{seen:?}");
}

#[test]
fn dkim_agrees_with_dkimpy_and_forged_results_are_removed() {
    for kind in ["milter", "content-filter"] {
        let setting = Setting::start(kind);
        let mail = format!("Cc:no-space@example.org,\n\t folded@example.org\n{}", message(1, HAM_WORDS));
        let forged =
            "Authentication-Results: other.example; dkim=pass\nauthentication-results: (a) MX.example.org; dkim=pass\n";
        for canonical in ["simple", "relaxed"] {
            let signed = setting.peer(&["sign", "key.key", "example.net", canonical], &mail);
            for (from, to) in [
                ("", ""),
                ("agenda", "invoice"),
                ("Subject: note", "Subject: other"),
                ("Subject: note", "Subject:   note"),
            ] {
                let changed = signed.replacen(from, to, 1);
                let delivered = setting.postfix.deliver("192.0.2.1", "bob@example.net", &format!("{forged}{changed}"));
                let is_valid = setting.peer(&["verify"], &changed) == "pass";
                assert_eq!(
                    (result(&delivered, "dkim") == "pass", delivered.contains("dkim-fail")),
                    (is_valid, !is_valid),
                    "{delivered}"
                );
                assert!(is_valid == (from.is_empty() || canonical == "relaxed" && to.ends_with("  note")));
                assert!(
                    delivered.contains("other.example; dkim") && !delivered.contains("MX.example.org"),
                    "{delivered}"
                );
            }
        }
    }
}

#[test]
fn dmarc_refuses_a_forgery_even_of_an_allowed_sender_unless_a_trusted_seal_explains_it() {
    let setting @ Setting { site, postfix, .. } = &Setting::start("milter");
    let mail = message(1, HAM_WORDS);
    let elsewhere = "192.0.2.2";
    site.run(&["lists", "allow", "bob@example.net"]);
    let padded = "DKIM-Signature: v=1\n".repeat(50) + &mail;
    let seal = |domain| setting.peer(&["seal", "key.key", domain], &mail);
    for forgery in [&mail, &padded, &seal("other.example"), &seal("list.example").replace("agenda", "invoice")] {
        assert_reply(postfix.from(elsewhere).send(&["<ann@example.org>"], forgery), "550 5.7.1", "dmarc-reject");
    }
    assert_reply(postfix.from(elsewhere).send(&["<abuse@example.org>"], &mail), "250", "");
    postfix.sink.take(1);
    let signed = setting.peer(&["sign", "key.key", "example.net", "relaxed"], &mail);
    for (content, method) in [(&signed, "dmarc"), (&seal("list.example"), "arc")] {
        let delivered = postfix.deliver(elsewhere, "bob@example.net", content);
        assert!(result(&delivered, method) == "pass" && delivered.contains("allow-list"), "{delivered}");
    }
    site.await_counts("example.org", [2, 5, 0]);
}

#[test]
fn no_trick_of_the_envelope_the_author_or_a_signature_gets_round_a_policy() {
    let Setting { site, postfix, .. } = &Setting::start("milter");
    site.run(&["lists", "allow", "bob@example.net"]);
    let mail = message(1, HAM_WORDS);
    let body_hash = BASE64_STANDARD.encode(openssl::sha::sha256(format!("{HAM_WORDS}\r\n").as_bytes()));
    let unanswered =
        format!("DKIM-Signature: v=1; a=rsa-sha256; d=slow.example; s=s; h=from; bh={body_hash}; b=AAAA\n{mail}");
    let author = |author| mail.replace("bob@example.net", author);
    for (sender, content) in [
        ("<>", &mail),
        ("<eve@[192.0.2.2]>", &mail),
        ("<eve@client.example>", &unanswered),
        ("<eve@client.example>", &author("bob@example.net, eve@client.example")),
        ("<eve@client.example>", &author("eve@client.example\nFrom: bob@example.net")),
        ("<eve@client.example>", &author("Bob <bob@example.net.>")),
        ("<eve@client.example>", &author("Bob <bob@example.net\u{a0}>")),
        ("<eve@client.example>", &author("<\"bob@example.net\">")),
        ("<eve@client.example>", &author("=?utf-8?q?bob=40example=2enet?=")),
    ] {
        let mut client = postfix.stranger("ADDR=192.0.2.2", "[192.0.2.2]");
        client.begin(sender, &["<ann@example.org>"]);
        assert_reply(client.finish(content), "550 5.7.1", "dmarc-reject");
    }
}

#[test]
fn a_stranger_s_own_results_prove_nothing() {
    for is_checked in ["true", "false"] {
        let mut site = Site::embedded();
        let postfix = Postfix::start("milter", &mut site);
        site.configure(&format!("authentication = {{ enabled = {is_checked}, name = 'mx.example.org' }}"));
        let vouched = |server: &str, number| {
            format!("Authentication-Results: {server}; dkim=pass header.d=example.net\n{}", message(number, HAM_WORDS))
        };
        (0..12).for_each(|number| site.write(&format!("known/{number}"), vouched("mx2.example.org", 100 + number)));
        site.run(&["train", "--ham", "known"]);
        site.train_a_little();
        assert!(site.json(&["check", "known/0"])[0].to_string().contains("known-sender"));
        let _server = site.serve();
        let delivered = postfix.deliver("192.0.2.2", "eve@evil.example", &vouched("x.example.org", 1));
        assert!(!delivered.contains("known-sender"), "{delivered}");
    }
}

#[test]
fn a_length_limit_and_a_policy_on_trial_refuse_no_good_mail() {
    let setting @ Setting { site, postfix, .. } = &Setting::start("milter");
    site.run(&["lists", "allow", "bob@example.net"]);
    let mail = message(1, &HAM_WORDS.replace(' ', "   "));
    let signed = setting.peer(&["sign", "key.key", "example.net", "relaxed", "l"], &mail);
    let whole = postfix.deliver("192.0.2.2", "bob@example.net", &signed);
    assert!(result(&whole, "dmarc") == "pass" && whole.contains("allow-list"), "{whole}");
    let extended = postfix.deliver("192.0.2.2", "bob@example.net", &format!("{signed}A footer.\n"));
    assert!(
        result(&extended, "dkim") == "neutral" && !extended.contains("allow-list") && !extended.contains("dmarc"),
        "{extended}"
    );
    let changed = signed.replace("agenda", "wallet");
    assert_reply(postfix.from("192.0.2.2").send(&["<ann@example.org>"], changed), "550 5.7.1", "dmarc-reject");

    let on_trial =
        postfix.deliver("192.0.2.2", "bob@example.net", &mail.replace("bob@example.net", "bob@mail.other.example"));
    assert!(on_trial.contains("dmarc-quarantine"), "{on_trial}");
}

#[test]
fn results_are_features_and_a_valid_signature_does_not_make_spam_ham() {
    let setting @ Setting { site, postfix, .. } = &Setting::start("content-filter");
    site.train_a_little();
    let signed = setting.peer(&["sign", "key.key", "example.net", "relaxed"], &message(1, SPAM_WORDS));
    let delivered = postfix.deliver("192.0.2.1", "bob@example.net", &signed);
    assert!(delivered.contains("X-Spam-Flag: YES"), "{delivered}");
    site.write("saved", delivered);
    let tokens = site.run(&["tokens", "saved"]);
    assert!(
        ["spf", "dkim", "dmarc"].iter().all(|method| tokens.contains(&format!("auth*{method}=pass\n"))),
        "{tokens}"
    );
}
