//! The bytes of every record, and the published schemas, are kept in files.
//!
//! A difference is a change of format. If it is meant, run with `UPDATE_GOLDEN=1`, and keep reading the old format.
#![cfg(test)]

use std::fmt::Debug;
use std::path::Path;

use siftline_records::*;

fn assert_golden(path: &str, actual: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        std::fs::write(&path, actual).unwrap();
    }
    assert_eq!(std::fs::read_to_string(&path).unwrap(), actual, "{}", path.display());
}

/// Changes and cuts `bytes` at random. Each result must be an error or a value, and some must be errors.
fn assert_survives_damage<T>(bytes: &[u8], decode: fn(&[u8]) -> Result<T, DecodeError>) {
    let mut rng = fastrand::Rng::with_seed(1);
    let refused = (0..2000).filter(|_| {
        let mut damaged = bytes.to_vec();
        damaged[rng.usize(..bytes.len())] = rng.u8(..);
        damaged.truncate(rng.usize(..bytes.len() * 2));
        decode(&damaged).is_err()
    });
    assert!(refused.count() > 500);
}

fn binary<T: Binary + PartialEq + Debug>(name: &str, value: T) -> String {
    let mut bytes = value.encode().to_vec();
    assert_eq!(T::decode(&bytes).unwrap(), value);
    assert_survives_damage(&bytes, T::decode);
    if let Some(released) = bytes_in(include_str!("version-2.txt"), name) {
        assert_eq!(T::decode(&released).as_ref(), Ok(&value), "{name}");
    }
    let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    bytes[0] = T::version() + 1;
    assert!(T::decode(&bytes).unwrap_err().to_string().contains(&format!("has format version {}", bytes[0])));
    format!("{name} {hex}\n")
}

