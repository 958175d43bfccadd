//! Awkward but ordinary messages. `cases/expected.tsv` has what must, and must not, be read in each.
#![cfg(test)]

use std::path::PathBuf;

use siftline_tokenize::Tokenizer;

fn file(name: &str) -> Vec<u8> {
    std::fs::read(PathBuf::from_iter([env!("CARGO_MANIFEST_DIR"), "tests/cases", name])).unwrap()
}

/// Each case's name, and its two columns of words.
fn cases() -> Vec<[String; 3]> {
    let formats = table("formats/expected.tsv").into_iter().filter(|[name, ..]| name.ends_with(".eml"));
    let formats = formats.map(|[name, present, absent]| [format!("formats/{name}"), present, absent]);
    table("expected.tsv").into_iter().chain(formats).collect()
}

fn table(name: &str) -> Vec<[String; 3]> {
    let table = String::from_utf8(file(name)).unwrap();
    table
        .lines()
        .skip(1)
        .map(|line| line.split('\t').map(String::from).collect::<Vec<_>>().try_into().unwrap())
        .collect()
}

#[test]
fn each_case_is_read_as_a_person_sees_it() {
    let mut tokenizer = Tokenizer::default();
    for [name, present, absent] in cases() {
        let tokens: Vec<_> =
            tokenizer.tokens(&file(&name)).into_iter().map(|token| token.text.to_lowercase()).collect();
        for word in present.split_whitespace() {
            assert!(
                tokens.iter().any(|token| token == word || token.ends_with(&format!("*{word}"))),
                "{name} lacks {word}: {tokens:?}"
            );
        }
        for word in absent.split_whitespace() {
            assert!(!tokens.iter().any(|token| token.contains(word)), "{name} has {word}: {tokens:?}");
        }
    }
}

#[test]
fn line_ends_and_an_mbox_line_change_nothing() {
    let mut tokenizer = Tokenizer::default();
    for [name, ..] in cases() {
        let saved = file(&name);
        let lines: Vec<_> =
            saved.split(|byte| *byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line)).collect();
        let lf = lines.join(&b"\n"[..]);
        let crlf = lines.join(&b"\r\n"[..]);
        assert_eq!(tokenizer.tokens(&lf), tokenizer.tokens(&crlf), "{name}");
        assert_eq!(tokenizer.sample(&lf), tokenizer.sample(&crlf), "{name}");
        if lf[0].is_ascii() && !lf.starts_with(b"From ") {
            let in_mbox = [b"From ann@example.org Mon Oct  5 10:00:00 2026\n", &lf[..]].concat();
            assert_eq!(tokenizer.sample(&lf), tokenizer.sample(&in_mbox), "{name}");
        }
    }
}

#[test]
fn spliced_and_damaged_cases_still_have_features() {
    let mut tokenizer = Tokenizer::default();
    let mut rng = fastrand::Rng::with_seed(1);
    let messages: Vec<_> = cases().iter().map(|[name, ..]| file(name)).collect();
    for _ in 0..20_000 {
        let mut message = rng.choice(&messages).unwrap().clone();
        for _ in 0..rng.usize(1..6) {
            let other = rng.choice(&messages).unwrap();
            let at = rng.usize(..=message.len());
            let from = rng.usize(..other.len());
            let piece = if rng.bool() { &other[from..other.len().min(from + rng.usize(..200))] } else { &[rng.u8(..)] };
            message.splice(at..message.len().min(at + rng.usize(..10)), piece.iter().copied());
        }
        assert!(tokenizer.sample(&message).features.tokens.iter().any(|view| !view.is_empty()));
    }
}

/// A line changes when its message is read in another way. If they all change, so have the hashes: stored models then no
/// longer match new mail, and the feature scheme needs a new version.
#[test]
fn golden_features() {
    let mut tokenizer = Tokenizer::default();
    let describe = |[name, ..]: &[String; 3]| {
        let sample = tokenizer.sample(&file(name));
        let grams = sample.features.grams.iter().flatten().map(|gram| u64::from(*gram));
        let sum = sample.features.tokens.iter().flatten().copied().chain(grams).fold(0, u64::wrapping_add);
        format!("{name} {} {sum:016x}\n", sample.digest)
    };
    let actual: String = cases().iter().map(describe).collect();
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/golden.txt"), &actual).unwrap();
    }
    assert_eq!(actual, String::from_utf8(file("golden.txt")).unwrap());
}
