//! Senders that try each message again until it is accepted, as mail servers do.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::harness::{HAM_WORDS, SPAM_WORDS, Site};

pub(super) const TOKEN: &str = "token";
pub(super) const DISPUTING: &str = "odd.example";
const TRY: Duration = Duration::from_secs(10);
/// Faults can follow one another for a long while.
const GIVING_UP: Duration = Duration::from_secs(600);
/// Either side of a month's end, and long after both have passed.
const LATE: [(&str, &str); 2] = [("2025-11-30T23:59:59Z", "20251130"), ("2025-12-01T00:00:00Z", "20251201")];

pub(super) fn label(number: usize) -> &'static str {
    ["ham", "spam"][number % 2]
}

pub(super) fn message(number: usize) -> String {
    let (author, words, more) = match label(number) {
        "ham" => (
            "bob@example.net",
            HAM_WORDS,
            "since the budget for next quarter and the new rota both have to be settled then",
        ),
        _ => (
            "win@prizes.example",
            SPAM_WORDS,
            "just send us your bank details today and unlimited cash will be yours forever",
        ),
    };
    format!("From: {author}\nMessage-ID: <{number}.{author}>\nSubject: {:.20}\n\n{words} {more}\n", words)
}

/// One domain has nine tenths of the mail.
pub(super) fn recipients(number: usize) -> Vec<String> {
    let other = number.is_multiple_of(9).then(|| format!("ann@small{}.example", number % 7));
    [format!("user{}@large.example", number % 997)].into_iter().chain(other).collect()
}

pub(super) struct Sent {
    pub(super) number: usize,
    pub(super) id: String,
    /// None for mail that came through a door, whose day is the clock's.
    pub(super) day: Option<&'static str>,
    pub(super) reported: bool,
    pub(super) labelled: bool,
    /// Whether it also went to a [`contrarian`].
    pub(super) is_disputed: bool,
}

/// Each gets one message, and reports it as what it is not. The operator ignores them, so the model stays as it is.
pub(super) fn contrarian(number: usize) -> String {
    format!("user{number}@{DISPUTING}")
}

pub(super) struct Traffic<'a> {
    pub(super) site: &'a Site,
    pub(super) door: &'a str,
    pub(super) next: AtomicUsize,
    /// How many have yet to get their message.
    pub(super) contrarians: AtomicUsize,
    pub(super) ending: AtomicBool,
}

fn persist<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(answer) = attempt() {
            return answer;
        }
        assert!(started.elapsed() < GIVING_UP, "{what} was never accepted");
        std::thread::sleep(Duration::from_millis(200));
    }
}

impl Traffic<'_> {
    /// Returns once `work` has, and all that was sent meanwhile has been accepted.
    pub(super) fn during(&self, work: impl FnOnce()) -> Vec<Sent> {
        std::thread::scope(|scope| {
            let senders = [Self::by_topic, Self::by_door, Self::by_door, Self::by_door, Self::by_door].map(|send| {
                let next = move || {
                    std::thread::sleep(Duration::from_millis(200));
                    (!self.ending.load(Ordering::Relaxed))
                        .then(|| send(self, self.next.fetch_add(1, Ordering::Relaxed)))
                };
                scope.spawn(move || std::iter::from_fn(next).collect::<Vec<_>>())
            });
            let worked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            self.ending.store(true, Ordering::Relaxed);
            worked.unwrap();
            senders.into_iter().flat_map(|sender| sender.join().unwrap()).collect()
        })
    }

    fn post(&self, route: &str, body: &str) -> Value {
        let response = persist(route, || {
            let mut stream = TcpStream::connect(self.door).ok()?;
            let mut response = String::new();
            stream.set_read_timeout(Some(TRY)).ok()?;
            write!(
                stream,
                "POST {route} HTTP/1.0\r\nPassword: {TOKEN}\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            )
            .ok()?;
            stream.read_to_string(&mut response).ok()?;
            (response.ends_with('}') && response.get(9..12) != Some("503")).then_some(response)
        });
        assert_eq!(&response[9..11], "20", "{response}");
        serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    fn by_door(&self, number: usize) -> Sent {
        let message = message(number);
        let take_one =
            || self.contrarians.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).ok();
        let contrarian = number.is_multiple_of(7).then(take_one).flatten().map(contrarian);
        let recipients = [recipients(number), contrarian.iter().cloned().collect()].concat();
        let verdict = self.post(&format!("/v1/scan?queue_id={number}&rcpt={}", recipients.join(",")), &message);
        assert_eq!(verdict["verdict"], label(number).replace("ham", "ok"), "{verdict}");
        let reported = number.is_multiple_of(11);
        let labelled = number.is_multiple_of(13);
        if reported {
            self.post(
                "/v1/feedback",
                &json!({"id": verdict["id"], "user": recipients[0], "label": label(number)}).to_string(),
            );
        }
        if let Some(user) = &contrarian {
            self.post(
                "/v1/feedback",
                &json!({"id": verdict["id"], "user": user, "label": label(number + 1)}).to_string(),
            );
        }
        if labelled {
            self.post(&format!("/learn{}", label(number)), &message);
        }
        Sent {
            number,
            id: verdict["id"].as_str().unwrap().into(),
            day: None,
            reported,
            labelled,
            is_disputed: contrarian.is_some(),
        }
    }

    /// The broker's acknowledgement is the acceptance, so this goes on while no worker answers.
    fn by_topic(&self, number: usize) -> Sent {
        let id = format!("mail-{number}");
        let (time, day) = LATE[number / 2 % 2];
        let headers = recipients(number)
            .into_iter()
            .map(|one| format!("rcpt={one}"))
            .chain([format!("id={id}"), format!("time={time}")]);
        self.site.write("record", message(number));
        let mut kcat = self.site.kcat("mail");
        kcat.args(["-P", "-X", "message.timeout.ms=10000"])
            .args(headers.flat_map(|header| ["-H".into(), header]))
            .arg("record");
        persist(&id, || kcat.stderr(Stdio::null()).status().unwrap().success().then_some(()));
        Sent { number, id, day: Some(day), reported: false, labelled: false, is_disputed: false }
    }
}