/// The bytes that a release wrote for a record which has changed since.
fn bytes_in(file: &str, name: &str) -> Option<Vec<u8>> {
    let hex = file.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '))?;
    Some((0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect())
}

fn version_1(name: &str) -> Vec<u8> {
    bytes_in(include_str!("version-1.txt"), name).unwrap()
}

fn assert_read_in_every_version<T: Binary + PartialEq + Debug>(name: &str, value: &T) {
    assert_eq!(T::decode(&version_1(name)).as_ref(), Ok(value));
}

fn json<T: Json + PartialEq + Debug>(name: &str, value: T) -> String {
    let text = value.to_json();
    assert_eq!(T::from_json(text.as_bytes()).unwrap(), value);
    assert_survives_damage(text.as_bytes(), T::from_json);
    let newer = text.replace("\"version\":1", "\"version\":2");
    assert!(T::from_json(newer.as_bytes()).unwrap_err().to_string().contains("has format version 2"));
    assert_golden(
        &format!("../../docs/schemas/{name}.json"),
        &(serde_json::to_string_pretty(&T::schema()).unwrap() + "\n"),
    );
    format!("{name} {text}\n")
}

#[test]
fn every_record_keeps_its_bytes() {
    let id: MessageId = "4Fx9".parse().unwrap();
    let time = parse_time("2026-12-01T08:30:00Z").unwrap();
    let user: Address = "ann@example.org".parse().unwrap();
    let domain = user.domain().unwrap();
    let day = Day::of(time);
    let counts = Counts { ok: 11111, spam: 3333, virus: 222 };
    let features = Features {
        tokens: std::array::from_fn(|view| vec![view as u64]),
        grams: [vec![7, 8], vec![9]],
        ..Features::default()
    };
    let fingerprint = Fingerprint { text: Some(Sketch::of([10, 11 << 57], 1)), usual: 1, files: vec![12] };
    let sample = Sample { digest: Digest([0xab; 16]), author: 13, fingerprint: fingerprint.clone(), features };
    let envelope = Envelope {
        mail_from: "bob@example.net".parse().ok(),
        bounce: false,
        recipients: vec![user.clone()],
        client_ip: "192.0.2.1".parse().ok(),
        helo: Some("mx.example.net".into()),
        auth_user: None,
    };
    let judgement = Judgement {
        version: Version,
        id: id.clone(),
        time,
        verdict: Verdict::Spam,
        score: 0.995,
        reasons: vec![Reason { name: "bayes".into(), score: Some(0.995), ..Reason::default() }],
        recipients: vec![RecipientVerdict {
            address: user.clone(),
            verdict: Verdict::Spam,
            score: 0.995,
            reason: Some(RecipientReason::Personal),
        }],
        sender: envelope.mail_from.clone(),
        client_ip: envelope.client_ip,
        authenticated: false,
        model: 3023,
    };
    let feedback = Feedback { version: Version, id: id.clone(), user: user.clone(), label: Statement::Spam };
    let finding = Finding { scope: Scope::User(user.clone()), ..Finding::new("relay", "why", Effect::Points(1.5)) };
    let screening = Screening {
        findings: vec![finding],
        forged: Forged::Both,
        links_until: Some(time),
        links: vec!["a.example".into()],
    };
    let mail =
        Mail { screening: screening.clone(), ..Mail::new(id.clone(), time, envelope.clone(), "Subject: a\n".into()) };
    let tokenized = Tokenized {
        id: id.clone(),
        time,
        envelope,
        author: Some(user.clone()),
        screening,
        scan: Scan::Infected("Name".into()),
        thread: Thread { own: Some(14), parent: None },
        sample: sample.clone(),
    };
    let by_message = UserEvent::Report { time, statement: Statement::Forget, sample: sample.clone().into() };
    let mut with_opening = sample.clone();
    with_opening.features.opening = vec![17, 18];
    let mut with_origin = sample.clone();
    with_origin.features.origin = Some(Box::new(Origin {
        proof: Proof::Given(1),
        day: Some(2),
        address: 3,
        domain: 4,
        family: 5,
        shape: Shape { whole: 6, shortened: vec![7], words: vec![8] },
        names: vec![9],
        name_words: vec![10],
        subject: Some(11),
        links: vec![LinkedDomain { domain: 12, shape: 13 }],
        recipients: vec![14],
        addressee: Some(Addressee { name: Some(15), domain: 16, family: 19, shape: 20 }),
        id: Some(17),
        ancestors: vec![18],
        list: Some(21),
        core_name: Some(22),
        is_on_behalf: false,
        is_off_subject: false,
        says_nothing: true,
    }));
    let features = Observation::Mail(tokenized.clone().into());
    let scored =
        Scored { mail: tokenized.clone().into(), is_whole: true, parts: Some([1.0, 2.0, -3.0, 0.5]), revision: 7 };
    let by_id = Observation::Report(feedback.clone(), time);
    assert_read_in_every_version("features", &features);
    assert_read_in_every_version("report-by-id", &by_id);
    assert!(Observation::is_mail(&features.encode()) && Observation::is_mail(&version_1("features")));
    assert!(!Observation::is_mail(&by_id.encode()) && !Observation::is_mail(&version_1("report-by-id")));
    let imported = Tally { domain: domain.clone(), day, counts, source: TallySource::Import("a".into()) };
    assert_read_in_every_version("tally", &imported);
    let lines = [
        binary("mail", mail.into_record()),
        binary("features", features),
        binary("report-by-id", by_id),
        binary("report-by-message", by_message),
        binary(
            "lesson",
            Order::Learn(Lesson { teacher: Teacher::User(user.clone()), statement: Statement::Ham, sample }.into()),
        ),
        binary(
            "held",
            Held {
                cause: String::from("a").into(),
                from: "b".into(),
                subject: "c".into(),
                bytes: 16,
                until: Some(time),
                marks: vec![17],
                challenge: Some("d".into()),
                ..Held::new(id.clone(), time, user.clone())
            },
        ),
        binary(
            "audit",
            Audit { time, actor: "a".into(), action: "read".into(), id: id.clone(), recipient: user.clone() },
        ),
        binary(
            "preference",
            Setting::Imported(
                Scope::User(user.clone()),
                Preference {
                    spam: Some(Choice::Quarantine),
                    strictness: Some(Strictness::Strict),
                    digest: Some(true),
                    ..Preference::default()
                },
            ),
        ),
        binary(
            "temporary",
            Setting::Address(Temporary {
                address: user.clone(),
                note: "a".into(),
                made: time,
                expires: time,
                revoked: true,
            }),
        ),
        binary("rebuild", Order::Rebuild(Rebuild { without: vec![user.clone()], ..Rebuild::default() })),
        binary(
            "reporter",
            Reporter {
                mark: Some(Mark::Trusted),
                since: Some(time),
                reports: 3,
                today: (time, 2),
                agreed: 1.0,
                disagreed: 0.5,
            },
        ),
        binary(
            "campaign",
            Notice::Campaign(
                Campaign {
                    fingerprint: fingerprint.clone(),
                    status: Status::Confirmed,
                    copies: 4,
                    votes: [0.0, 3.0],
                    time,
                }
                .into(),
            ),
        ),
        binary("sighting", Sighting::Copy { id: id.clone(), fingerprint, passed: vec![user.clone()], voted: true }),
        json(
            "recalls",
            Recall { version: Version, id, recipients: vec![user], campaign: CampaignId(15).to_string(), time },
        ),
        binary("reply-judged", Reply::Judged(judgement.clone())),
        binary("reply-taught", Reply::Taught(Receipt::Moved)),
        binary("reply-delayed", Reply::Delayed("cause".into())),
        binary("reply-busy", Reply::Busy("cause".into())),
        binary("reply-queued", Reply::Queued),
        binary("tally", imported.clone()),
        binary(
            "running",
            Tally { source: TallySource::Series(Series { partition: 5, written: day, span: [6, 7] }), ..imported },
        ),
        binary("partitions", Control::Partitions(Topic::Held, 8)),
        binary("brake", Control::Brake(Brake { step: Step::Count, time, records: 1000 })),
        binary(
            "expiry",
            Control::Expiry(Expiry { step: Step::Count, partition: 1, until: 2, topic_id: 3, time, records: 4 }),
        ),
        binary(
            "pulse",
            Heartbeat {
                format: 3,
                stages: vec!["classify".into()],
                host: "mx1".into(),
                pid: 17,
                release: "1.2.3".into(),
                waiting: vec!["model".into()],
                model: Some(ModelSummary {
                    revision: 18,
                    changed: Some(time),
                    bytes: 19,
                    messages: [1.0, 2.0],
                    checksum: Some(20),
                }),
                clock_error: Some(-21),
                failing: vec!["clamd".into()],
            },
        ),
        binary(
            "letter",
            DeadLetter {
                id: "1f".into(),
                handler: Handler::Step(Step::Count),
                time,
                cause: "cause".into(),
                record: Record::new("a", "b"),
            }
            .into_record(),
        ),
        binary("total", counts),
        binary(
            "listed",
            Listed {
                scope: Scope::Domain(domain.clone()),
                sender: "2001:db8::/32".parse().unwrap(),
                allowed: true,
                expires: Some(time),
                imported: true,
            },
        ),
        binary("knock", Knock::Rate { added: [1, 2], limits: [3, 4] }),
        json("verdicts", judgement),
        json("feedback", feedback),
        json("stats.daily", DailyCounts { version: Version, domain: domain.clone(), day, counts }),
        json("stats.monthly", MonthlyCounts { version: Version, domain, month: day.month(), counts }),
        binary("sample-with-origin", with_origin.clone()),
        binary("looked-up", Observation::LookedUp(scored.into())),
        binary("features-with-origin", Observation::Mail(Tokenized { sample: with_origin, ..tokenized }.into())),
        binary("wrote", UserEvent::Wrote { to: vec![15], id: Some(16) }),
        binary("sample-with-opening", with_opening),
    ];
    assert_golden("tests/golden.txt", &lines.concat());
}

#[test]
fn a_first_version_heartbeat_says_nothing_of_clocks_or_neighbours() {
    let Heartbeat { host, clock_error, failing, format, .. } = Heartbeat::decode(&version_1("pulse")).unwrap();
    assert!(format < Heartbeat::FORMAT);
    assert_eq!((&*host, clock_error, failing), ("mx1", None, Vec::new()));
}

#[test]
fn a_newer_feature_scheme_is_refused_by_name() {
    let mut bytes = Sample::default().encode().to_vec();
    // The scheme is followed by the lengths of empty lists: the views, and two of grams.
    let scheme = bytes.len() - (View::ALL.len() + 2) * 8 - 1;
    bytes[scheme] = 4;
    assert!(Sample::decode(&bytes).unwrap_err().to_string().contains("feature scheme 4"));
}

/// Each has a newer version than its kind's other records.
#[test]
fn the_records_of_optional_features_keep_their_bytes() {
    let digest = Digest::default();
    let id: MessageId = "m1".parse().unwrap();
    let lesson = Lesson { teacher: Teacher::OldFilter, statement: Statement::Spam, sample: Sample::default() };
    let thresholds = Thresholds { mark: Some(4.5), quarantine: None, refuse: Some(Thresholds::OFF) };
    let compared = Compared {
        id: id.clone(),
        time: "2026-12-01T08:30:00Z".parse().unwrap(),
        domain: "example.org".parse().unwrap(),
        digest,
        verdict: Verdict::Unsure,
        score: 0.5,
        has_blocked_type: false,
        old: Some(OldVerdict { label: Label::Spam, points: 7.5, threshold: 5.0 }),
    };
    let lines = [
        binary("old-verdict", Order::Learn(lesson.into())),
        binary("ruling", Observation::Ruling(id, Statement::Ham)),
        binary("pattern", Listed::new(Scope::Site, "author:a?@*.example".parse().unwrap(), true)),
        binary("thresholds", Setting::Own(Scope::Site, Preference { thresholds, ..Preference::default() })),
        binary(
            "question",
            Setting::Question("ann@example.org".parse().unwrap(), Question { text: "a".into(), answer: "b".into() }),
        ),
        binary("month", "example.org:202612:1:2:3".parse::<Tally>().unwrap()),
        binary("compared", compared),
        binary("word", PersonsWord { digest, is_operator_s: true, label: Some(Label::Ham) }),
    ];
    assert_golden("tests/golden-optional.txt", &lines.concat());
}

#[test]
fn the_records_of_tracing_and_of_quality_keep_their_bytes() {
    use trail::{Arrival, EarlierArrival, Entry, Handling, Key, Titles, Voter};
    let id: MessageId = "m1".parse().unwrap();
    let user: Address = "ann@example.org".parse().unwrap();
    let time = parse_time("2026-12-01T08:30:00Z").unwrap();
    let domain = user.domain().unwrap();
    let day = Day::of(time);
    let recipient = user.mailbox_hash();
    let text = |text: &str| Some(text.to_owned());
    let quality = Quality { refused: 1, held: 2, unsure: 3, missed_spam: 4, stopped_ham: 5 };
    let change = QualityChange { added: quality, withdrawn: Quality::default() };
    let source = TallySource::Quality(change, Some(Series { partition: 5, written: day, span: [6, 7] }));
    let copies = vec![JudgedCopy { recipient, domain: domain.clone(), verdict: Verdict::Spam }];
    let voter = Voter { teacher: Teacher::User(user.clone()), label: Label::Spam, standing: "new".into(), weight: 0.5 };
    let locale = Locale { language: text("fi"), time_zone: text("Europe/Helsinki") };
    let keys =
        Key::of_copy(&id, recipient).into_iter().chain([Key::Copy(CampaignId(15), &id), Key::Voters(CampaignId(15))]);
    let earlier =
        EarlierArrival { author: Some(user.clone()), helo: text("a"), queue_id: text("b"), message_id: text("c") };
    let arrival = Arrival {
        time,
        author: Some(user.clone()),
        helo: text("a"),
        queue_id: text("b"),
        message_id: text("c"),
        login: Some(user.clone()),
        linked_domains: vec![1],
        files: vec![2],
    };
    let lines = [
        keys.map(|key| format!("key {key}\n")).collect(),
        binary("arrival", Entry::EarlierArrival(earlier)),
        binary("arrival-by-mailbox", Entry::Arrival(arrival)),
        binary("disreputable", Reputation::Client("192.0.2.1/32".parse().unwrap(), time)),
        binary("warning", Reputation::Warning(Warning::AccountSendsSpam(user), time)),
        binary(
            "handling",
            Entry::Handling(Handling { time, fate: Fate::Released, place: "a".into(), reply: text("b") }),
        ),
        binary("said", Entry::Said(Statement::Spam)),
        binary("doubt", Entry::Doubt(Box::default())),
        binary("voters", Entry::Voters(vec![voter])),
        binary("titles", Titles { name: "a".into(), subject: "b".into() }),
        binary("judged", Outcome::Judged { day, written: time, copies, is_refused_unread: true }),
        binary("settled", Outcome::Settled(vec![(recipient, Fate::Held)])),
        binary("let-out", Outcome::LetOut(recipient, Fate::Delivered)),
        binary("reported", Outcome::Reported(recipient, time, Statement::Ham)),
        binary("quality-tally", Tally { domain: domain.clone(), day, counts: Counts::default(), source }),
        binary("quality-total", change),
        binary("locale", Setting::Own(Scope::Site, Preference { locale, ..Preference::default() })),
        json("stats.quality", DailyQuality { version: Version, domain, day, quality }),
    ];
    assert_golden("tests/golden-tracing.txt", &lines.concat());
}
