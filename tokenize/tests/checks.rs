//! Blocked types of file, limits, and rules.
#![cfg(test)]

use std::io::{Cursor, Write};

use base64::prelude::*;
use siftline_records::{Envelope, Mail, MessageId, Scan};
use siftline_tokenize::Tokenizer;
use siftline_tokenize::content::Config;

const PROGRAM: &[u8] = b"MZ\x90\0\x03\0\0\0";

/// Each as `NAME: DETAIL`.
fn findings(config: &Config, raw: &str) -> Vec<String> {
    let mail = Mail::new(MessageId::random(), Default::default(), Envelope::default(), raw.to_owned().into());
    let found = Tokenizer::with(config.open().unwrap()).tokenize(mail, Scan::Off).screening.findings;
    found.iter().map(|finding| format!("{}: {}", finding.name, finding.detail)).collect()
}

/// Each part is its fields, and its content.
fn message(parts: &[(&str, &[u8])]) -> String {
    let part = |(fields, content): &(&str, &[u8])| {
        format!("--b\n{fields}\nContent-Transfer-Encoding: base64\n\n{}\n", BASE64_STANDARD.encode(content))
    };
    format!("Content-Type: multipart/mixed; boundary=b\n\n{}--b--\n", parts.iter().map(part).collect::<String>())
}

fn attached(name: &str, content: &[u8]) -> String {
    findings(&Config::default(), &message(&[(&format!("Content-Disposition: attachment; {name}"), content)])).concat()
}

fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_name_is_read_as_windows_reads_it() {
    for name in [
        "filename=a.exe",
        "filename=\"Invoice.PDF   .Exe\"",
        "filename=\"a.exe. . \"",
        "filename=\"a\u{202e}fdp.exe\"",
        "filename=\"a.e\u{200b}xe\u{a0}\"",
        "filename=\"a.exe::$DATA\"",
        "filename*=utf-8''a.exe%00.txt",
        "filename*0=\"a.e\"; filename*1=\"xe\"",
        "filename=\"=?utf-8?B?YS5leGU=?=\"",
        "filename=a.txt\nContent-Type: text/plain; name=a.exe",
        "\nContent-Type: application/x-msdownload",
    ] {
        assert_eq!(attached(name, b"text"), "blocked-type: exe, by its name", "{name}");
    }
    for name in ["exe", "a.exe.txt", "example.com.pdf", "a.json", "\"mx.example.com!1.xml\""] {
        assert_eq!(attached(&format!("filename={name}"), b"MZ is a pair of letters"), "", "{name}");
    }
    assert_eq!(attached("filename=\"logo@example.com\"", b"\x89PNG\r\n"), "");
    let forwarded =
        format!("Content-Type: message/rfc822\n\n{}", message(&[("Content-Type: text/plain; name=a.js", b"a")]));
    assert_eq!(findings(&Config::default(), &forwarded), ["blocked-type: js, by its name"]);
}

#[test]
fn content_gives_a_renamed_file_away_even_in_nested_archives() {
    assert_eq!(attached("filename=a.txt", PROGRAM), "blocked-type: exe, by its content");
    assert_eq!(attached("filename=a.txt", b"<html><HTA:APPLICATION>"), "blocked-type: hta, by its content");
    let named = zip(&[("read me.txt", b"text"), ("folder/A.pdf.VBS ", b"text")]);
    for archive in [&named[..], &named[..named.len() - 30], &zip(&[("a.dat", &zip(&[("b.dat", &named)]))])] {
        assert!(attached("filename=a.dat", archive).starts_with("blocked-type: vbs, by its name, in an archive"));
    }
    assert_eq!(
        attached("filename=a.zip", &zip(&[("a.txt", PROGRAM)])),
        "blocked-type: exe, by its content, in an archive"
    );
    assert_eq!(attached("filename=a.docx", &zip(&[("[Content_Types].xml", b"<a/>"), ("example.com/", b"")])), "");
}

#[test]
fn an_archive_that_is_too_deep_or_large_is_named_and_no_damage_panics() {
    let deep = (0..14).fold(PROGRAM.to_vec(), |inner, _| zip(&[("a", &[inner, vec![0; 999]].concat())]));
    let bomb = zip(&[("a", &[&b"PK\x03\x04"[..], &vec![0; 70 << 20]].concat())]);
    assert!(attached("filename=a.zip", &deep).starts_with("blocked-type: one that is nested too deeply"));
    assert!(attached("filename=a.zip", &bomb).starts_with("unread-archive"));
    let mut rng = fastrand::Rng::with_seed(1);
    let whole = zip(&[("a.zip", &zip(&[("b.exe", PROGRAM)])), ("c.scr", b"text")]);
    let caught = (0..1000).filter(|_| {
        let mut damaged = whole.clone();
        damaged[rng.usize(2..whole.len())] = rng.u8(..);
        attached("filename=a.zip", &damaged).starts_with("blocked-type")
    });
    assert_eq!(caught.count(), 1000);
}

