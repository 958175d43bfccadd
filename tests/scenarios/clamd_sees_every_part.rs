use base64::prelude::*;

use crate::harness::{Clamd, HAM_WORDS, Site, message, with_attachment};

fn start() -> (Site, Clamd) {
    let mut site = Site::embedded();
    let mut clamd = Clamd::new();
    for (name, text) in [
        ("Sanesecurity.Junk.1", "a phrase of known junk"),
        ("Sanesecurity.Malware.1", "a phrase of known malware"),
        ("PUA.Win.Tool.1", "a phrase of a doubtful tool"),
    ] {
        clamd.add_signature(name, text);
    }
    clamd.start();
    site.set("CLAMD_ADDRESS", &clamd.socket);
    (site, clamd)
}

/// The verdict, and the names of its reasons.
fn judge(site: &Site, mail: &str) -> String {
    site.write("mail", mail);
    let verdict = site.json(&["submit", "mail"]).remove(0);
    let reasons =
        verdict["reasons"].as_array().unwrap().iter().map(|reason| &reason["name"]).filter(|name| *name != "untrained");
    [&verdict["verdict"]].into_iter().chain(reasons).map(|word| word.as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_virus_is_found_however_the_message_starts() {
    let (site, _clamd) = start();
    let single = format!("Content-Transfer-Encoding: base64\n\n{}\n", BASE64_STANDARD.encode(Clamd::FILE));
    let after_a_from_line =
        with_attachment(Clamd::FILE, HAM_WORDS).replacen("--b\n", "--b\n\nHello.\n\nFrom now on.\n--b\n", 1);
    for mail in [
        format!("CONTENT-TYPE: application/octet-stream; name=a.bin\n{single}"),
        format!("X-Unusual: 1\nContent-Type: application/octet-stream; name=a.bin\n{single}"),
        after_a_from_line.replace('\n', "\r\n"),
        after_a_from_line,
    ] {
        assert_eq!(judge(&site, &mail), "virus virus", "{mail}");
    }
}

#[test]
fn a_sign_of_spam_gives_points_and_hides_no_virus() {
    let (mut site, _clamd) = start();
    assert_eq!(judge(&site, &message(1, "a phrase of known junk")), "spam clamd");
    assert_eq!(judge(&site, &message(2, "a phrase of a doubtful tool")), "unsure clamd");
    assert_eq!(judge(&site, &message(3, "a phrase of known malware")), "virus virus");
    let both = with_attachment(Clamd::FILE, HAM_WORDS).replacen(
        "--b\n",
        "--b\nContent-Type: text/plain\n\na phrase of known junk\n--b\n",
        1,
    );
    assert_eq!(judge(&site, &both), "virus virus clamd");
    let in_one_file = with_attachment(b"\0a phrase of known junk\0a phrase of known malware", HAM_WORDS);
    assert!(judge(&site, &in_one_file).starts_with("virus "));

    site.configure("[clamd.signatures]\n'PUA.*' = 'virus'\n'Sanesecurity.Junk.*' = 1");
    assert_eq!(judge(&site, &message(4, "a phrase of a doubtful tool")), "virus virus");
    assert_eq!(judge(&site, &message(5, "a phrase of known junk")), "unsure clamd");
}
