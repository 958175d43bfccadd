//! Ways of sending the same words, and of burying them.
#![cfg(test)]

use base64::prelude::*;
use siftline_records::{Binary, View};
use siftline_tokenize::Tokenizer;

const HEAD: &str = "From: bob@example.net\nTo: ann@example.org\nSubject: note\n";

fn words(raw: &[u8]) -> Vec<String> {
    let tokens = Tokenizer::default().tokens(raw).into_iter();
    tokens.filter(|token| matches!(token.view, View::Word | View::Pair)).map(|token| token.text).collect()
}

#[test]
fn the_charset_and_the_transfer_encoding_change_no_word() {
    let texts = [
        ("Скидка на мармелад только сегодня, успейте купить!", &["koi8-r", "windows-1251", "iso-8859-5"][..]),
        ("Grüße aus München: schöne Äpfel für 5 € das Kilo", &["windows-1252", "iso-8859-15"]),
        ("本日限定の特別割引のお知らせです。", &["shift_jis", "euc-jp", "iso-2022-jp"]),
        ("本公司有各种发票，价格优惠，欢迎来电。", &["gbk", "gb18030"]),
    ];
    for (text, charsets) in texts {
        let expected = words(format!("{HEAD}Content-Type: text/plain; charset=utf-8\n\n{text}\n").as_bytes());
        assert!(expected.len() > 10);
        for charset in charsets {
            let bytes = encoding_rs::Encoding::for_label(charset.as_bytes()).unwrap().encode(text).0;
            let quoted: String = bytes.iter().map(|byte| format!("={byte:02X}=\n")).collect();
            let base64 = BASE64_STANDARD.encode(&bytes);
            for (name, body) in
                [("8bit", &*bytes), ("quoted-printable", quoted.as_bytes()), ("base64", base64.as_bytes())]
            {
                let head =
                    format!("{HEAD}Content-Type: text/plain; charset={charset}\nContent-Transfer-Encoding: {name}\n\n");
                assert_eq!(words(&[head.as_bytes(), body].concat()), expected, "{charset} {name}");
            }
        }
    }
}

#[test]
fn padding_does_not_push_the_text_out_of_view() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut salad = |count, between: &str| -> String {
        (0..count).map(|_| (0..8).map(|_| rng.lowercase()).collect::<String>() + between).collect()
    };
    let html = format!("{HEAD}Content-Type: text/html\n\n");
    let real = "cheap marmalade";
    let nested: String =
        (0..5000).map(|n| format!("Content-Type: multipart/mixed; boundary={n}x\n\n--{n}x\n")).collect();
    let padded = [
        ("headers", format!("{}{html}{real}", salad(20_000, ": filler\n"))),
        ("style sheet", format!("{html}<style>{}</style>{real}", salad(100_000, "{color:red}"))),
        ("hidden text", format!("{html}<div style='display:none'>{}</div>{real}", salad(100_000, " "))),
        ("comments", format!("{html}<!--{}-->{real}", salad(100_000, " "))),
        ("open tags", format!("{html}{}{real}", "<div>".repeat(100_000))),
        ("salad before", format!("{HEAD}\n{}{real}", salad(200_000, " "))),
        ("salad after", format!("{HEAD}\n{real} {}", salad(200_000, " "))),
        ("salad around", format!("{HEAD}\n{}{real} {}", salad(20_000, " "), salad(200_000, " "))),
        ("one long line", format!("{HEAD}\n{} {real}", "x".repeat(10 << 20))),
        (
            "parts",
            format!("{HEAD}Content-Type: multipart/mixed; boundary=b\n\n--b\n\n{}{real}", salad(10_000, "\n--b\n\n")),
        ),
        ("nesting", format!("{HEAD}{nested}\n{real}")),
    ];
    for (name, raw) in padded {
        assert!(words(raw.as_bytes()).iter().any(|word| word == "marmalade"), "{name}");
        assert!(Tokenizer::default().sample(raw.as_bytes()).encode().len() < 700_000, "{name}");
    }
}

