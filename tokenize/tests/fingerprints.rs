//! What a fingerprint survives, and what it does not take for a copy.
#![cfg(test)]

use base64::prelude::*;
use siftline_records::Fingerprint;
use siftline_tokenize::Tokenizer;

fn fingerprint(head: &str, body: &str) -> Fingerprint {
    Tokenizer::default()
        .sample(format!("From: bob@example.net\nSubject: note\n{head}\n{body}\n").as_bytes())
        .fingerprint
}

fn words(rng: &mut fastrand::Rng, count: usize) -> Vec<String> {
    (0..count).map(|_| (0..rng.usize(2..9)).map(|_| rng.lowercase()).collect()).collect()
}

fn are_copies(first: &str, second: &str) -> bool {
    fingerprint("", first).resemblance(&fingerprint("", second)).is_some()
}

#[test]
fn it_survives_names_links_encodings_and_markup() {
    let text = words(&mut fastrand::Rng::with_seed(1), 60);
    let plain = fingerprint("", &format!("Dear Ann, {} http://one.example/a/b?c=1 ref 1234", text.join(" ")));
    let page = format!("<p>Dear Bob Smith,</p><b>{}</b> <a href=//two.example>here</a> ref 99", text.join("</b>\n<b>"));
    let encoded =
        fingerprint("Content-Type: text/html\nContent-Transfer-Encoding: base64\n", &BASE64_STANDARD.encode(page));
    assert!(plain.resemblance(&encoded).unwrap() > 0.7);
}

#[test]
fn it_survives_a_fifth_more_of_noise_anywhere() {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut found = [0; 3];
    for size in (30..630).step_by(2) {
        let text = words(&mut rng, size);
        let noise = words(&mut rng, size / 5);
        let mut mixed = text.clone();
        noise.iter().for_each(|word| mixed.insert(rng.usize(..=mixed.len()), word.clone()));
        for (found, noisy) in found.iter_mut().zip([[&noise[..], &text].concat(), [&text[..], &noise].concat(), mixed])
        {
            *found += usize::from(are_copies(&text.join(" "), &noisy.join(" ")));
        }
    }
    assert!(found.iter().all(|found| *found >= 294), "{found:?} of 300");
}

#[test]
fn text_without_spaces_has_one_too() {
    let text = "本公司长期提供各种发票价格优惠验证后付款欢迎来电咨询我们将竭诚为您服务祝您生意兴隆万事如意";
    assert!(are_copies(&format!("王先生您好：{text}"), &format!("李经理您好：{text}今天天气很好")));
    assert!(!are_copies(text, "明天上午九点在三楼会议室召开项目进度会议请各位同事准时参加并提前准备好汇报材料谢谢"));
}

#[test]
fn short_messages_have_none_and_a_shared_footer_or_quotation_is_no_copy() {
    assert!(fingerprint("", "").is_empty() && fingerprint("", "thanks, see you at the meeting on Thursday").is_empty());
    let mut rng = fastrand::Rng::with_seed(3);
    for (own, shared, between) in [(70, 150, "\n\n"), (25, 400, "\n-- \n"), (3, 400, "\r\n--\r\n"), (25, 400, "\n> ")] {
        for _ in 0..50 {
            let footer = words(&mut rng, shared).join(" ");
            let [first, second] = [(); 2].map(|()| words(&mut rng, own).join(" ") + between + &footer);
            assert!(!are_copies(&first, &second), "{own} words, then {between:?}");
        }
    }
}

#[test]
fn the_same_attachment_is_a_copy_and_the_same_logo_is_not() {
    let mut rng = fastrand::Rng::with_seed(4);
    let file = BASE64_STANDARD.encode([0, 1, 2, 3].repeat(500));
    for (media, own, expected) in [("application/pdf", 50, true), ("image/png", 50, false), ("image/png", 2, true)] {
        let [first, second] = [(); 2].map(|()| {
            let text = words(&mut rng, own).join(" ");
            let body = format!(
                "--b\n\n{text}\n--b\nContent-Type: {media}\nContent-Transfer-Encoding: base64\n\n{file}\n--b--"
            );
            fingerprint("Content-Type: multipart/mixed; boundary=b\n", &body)
        });
        assert_eq!(first.resemblance(&second).is_some(), expected, "{media} with {own} words");
    }
}
