//! Postfix expands aliases before a content filter, and names the first address in ORCPT.

use crate::harness::{GTUBE, HAM_WORDS, Postfix, Site, message, text, with_attachment};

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
