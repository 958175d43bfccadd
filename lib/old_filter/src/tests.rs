use siftline_records::Handover;

use super::*;

const ENTRY: &str = "Received: from a.example (a.example [192.0.2.1]) by mx (Postfix) with ESMTP id 4F2A; today";
const INNER: &str = "Received: from localhost (localhost [127.0.0.1]) by mx (Postfix) with ESMTP id 9C; today";
const STATUS: &str = "X-Spam-Status: No, score=-2.5 required=5.0 tests=NONE";

fn read(config: &Config, lines: &[&str], delivery: &Delivery) -> Result<String, Lack> {
    let fields = lines.iter().filter_map(|line| line.split_once(':'));
    let fields: Vec<_> = fields.map(|(name, value)| (name, value.as_bytes())).collect();
    config.read(&fields, delivery).map(|verdict| verdict.to_finding().detail)
}

fn stored(lines: &[&str]) -> Result<String, Lack> {
    read(&Config::default(), lines, &Delivery::default())
}

#[test]
fn each_filter_s_field_is_read() {
    for (field, expected) in [
        (STATUS, "ham at -2.5 of 5"),
        ("x-spam-status: Yes, hits=7.1 required=4.0", "spam at 7.1 of 4"),
        ("X-Spam-Status: Yes, score=9.25 tagged_above=2\r\n\trequired=6.31 tests=[A=1]", "spam at 9.25 of 6.31"),
        ("X-Spam-Status: No, score=1.20", "ham at 1.2 of 6"),
        ("X-Spamd-Result: default: False [7.50 / 15.00];\n\tA(1.00)[]", "spam at 7.5 of 6"),
        ("X-Spam-Score: -0.7 (/)", "ham at -0.7 of 5"),
    ] {
        assert_eq!(stored(&[INNER, field, ENTRY]), Ok(format!("{expected} points")));
    }
    assert_eq!(stored(&["X-Spam-Status: No, score=x tagged_above=2", ENTRY]), Err(Lack::NoField));
    assert_eq!(stored(&[STATUS, "X-Siftline-Verdict: ok", ENTRY]), Err(Lack::NoField));
    assert!(stored(&["X-Siftline-Verdict: ok", "X-Siftline-Shadow: pass", STATUS, ENTRY]).is_ok());
}

#[test]
fn a_site_can_describe_another_field() {
    let named = Config { field: "X-Acme".into(), ..Config::default() };
    let scored = Config { score_after: "level=".into(), threshold: 50.0, ..named.clone() };
    let worded = Config { spam_word: "spam".into(), ..named };
    let of = |config, field| read(config, &[field, ENTRY], &Delivery::default()).unwrap();
    assert_eq!(of(&scored, "X-Acme: v2; Level=80"), "spam at 80 of 50 points");
    assert_eq!(
        [of(&worded, "X-Acme: SPAM"), of(&worded, "X-Acme: not-spam")].map(|text| text[..3].to_owned()),
        ["spa", "ham"]
    );
}

#[test]
fn a_field_that_came_with_the_message_is_not_believed() {
    for lines in [&[ENTRY, STATUS][..], &[INNER, ENTRY, STATUS, INNER], &[INNER, STATUS]] {
        assert_eq!(stored(lines), Err(Lack::Unproven));
    }
    let handover = Handover { queue_id: Some("77".into()), is_untraced: true };
    let at_milter = Delivery { client: "192.0.2.1".parse().ok(), handover: Some(&handover) };
    let at_milter = |lines: &[&str]| read(&Config::default(), lines, &at_milter);
    assert_eq!(at_milter(&[STATUS, ENTRY]), Err(Lack::Unproven));

    let result = "X-Spamd-Result: default: False [1.00 / 15.00]";
    assert_eq!(at_milter(&[STATUS, ENTRY, "X-Rspamd-Queue-Id: 77", result]).unwrap(), "ham at 1 of 6 points");
    assert_eq!(at_milter(&[ENTRY, "X-Rspamd-Queue-Id: 4F2A", result]), Err(Lack::Unproven));
    let [id, action, high] = ["X-Rspamd-Queue-Id: 77", "X-Rspamd-Action: no action", "X-Spamd-Result: [8.5 / 20]"];
    assert_eq!(at_milter(&[id, action, high]).unwrap(), "ham at 8.5 of 6 points");
    assert_eq!(at_milter(&[action, id, high]).unwrap(), "spam at 8.5 of 6 points");
    assert!(stored(&[ENTRY, "X-Rspamd-Queue-Id: 4F2A", result]).is_ok());
    assert_eq!(stored(&[ENTRY, INNER, "X-Rspamd-Queue-Id: 9C", result]), Err(Lack::Unproven));
}

#[test]
fn nothing_below_the_entry_changes_what_is_read() {
    let mut rng = fastrand::Rng::with_seed(1);
    let forged = [
        ENTRY,
        INNER,
        "X-Spam-Status: Yes, score=99",
        "X-Rspamd-Queue-Id: 9C",
        "X-Spamd-Result: [9",
        "X-Siftline-Verdict:",
    ];
    for _ in 0..2000 {
        let below = Vec::from_iter((0..rng.usize(..6)).map(|_| forged[rng.usize(..forged.len())]));
        assert_eq!(stored(&[&[STATUS, ENTRY], &below[..]].concat()).unwrap(), "ham at -2.5 of 5 points");
        assert!(stored(&[&[ENTRY], &below[..]].concat()).is_err());
    }
}

#[test]
fn only_the_fields_that_are_stripped_at_entry_are_believed_for_that() {
    let config = Config { stripped_at_entry: true, ..Config::default() };
    let lines = [ENTRY, "X-Rspamd-Score: 99", "X-Siftline-Verdict: ok", STATUS];
    assert_eq!(read(&config, &lines, &Delivery::default()).unwrap(), "ham at -2.5 of 5 points");
}
