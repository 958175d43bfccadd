use crate::harness::{
    Clamd, HAM_WORDS, Postfix, SPAM_WORDS, Site, eventually, message, succeed, text, with_attachment,
};

const SETTINGS: &str = "[actions]\nsubject_tag = '[SPAM]'\n[automatic]\ntraps = ['trap@example.org']\n\
                        [actions.domains]\n'strict.example.org' = { spam = 'refuse' }\n'quiet.example.org' = { spam = 'discard' }";

fn site_with(kind: &str, mut site: Site) -> (Site, Postfix, Clamd) {
    let postfix = Postfix::start(kind, &mut site);
    let mut clamd = Clamd::new();
    clamd.start();
    site.write("settings.toml", SETTINGS);
    site.set("CONFIG", "settings.toml");
    site.set("CLAMD_ADDRESS", &clamd.socket);
    (site, postfix, clamd)
}

/// Ann signs in and forwards a good message as spam. Eve, who does not sign in, only sends her mail.
fn train_by_mail(site: &Site, postfix: &Postfix) {
    site.write(
        "forward",
        format!("From: ann@example.org\nContent-Type: message/rfc822\n\n{}", message(500, HAM_WORDS)),
    );
    let data = format!("@{}", site.path("forward").display());
    let forward = ["--from", "ann@example.org", "--to", "ann+spam@example.org", "--data", &data];
    succeed(&mut postfix.swaks(&forward));
    assert!(postfix.sink.take(1)[0].envelope.contains("ann+spam@") && site.json(&["reporters"]).is_empty());
    succeed(postfix.swaks(&forward).args([
        "--auth",
        "PLAIN",
        "--auth-user",
        "ann@example.org",
        "--auth-password",
        "secret",
    ]));
    site.write("good", message(501, HAM_WORDS));
    eventually("the report", || {
        (site.json(&["submit", "--auth-user=probe", "good"])[0]["verdict"] == "spam").then_some(())
    });
    assert!(postfix.sink.all().is_empty());
}

#[test]
fn behind_the_queue_on_kafka_each_recipient_gets_their_own_verdict_and_a_virus_is_held() {
    let (site, postfix, _clamd) = site_with("content-filter", Site::kafka());
    let _server = site.serve();
    site.await_model(site.train_a_little());
    train_by_mail(&site, &postfix);
    let mut client = postfix.client();
    client.send(&["<ann@example.org>", "<bob@example.org>"], message(502, HAM_WORDS));
    for delivery in postfix.sink.take(2) {
        let is_ann = delivery.envelope.contains("TO:<ann@");
        let content = text(&delivery.content);
        let marks = ["X-Spam-Flag: YES", "Subject: [SPAM] note", "personal"];
        assert_eq!(marks.map(|mark| content.contains(mark)), [is_ann; 3], "{content}");
    }

    let infected = with_attachment(Clamd::FILE, HAM_WORDS);
    postfix.from("192.0.2.1").send(&["<bob@example.org>"], &infected);
    client.send(&["<a@strict.example.org>", "<a@quiet.example.org>", "<trap@example.org>"], message(503, SPAM_WORDS));
    let stored = site.run(&["quarantine", "show", site.await_held(1)[0]["id"].as_str().unwrap()]);
    assert!(stored.ends_with(&infected[infected.find("\n\n").unwrap()..].replace('\n', "\r\n")));
    let delivered = postfix.sink.take(1);
    assert!(
        delivered.len() == 1 && delivered[0].envelope.contains("strict") && delivered[0].envelope.lines().count() == 2
    );
}

#[test]
fn the_milter_refuses_discards_and_defers_during_the_dialogue() {
    let (site, postfix, _clamd) = site_with("milter", Site::embedded());
    site.train_a_little();
    let server = site.serve();
    let spam = message(503, SPAM_WORDS);
    train_by_mail(&site, &postfix);
    let mut client = postfix.client();
    assert!(client.send(&["<a@strict.example.org>"], &spam).starts_with("550 5.7.1 the message looks like spam"));
    assert!(
        client
            .send(&["<a@example.org>"], with_attachment(Clamd::FILE, HAM_WORDS))
            .starts_with("550 5.7.1 the message has a virus")
    );
    assert!(client.send(&["<a@quiet.example.org>"], &spam).starts_with("250"));
    assert!(client.send(&["<trap@example.org>", "<bob@example.org>"], &spam).starts_with("250"));
    let delivered = postfix.sink.take(1);
    assert!(
        delivered.len() == 1 && delivered[0].envelope.contains("TO:<bob@") && !delivered[0].envelope.contains("trap")
    );
    assert!(text(&delivered[0].content).contains("\r\nSubject: [SPAM] note\r\n"));
    server.terminate();
    assert!(postfix.client().say("MAIL FROM:<bob@example.net>").starts_with('4'));
}
