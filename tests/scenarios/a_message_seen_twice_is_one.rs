//! A message that comes again, tagged, retried, forwarded or released, is still that message.

use base64::prelude::*;

use crate::harness::{
    Client, Dns, GTUBE, HAM_WORDS, Postfix, SPAM_WORDS, Sink, Site, ask_policy, assert_reply, eventually, message,
    repository, succeed, text,
};

fn filtered(site: &Site, content: &str) -> String {
    site.write("input", content);
    text(&succeed(site.command(&["filter"]).stdin(std::fs::File::open(site.path("input")).unwrap())).stdout)
}

#[test]
fn a_tagged_copy_is_learnt_as_its_original() {
    for tag in ["[Werbung]", "[Реклама]"] {
        let mut site = Site::embedded();
        site.configure(&format!("actions.subject_tag = '{tag}'"));
        site.write("original", message(1, GTUBE));
        let tagged = filtered(&site, &message(1, GTUBE));
        assert!(!tagged.contains("Subject: note"), "{tagged}");
        site.write("tagged", &tagged);
        site.run(&["train", "--spam", "original"]);
        let before = site.run(&["model", "status"]);
        site.run(&["train", "--spam", "tagged"]);
        assert_eq!(site.run(&["model", "status"]), before);
        assert_eq!(site.run(&["tokens", "tagged"]), site.run(&["tokens", "original"]));
    }
}

#[test]
fn a_message_with_no_header_keeps_its_text_apart_from_our_fields() {
    assert!(filtered(&Site::embedded(), "just a line\n").ends_with(")\n\njust a line\n"));
}

#[test]
fn a_message_that_the_next_hop_puts_off_counts_once_against_a_rate() {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.set("DOORS_NEXT_HOP", &sink.address);
    site.configure("rates.sender_messages = 2");
    let server = site.serve();
    let send =
        |number| Client::greet(&server.door("smtp"), "EHLO").send(&["<ann@example.org>"], message(number, HAM_WORDS));
    sink.put_off(true);
    (0..4).for_each(|_| assert_reply(send(1), "451", ""));
    sink.put_off(false);
    let is_over = |number| {
        eventually("the delivery", || send(number).starts_with("250").then_some(()));
        sink.take(1)[0].text().contains("rate-limit")
    };
    assert_eq!([1, 2, 3].map(is_over), [false, false, true]);
}

#[test]
fn a_sender_that_spf_passes_can_retry_from_another_network() {
    let mut site = Site::embedded();
    let dns = Dns::start("txt-record=pool.example,\"v=spf1 ip4:192.0.2.0/24 ip4:198.51.100.0/24 ?all\"");
    site.set("DNS_SERVERS", &dns.server.address);
    site.configure("doors.policy = '127.0.0.1:0'\ngreylist = { enabled = true, delay = '1s' }");
    let server = site.serve();
    let ask = |client: &str| {
        let attributes =
            format!("client_address={client} helo_name=desktop sender=bob@pool.example recipient=ann@example.org");
        ask_policy(&server.door("policy"), &attributes)
    };
    assert_reply(ask("192.0.2.1"), "451", "greylist");
    eventually("the retry", || (ask("192.0.2.1") == "DUNNO").then_some(()));
    assert_eq!(ask("198.51.100.1"), "DUNNO");
    assert_reply(ask("203.0.113.1"), "451", "greylist");
}

#[test]
fn a_signed_in_user_s_forward_teaches_what_is_attached_whatever_its_wrapper_says() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("content-filter", &mut site);
    site.train_a_little();
    let _server = site.serve();
    let forward = |media: &str, content: &[u8]| {
        let lines = Vec::from_iter(content.chunks(57).map(|line| BASE64_STANDARD.encode(line))).join("\n");
        let wrapper = format!(
            "From: sales@example.org\nSubject: WG: note\nContent-Type: multipart/mixed; boundary=b\n\n--b\n\nsee this\n\
             --b\nContent-Type: {media}\nContent-Transfer-Encoding: base64\n\n{lines}\n--b--\n"
        );
        let mut client = postfix.stranger("ADDR=192.0.2.1 LOGIN=ann@example.org", "a.example");
        client.begin("<sales@example.org>", &["<ann+spam@example.org>"]);
        assert_reply(client.finish(wrapper), "250", "");
        postfix.await_empty_queue();
    };
    let is_spam_for_ann =
        |path: &str| site.json(&["check", "--rcpt=ann@example.org", path])[0]["recipients"][0]["reason"] == "personal";

    forward("message/rfc822", b"\r\n");
    assert!(postfix.sink.take(1)[0].envelope.contains("ann+spam@") && site.json(&["reporters"]).is_empty());
    site.write("attached", message(500, HAM_WORDS));
    forward("message/rfc822", message(500, HAM_WORDS).as_bytes());
    eventually("the report", || is_spam_for_ann("attached").then_some(()));
    let saved = repository("tokenize/tests/cases/formats/outlook-msg.msg");
    forward("application/vnd.ms-outlook; name=\"a.msg\"", &std::fs::read(&saved).unwrap());
    eventually("the second", || (site.json(&["reporters"])[0]["reports"] == 2).then_some(()));
    assert!(postfix.sink.all().is_empty());
}

#[test]
fn released_mail_has_its_parameters_its_results_and_its_trace() {
    for kind in ["milter", "content-filter"] {
        let mut site = Site::embedded();
        site.set("ACTIONS_SPAM", "quarantine");
        let postfix = Postfix::start(kind, &mut site);
        site.train_a_little();
        let _server = site.serve();
        let mut client = postfix.from("192.0.2.1");
        client.begin(
            "<bob@example.net> RET=HDRS ENVID=one SMTPUTF8",
            &["<ann@example.org> NOTIFY=NEVER ORCPT=rfc822;a@b.example"],
        );
        assert_reply(client.finish(message(900, SPAM_WORDS).replace("note", "nöte")), "250", "");
        site.run(&["quarantine", "release", site.await_held(1)[0]["id"].as_str().unwrap()]);
        let released = postfix.sink.take(1).remove(0);
        for parameter in ["RET=HDRS", "ENVID=one", "SMTPUTF8", "NOTIFY=NEVER", "ORCPT=rfc822;a@b.example"] {
            assert!(released.envelope.contains(parameter), "{kind}: {}", released.envelope);
        }
        let content = released.text();
        assert_eq!(
            ["Authentication-Results:", "from client.example ("].map(|own| content.matches(own).count()),
            [1, 1],
            "{content}"
        );
    }
}
