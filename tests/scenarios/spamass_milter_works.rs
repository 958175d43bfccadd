use crate::harness::{GTUBE, HAM_WORDS, Postfix, Server, Site, assert_reply, message};

#[test]
fn it_refuses_by_the_flag_or_by_fifteen_points_and_passes_ham() {
    let mut site = Site::embedded();
    site.train_a_little();
    let server = site.serve();
    for threshold in ["-1", "15"] {
        let milter = Server::spamass_milter(threshold, &server.door("spamd"));
        let postfix = Postfix::with("plain", &mut site, &[&format!("smtpd_milters = inet:{}", milter.address)]);
        let delivered =
            postfix.deliver("192.0.2.1", "bob@example.net", &format!("X-Spam-Flag: YES\n{}", message(100, HAM_WORDS)));
        assert!(
            delivered.contains("X-Spam-Status: No, score=") && !delivered.contains("X-Spam-Flag: YES"),
            "{delivered}"
        );
        assert_reply(postfix.from("192.0.2.1").send(&["<ann@example.org>"], message(1, GTUBE)), "550", "SpamAssassin");
    }
}
