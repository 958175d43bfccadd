use std::collections::BTreeMap;

use crate::harness::{Clamd, Dns, Postfix, Site, ask_policy, eventually, free_address, json_lines, text};

const RECORDS: &str = "host-record=2.0.0.127.good.example,127.0.0.2\naddress=/closed.example/127.255.255.254";

/// Each problem's text by its part. The exit status must agree.
fn problems(site: &Site) -> BTreeMap<String, String> {
    let output = site.command(&["doctor", "--json"]).output().unwrap();
    let word = |line: &serde_json::Value, name: &str| line[name].as_str().unwrap().to_owned();
    let lines = json_lines(&text(&output.stdout));
    let found: BTreeMap<_, _> =
        lines.iter().filter(|line| line["ok"] == false).map(|line| (word(line, "part"), word(line, "text"))).collect();
    assert_eq!(output.status.success(), found.is_empty(), "{}", text(&output.stderr));
    found
}

fn with_every_door(mut site: Site) -> Site {
    ["LMTP", "SMTP", "MILTER", "SPAMD", "HTTP", "POLICY"]
        .iter()
        .for_each(|door| site.set(&format!("DOORS_{door}"), &free_address()));
    site
}

#[test]
fn a_sound_site_has_none() {
    let mut site = with_every_door(Site::kafka());
    let _postfix = Postfix::with("content-filter", &mut site, &["message_size_limit = 900000"]);
    let dns = Dns::start(RECORDS);
    let mut clamd = Clamd::new();
    clamd.start();
    site.write("users", "ann@example.org\n");
    site.configure(
        "doors.max_message_size = '900 KB'\nrecipients.file = 'users'\ndns.lists.good.zone = 'good.example'",
    );
    site.set("DNS_SERVERS", &dns.server.address);
    site.set("CLAMD_ADDRESS", &clamd.socket);
    let _server = site.serve();
    site.train_a_little();
    eventually("every worker to be known", || (!problems(&site).contains_key("workers")).then_some(()));
    assert_eq!(problems(&site), BTreeMap::new());
}

#[test]
fn a_next_hop_that_filters_again_or_takes_too_little_is_found() {
    for (kind, setting) in [
        ("content-filter", "NEXT_HOP/content_filter=siftline:inet:127.0.0.1:DOOR"),
        ("milter", "NEXT_HOP/receive_override_options="),
    ] {
        let mut site = Site::embedded();
        let _postfix = Postfix::with(kind, &mut site, &[setting, "NEXT_HOP/message_size_limit=10240000"]);
        let _server = site.serve();
        eventually("the loop to be found", || problems(&site).contains_key("mail loop").then_some(()));
        assert_eq!(Vec::from_iter(problems(&site).into_keys()), ["mail loop", "model", "size limit"]);
    }
}

#[test]
fn what_is_down_or_refuses_is_named_and_a_refusing_list_shows_in_the_status() {
    let mut site = with_every_door(Site::embedded());
    let dns = Dns::start(RECORDS);
    let mut clamd = Clamd::new();
    site.configure("[dns.lists]\nclosed.zone = 'closed.example'\nmistyped.zone = 'god.example'");
    site.set("DNS_SERVERS", &dns.server.address);
    site.set("CLAMD_ADDRESS", &clamd.socket);
    let found = problems(&site);
    for (part, cure) in [
        ("milter door", "Start Siftline"),
        ("next hop", "doors.next_hop"),
        ("clamd", "Start clamd"),
        ("DNS list closed", "127.255.255.254"),
        ("DNS list mistyped", "its zone"),
        ("model", "siftline train"),
    ] {
        assert!(found[part].contains(cure), "{found:?}");
    }
    clamd.start();
    assert!(problems(&site)["clamd's size limit"].contains("StreamMaxLength"));

    let server = site.serve();
    assert_eq!(ask_policy(&server.door("policy"), "client_address=192.0.2.1 recipient=ann@example.org"), "DUNNO");
    eventually("the warning", || site.run(&["status"]).contains("The DNS list closed has refused").then_some(()));
    assert!(server.log().contains("the DNS list closed refuses our queries"));
    assert!(server.get("/metrics").contains("siftline_checks_total{check=\"dnsbl\",outcome=\"query-refused\"} 1"));
    assert_eq!(site.run(&["reputation"]), "");
}
