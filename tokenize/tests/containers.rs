//! Files that other programs have made: `samples/make` says how.
#![cfg(test)]

use std::io::{Read, Write};
use std::path::PathBuf;

use self::attaching::{PROGRAM, attached, findings, tokens, zip};

mod attaching;

/// The name and the content of each file in a folder under `tests`.
fn files(folder: &str) -> Vec<(String, Vec<u8>)> {
    let entries = std::fs::read_dir(PathBuf::from_iter([env!("CARGO_MANIFEST_DIR"), "tests", folder])).unwrap();
    let read =
        |entry: std::fs::DirEntry| (entry.file_name().into_string().unwrap(), std::fs::read(entry.path()).unwrap());
    let mut files: Vec<_> = entries.map(Result::unwrap).map(read).collect();
    files.sort();
    assert!(!files.is_empty(), "{folder}");
    files
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_program_is_found_in_each_container_and_in_a_message_in_a_zip_around_that() {
    for (name, content) in files("samples/program") {
        let expected = if name.starts_with("by-name") {
            "blocked-type: js, by its name"
        } else {
            "blocked-type: exe, by its content"
        };
        let raw = attached(&name, &content);
        for raw in [attached("a.zip", &zip("message", &raw)), raw] {
            assert!(findings(&raw).starts_with(expected), "{name}: {}", findings(&raw));
        }
    }
}

#[test]
fn the_same_containers_pass_with_a_harmless_file() {
    for (name, content) in files("samples/clean") {
        assert_eq!(findings(&attached(&name, &content)), "", "{name}");
    }
}

#[test]
fn a_zip_is_opened_whatever_it_starts_with() {
    let prefixed = [b"x", &zip("a.txt", PROGRAM)[..]].concat();
    assert!(findings(&attached("a.zip", &prefixed)).starts_with("blocked-type"));
    assert_eq!(findings(&attached("example.com.gz", &gzip(b"A log."))), "");
}

#[test]
fn what_cannot_be_looked_into_is_named() {
    for (name, content) in files("samples/unread") {
        assert!(findings(&attached(&name, &content)).starts_with("unread-archive"), "{name}");
    }
}

#[test]
fn each_case_that_hides_a_program_is_blocked_and_its_twin_is_not() {
    for (name, raw) in files("cases/blocked") {
        let found = findings(&raw);
        assert!(
            if name.contains(".clean.") { found.is_empty() } else { found.starts_with("blocked-type") },
            "{name}: {found}"
        );
    }
}

#[test]
fn links_and_words_are_read_in_codes_and_documents() {
    for (name, content) in files("samples/link") {
        let tokens = tokens(&attached(&name, &content));
        let words = if name.starts_with("words") { "wavy toyota marmalade offices avoid wednesday" } else { "" };
        for expected in words.split_whitespace().chain(["link*hidden.example.net"]) {
            assert!(tokens.iter().any(|token| token == expected), "{name} lacks {expected}: {tokens:?}");
        }
    }
}

#[test]
fn a_link_is_followed_through_each_kind_of_wrapper() {
    for link in [
        "hidden.example.net/start",
        "https://urldefense.proofpoint.com/v2/url?u=https-3A__hidden.example.net_start&d=Dw",
        "https://urldefense.com/v3/__https:/www.google.com/amp/hidden.example.net__;!!Ab$",
        "https://hidden-example-net.cdn.ampproject.org/c/s/hidden.example.net/start",
        "https://hidden-example-net.translate.goog/start?_x_tr_sl=auto",
        "https://secure-web.cisco.com/1abc/https%3A%2F%2Fhidden.example.net%2Fstart",
        "https://a.example/go?from=https://b.example&to=https%253A%252F%252Fhidden.example.net",
        "https://a.example/go?url=hidden.example.net",
        "https://www.bing.com/ck/a?!&u=a1aHR0cHM6Ly9oaWRkZW4uZXhhbXBsZS5uZXQvc3RhcnQ&ntb=1",
    ] {
        let pages = [
            format!("<a href='{link}'>Open</a>"),
            format!("<META CONTENT=\"1; URL='{link}'\" HTTP-EQUIV=Refresh>"),
            format!("<svg><a xlink:href='{link}'><text>Open</text></a></svg>"),
        ];
        for page in pages {
            let tokens = tokens(format!("Content-Type: text/html\n\n{page}").as_bytes());
            assert!(tokens.iter().any(|token| token == "link*hidden.example.net"), "{page}: {tokens:?}");
        }
    }
    let script = b"<svg><script><![CDATA[ window.location.href = 'https://hidden.example.net'; ]]></script></svg>";
    assert!(tokens(&attached("fax.svgz", &gzip(script))).iter().any(|token| token == "link*hidden.example.net"));
}

#[test]
fn hz_and_unknown_filters_are_read_rightly() {
    let raw = "X-Acme-Result: spam; level=9\nX-Campaign: spring\nSubject: =?hz-gb-2312?Q?~{7\"F1~}?=\n\n";
    let tokens = tokens(raw.as_bytes()).join(" ").to_lowercase();
    assert!(tokens.contains("发票") && tokens.contains("x-campaign*spring") && !tokens.contains("acme"), "{tokens}");
}

#[test]
fn bombs_and_endless_nestings_are_cut_short_and_named() {
    let wrap = |inner: Vec<u8>, level: usize| match level % 3 {
        0 => zip("a", &inner),
        1 => gzip(&inner),
        _ => attached("a", &inner),
    };
    let within = (0..11).fold(PROGRAM.to_vec(), wrap);
    assert!(findings(&attached("a", &within)).starts_with("blocked-type"));
    let deep = (0..40).fold(PROGRAM.to_vec(), wrap);
    let blank = gzip(&vec![0; 8 << 20]);
    let large = gzip(&blank.repeat(200));
    let line = "begin 644 a.txt\n#86)C\n`\nend\n";
    let calendar = gzip(format!("BEGIN:VCALENDAR\n{}", "URL:\n".repeat(600_000)).as_bytes());
    assert!(findings(&attached("a", &deep)).starts_with("blocked-type: one that is nested too deeply"));
    for bomb in [large, calendar, line.repeat(5000).into()] {
        assert!(findings(&attached("a", &bomb)).starts_with("unread-archive"));
    }
}

#[test]
fn no_damage_makes_one_of_our_own_readers_fail() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut samples = [files("samples/clean"), files("samples/link")].concat();
    samples.retain(|(name, _)| {
        [".pdf", ".p7m", ".uue", ".xlsx", ".xz"].iter().any(|end| name.ends_with(end)) && !name.contains("ntfs")
    });
    samples.extend(files("cases/formats").into_iter().filter(|(name, _)| name.ends_with(".msg")));
    for (name, packed) in samples {
        let mut whole = Vec::new();
        match siftline_compression::Compression::of(&packed) {
            Some(compression) => _ = compression.reader(&packed[..]).unwrap().read_to_end(&mut whole).unwrap(),
            None => whole = packed,
        }
        let used: Vec<_> = (0..whole.len()).filter(|at| whole[*at] != 0).collect();
        for _ in 0..(400_000 / whole.len()).clamp(3, 20) {
            let mut damaged = whole.clone();
            (0..rng.usize(1..30)).for_each(|_| damaged[*rng.choice(&used).unwrap()] = rng.u8(..));
            let raw = [b"Content-Type: application/octet-stream\n\n", &damaged[..]].concat();
            assert!(!tokens(&raw).iter().any(|token| token == "is*reader-failed"), "{name}");
        }
    }
}
