//! A line that DNS gives as every name's TXT record, and then a message: SPF, DKIM, DMARC and ARC.
#![no_main]

use std::net::IpAddr;

use siftline_authentication::spf::Spf;
use siftline_authentication::{Dns, Message, Verification};
use siftline_records::Envelope;

const CLIENT: [u8; 4] = [192, 0, 2, 1];

struct Everywhere<'a>(&'a [u8]);

impl Dns for Everywhere<'_> {
    async fn texts(&self, _: &str) -> Option<Vec<Vec<u8>>> {
        Some(vec![self.0.to_vec()])
    }

    async fn addresses(&self, name: &str, _: bool) -> Option<Vec<IpAddr>> {
        Some(Vec::from_iter(name.starts_with('a').then(|| CLIENT.into())))
    }

    async fn exchanges(&self, name: &str) -> Option<Vec<String>> {
        Some(vec![name.into()])
    }

    async fn names(&self, _: IpAddr) -> Option<Vec<String>> {
        Some(vec!["a.example".into()])
    }

    async fn exists(&self, _: &str) -> Option<bool> {
        Some(false)
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [record, raw] = input.splitn(2, |byte| *byte == b'\n').collect::<Vec<_>>()[..] else { return };
    let dns = Everywhere(record);
    let envelope = Envelope { mail_from: "bob-é@b.example".parse().ok(), ..Envelope::default() };
    let results = futures_executor::block_on(async {
        let spf = Spf::unanswered(&envelope).unwrap().check(CLIENT.into(), None, &dns).await;
        Verification::of(&Message::parse(raw), Some(spf), &dns, 1).await.results("mx", CLIENT.into())
    });
    assert!(
        results.lines().all(|line| line.len() < 998 && line.trim().bytes().all(|byte| (b' '..=b'~').contains(&byte)))
    );
});
