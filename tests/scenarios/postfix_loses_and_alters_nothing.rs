use std::collections::BTreeSet;
use std::process::Command;

use crate::harness::{Corpus, Delivery, HAM_WORDS, Postfix, Site, eventually, message, succeed, text};

/// Without trace fields and verdicts.
fn untraced(content: &[u8]) -> Vec<u8> {
    let mut in_header = true;
    let mut dropping = false;
    let keeps = |line: &&[u8]| {
        in_header &= *line != b"\r\n";
        if !line.starts_with(b" ") && !line.starts_with(b"\t") {
            let starts = ["received:", "x-siftline-", "x-spam-flag:", "x-spam-status:", "x-spam-level:"];
            dropping = in_header && starts.iter().any(|start| line.to_ascii_lowercase().starts_with(start.as_bytes()));
        }
        !dropping
    };
    content.split_inclusive(|byte| *byte == b'\n').filter(keeps).flatten().copied().collect()
}

/// In the order sent.
fn pass_through(kind: &str, signed: &str) -> Vec<Delivery> {
    let mut site = Site::embedded();
    // Postfix itself would fold the corpus's overlong lines.
    let postfix = Postfix::with(kind, &mut site, &["smtp_line_length_limit = 0"]);
    site.run(&["train", "--index", &Corpus::path("first-half")]);
    let _server = site.serve();
    let mut client = postfix.client();
    let awkward = format!("X-Spam-Flag: forged\n{}", message(1, ".dot\n..\n.\ncaf\u{e9}\nFrom here"));
    let corpus = Corpus::rows("second-half").into_iter().take(1000).map(|(_, path)| std::fs::read(path).unwrap());
    for (number, content) in [signed.into(), awkward.into_bytes()].into_iter().chain(corpus).enumerate() {
        let sender = if number == 1 { "<> BODY=8BITMIME RET=HDRS ENVID=one" } else { "<bob@example.net>" };
        client.begin(sender, &[&format!("<{number:04}@example.org> NOTIFY=NEVER")]);
        let mbox_line =
            if content.starts_with(b"From ") { content.iter().position(|byte| *byte == b'\n').unwrap() + 1 } else { 0 };
        assert!(client.finish(&content[mbox_line..]).starts_with("250"), "{number}");
    }
    let mut deliveries = postfix.sink.take(1002);
    deliveries.sort_by_key(|delivery| delivery.envelope.lines().nth(1).map(str::to_owned));
    deliveries
}

#[test]
fn a_thousand_messages_arrive_as_they_do_without_the_filter() {
    let site = Site::embedded();
    let python = |script: &str| {
        text(&succeed(Command::new("/usr/bin/python3").args(["-c", script]).current_dir(site.path(""))).stdout)
    };
    succeed(Command::new("dknewkey").args(["--ktype", "rsa", "key"]).current_dir(site.path("")));
    site.write("message", format!("Cc:no-space@example.org\n{}", message(0, HAM_WORDS)));
    let sign = "import dkim; m=open('message','rb').read(); k=open('key.key','rb').read(); \
                print((dkim.sign(m,b's',b'example.net',k,canonicalize=(b'simple',b'simple'))+m).decode())";
    let signed = python(sign).replace('\r', "");
    let [plain, filtered @ ..] = std::thread::scope(|scope| {
        ["plain", "content-filter", "milter"]
            .map(|kind| scope.spawn(|| pass_through(kind, &signed)))
            .map(|one| one.join().unwrap())
    });
    for deliveries in filtered {
        assert_eq!(deliveries.len(), plain.len());
        for (delivery, expected) in deliveries.iter().zip(&plain) {
            assert_eq!(delivery.envelope, expected.envelope);
            assert!(untraced(&delivery.content) == untraced(&expected.content), "{}", delivery.envelope);
        }
        let flagged = deliveries
            .iter()
            .filter(|one| text(&one.content).contains("X-Spam-Flag: YES\r\nX-Spam-Status: Yes, score="));
        assert!((250..350).contains(&flagged.count()) && !text(&deliveries[1].content).contains("forged"));
        site.write("arrived", &deliveries[0].content);
        let verify = "import dkim; print(dkim.verify(open('arrived','rb').read(),dnsfunc=lambda *a,**k:open('key.dns','rb').read()))";
        assert_eq!(python(verify), "True\n");
    }
}

#[test]
fn every_message_arrives_however_often_siftline_is_killed() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("content-filter", &mut site);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut client = postfix.client();
    let mut sent = 0;
    for _ in 0..10 {
        let server = site.serve();
        let before = postfix.sink.all().len();
        for _ in 0..rng.usize(10..50) {
            assert!(client.send(&[&format!("<{sent}@example.org>")], message(sent, HAM_WORDS)).starts_with("250"));
            sent += 1;
        }
        eventually("a delivery", || (postfix.sink.all().len() > before).then_some(()));
        drop(server);
    }
    let _server = site.serve();
    let arrived = || postfix.sink.all().into_iter().map(|delivery| delivery.envelope).collect::<BTreeSet<_>>().len();
    eventually("every message", || (arrived() == sent).then_some(()));
    println!("{} duplicates among {sent} messages", postfix.sink.all().len() - sent);
}