#[test]
fn attachments_are_limited_in_number_and_size() {
    let config = Config { max_attachments: 2, max_attachment_size: bytesize::ByteSize(4), ..Config::default() };
    let found = |count, content: &[u8]| {
        findings(&config, &message(&[("Content-Type: image/png", content)].repeat(count))).concat()
    };
    assert_eq!(
        [found(2, b"1234"), found(3, b"1234"), found(1, b"12345")],
        ["", "attachment-limit: over 2 attachments", "attachment-limit: an attachment is over 4 B"]
    );
}

fn with_rules<T>(rules: &str, work: impl FnOnce(&Config) -> T) -> T {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, rules).unwrap();
    work(&Config { rules: file.path().into(), ..Config::default() })
}

#[test]
fn rules_see_the_header_text_and_links_as_a_person_does() {
    let rules = r#"rule = [
        { name = "subject", in = "header", field = "subject", pattern = '^Überweisung \d+$', score = 1 },
        { name = "other-field", in = "header", field = "To", pattern = 'Überweisung', score = 1 },
        { name = "mailer", in = "header", pattern = '^X-Mailer: Bulk', score = 1 },
        { name = "phrase", in = "text", pattern = '(?i)\bwire the (money|funds) today', score = -1.5 },
        { name = "russian", in = "text", pattern = '(?i)срочно', score = 1 },
        { name = "disguise", in = "text", pattern = 'viagra', score = 1 },
        { name = "number", in = "text", pattern = '\d{4} \d{4}', score = 1 },
        { name = "markup", in = "text", pattern = 'href', score = 1 },
        { name = "link", in = "links", pattern = '^https://[^/]*\.example/Pay', score = 1 },
    ]"#;
    let raw = "Subject: =?utf-8?Q?=C3=9Cberweisung?=\n 12\nTo: ann\nX-Mailer: Bulk 2\nContent-Type: text/html; charset=utf-8\n\n\
               <p>Wire <b>the</b>\n  FUNDS today СРОЧНО vi\u{200b}agra 1234 5678 <a href='https://a.example/PAY'>here</a>";
    let found = with_rules(rules, |config| findings(config, raw));
    let names: Vec<_> = found.iter().map(|finding| &finding[5..finding.find(':').unwrap()]).collect();
    assert_eq!(names, ["subject", "mailer", "phrase", "russian", "disguise", "number", "link"]);
}

#[test]
fn an_accent_matches_however_the_rule_or_the_mail_spells_it() {
    let spellings = ["für", "fu\u{308}r"];
    for (typed, sent) in spellings.into_iter().flat_map(|typed| spellings.map(|sent| (typed, sent))) {
        let rule = |place| format!("[[rule]]\nname = '{place}'\nin = '{place}'\npattern = '{typed}'\nscore = 1\n");
        let raw = format!("Subject: {sent}\nContent-Type: text/plain; charset=utf-8\n\n{sent} http://a.example/{sent}");
        let found = with_rules(&["HEADER", "Text", "links"].map(rule).concat(), |config| findings(config, &raw));
        assert_eq!(found.len(), 3, "{typed:?} {sent:?} {found:?}");
    }
}

#[test]
fn a_bad_rule_is_refused_with_its_line() {
    let good = "[[rule]]\nname = 'a'\nin = 'text'\npattern = 'a'\nscore = 1\n";
    for (from, to, fault) in [
        ("'b'", "'a'", "line 7: another rule has this name"),
        ("'b'", "'b c'", "line 7: a name"),
        ("'text'", "'body'", "line 8: unknown variant `body`"),
        ("pattern = 'a'", "pattern = '(?=a)'", "line 9: look-around"),
        ("pattern = 'a'", r"pattern = '(\w{999}){999}'", "line 9: the pattern compiles to over 10 MiB"),
        ("= 1", "= nan", "line 10: a score"),
        ("score", "scor", "line 10: unknown field `scor`"),
    ] {
        let rules = format!("{good}{}", good.replacen("'a'", "'b'", 1).replace(from, to));
        let error = with_rules(&rules, |config| config.open().err().unwrap());
        assert!(error.contains(fault), "{error}");
    }
}