#[test]
fn a_header_is_read_however_it_is_padded() {
    let unclosed = "=?aa?q?x ".repeat(25_000);
    let pieces: String = (0..25_000).map(|n| format!(";{n:x}*1=a")).collect();
    let escapes = format!("X: {}\n", "\x1b=?a?q??=".repeat(200)).repeat(200);
    let padded = [
        ("unclosed words", format!("Content-Type: text/plain; a={unclosed}; name=a.txt\n"), "txt"),
        ("pieces", format!("Content-Type: text/plain{pieces}; name=a.txt\n"), "too-many-parts"),
        ("label", format!("Content-Type: text/plain; charset={}\n{escapes}", "a_".repeat(100_000)), "marmalade"),
        ("stray line", format!("{}:\n{}X: y\n", "x".repeat(500_000), " \n".repeat(250_000)), "marmalade"),
    ];
    for (name, fields, wanted) in padded {
        let tokens = Tokenizer::default().tokens(format!("{HEAD}{fields}\ncheap marmalade").as_bytes());
        assert!(tokens.iter().any(|token| token.text.ends_with(wanted)), "{name}");
    }
}

#[test]
fn only_so_many_boundaries_are_guessed() {
    let is_given_up = |count| {
        let parts = "--b\nX: y\nContent-Type: multipart/mixed\n\n".repeat(count);
        let raw = format!("{HEAD}Content-Type: multipart/mixed; boundary=b\n\n{parts}");
        Tokenizer::default().tokens(raw.as_bytes()).iter().any(|token| token.text.ends_with("too-many-parts"))
    };
    assert_eq!([40, 200].map(is_given_up), [false, true]);
}

#[test]
fn other_filters_verdicts_change_no_feature() {
    let plain = "From: bob@example.net\nTo: ann@example.org\nSubject: note\n\nmarmalade\n";
    let marked = "X-Spam-Flag: YES\nFrom: bob@example.net\nX-Rspamd-Score: 15\nX-Siftline-Verdict: spam\n\
                  To: ann@example.org\nX-Bogosity: Spam\nSubject: [SPAM] note\nStatus: RO\n\nmarmalade\n";
    let mut tokenizer = Tokenizer::default();
    assert_eq!(tokenizer.sample(plain.as_bytes()), tokenizer.sample(marked.as_bytes()));
}

#[test]
fn a_long_text_has_an_opening_unless_it_answers_or_begins_by_quoting() {
    let word = |first: char, n: u8| format!("{first}{}{}ing ", char::from(b'a' + n / 26), char::from(b'a' + n % 26));
    let words = |first: char, count: u8| String::from_iter((0..count).map(|n| word(first, n)));
    let opening = |text: String| Tokenizer::default().sample(format!("{HEAD}\n{text}\n").as_bytes()).features.opening;
    let [own, other] = [words('a', 60), words('b', 200)];
    assert_eq!(opening(format!("{own}\n{other}")).len(), 50);
    assert!(opening(format!("{own}\n{other}")).is_sorted());
    assert_eq!(opening(format!("{own}\n{other}")), opening(format!("{own}\n{}", words('c', 250))));
    assert_eq!(opening(format!("{}\n> {other}", words('a', 29))).len(), 30);
    assert!(opening(format!("> {other}\n\n{own}")).is_empty());
    for field in ["Subject: Fwd: note", "In-Reply-To: <1@example.org>"] {
        let raw = format!("{field}\n{HEAD}\n{own}\n{other}\n");
        assert!(Tokenizer::default().sample(raw.as_bytes()).features.opening.is_empty(), "{field}");
    }
    assert!(opening(own.clone()).is_empty());
    assert!(opening(format!("Bob wrote:\n> {other}\n\n{own}")).is_empty());
}
