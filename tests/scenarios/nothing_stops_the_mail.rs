//! Mail goes through Postfix while costly and large mail is among it, and one of two clamd servers hangs.

use crate::harness::{
    Clamd, HAM_WORDS, Postfix, Site, assert_reply, costly, costly_documents, eventually, message, with_attachment,
};

const SMALL: usize = 40;

fn all_is_delivered_or_held(mut site: Site) {
    let [mut hung, mut sound] = [(); 2].map(|()| Clamd::new());
    [&hung, &sound].into_iter().for_each(|clamd| clamd.configure("StreamMaxLength 50M"));
    [&mut hung, &mut sound].into_iter().for_each(Clamd::start);
    site.set("CLAMD_ADDRESS", &format!("{},{}", hung.tcp, sound.tcp));
    site.set("CLAMD_TIMEOUT", "5s");
    site.set("DOORS_TOKEN", "token");
    site.set("INGEST_TIMEOUT", "3m");
    let postfix = Postfix::start("content-filter", &mut site);
    let server = site.serve();
    hung.signal("STOP");

    let mut client = postfix.client();
    let costly = costly();
    let large = with_attachment(&vec![7; 6 << 20], "a large one");
    for number in 0..SMALL {
        let others = costly.get(number).into_iter().chain((number == 0).then_some(&large));
        for raw in others.chain([&message(number, HAM_WORDS)]) {
            assert_reply(client.send(&["<ann@example.org>"], raw), "250", "");
        }
    }
    for raw in &costly {
        let (status, answer) =
            server.post("/v1/feedback?user=cy@example.org&label=spam", &["Password: token"], raw.as_bytes());
        assert_eq!(status, 200, "{answer}");
    }

    postfix.await_empty_queue();
    let count = |words: &str| postfix.sink.all().iter().filter(|one| one.text().contains(words)).count();
    let held = costly_documents();
    eventually("the notices", || (count("too much time or memory") == held).then_some(()));
    assert_eq!([count(HAM_WORDS), count("a large one"), count("see the attachment")], [SMALL, 1, costly.len() - held]);
    site.await_held(held);
    assert_eq!(server.metric("siftline_answers_total{answer=\"deferred\"}"), 0);
    assert_eq!(server.metric("siftline_costly_total{outcome=\"unopened\"}"), 2 * held as u64);
    assert_eq!(site.run(&["dead"]), "");
}

#[test]
fn embedded() {
    all_is_delivered_or_held(Site::embedded());
}

#[test]
fn on_kafka() {
    all_is_delivered_or_held(Site::kafka());
}
