//! Links, words and programs that are there for a person, and are written so that a filter misses them.
#![cfg(test)]

use std::io::{Cursor, Write};

use base64::prelude::*;

use self::attaching::{PROGRAM, attached, findings, tokens, zip};

mod attaching;

const LINK: &str = "https://hidden.example.net/a";

#[track_caller]
fn assert_reads(raw: &[u8], expected: &str) {
    let tokens = tokens(raw);
    for word in expected.split(' ') {
        let input = String::from_utf8_lossy(raw);
        assert!(tokens.iter().any(|token| token == word), "{input} lacks {word}: {tokens:?}");
    }
}

fn text(media: &str, body: &str) -> Vec<u8> {
    format!("Content-Type: text/{media}; charset=utf-8\n\n{body}\n").into()
}

fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}

fn escaped(text: &str, mark: &str) -> String {
    text.bytes().map(|byte| format!("{mark}{byte:02x}")).collect()
}

/// Expressions of a script that each give `text`.
fn encodings(text: &str) -> Vec<String> {
    let encoded = base64(text);
    let (first, second) = encoded.split_at(21);
    let codes = Vec::from_iter(text.bytes().map(|byte| byte.to_string())).join(", ");
    vec![
        format!("'{}' + '{}'", &text[..10], &text[10..]),
        format!("'{}'", escaped(text, "\\x")),
        format!("unescape('{}')", escaped(text, "%")),
        format!("unescape('{}')", escaped(text, "%u00")),
        format!("(() => {{ const a = '{first}'; return atob(`${{a}}{second}`) }})()"),
        format!("atob('{}')", base64(&encoded)),
        format!("fromHex('{}')", escaped(text, "")),
        format!("String.fromCharCode({codes})"),
        format!("atob(['{first}', '{second}'].join(''))"),
        format!("atob('{}'.split('').reverse().join(''))", String::from_iter(encoded.chars().rev())),
        format!("(() => {{ var a = '{first}', b = '{second}'; return atob(a + b) }})()"),
        format!("(() => {{ /'/.test(x); let a = '{first}'\n a += '{second}'\n return atob(a) }})()"),
    ]
}

#[test]
fn a_script_gives_up_what_is_plainly_written_in_it() {
    for link in encodings(LINK) {
        for page in [
            format!("<script>var to = {link}; location.replace(to)</script>"),
            format!("<body onload=\"location = {link}\">"),
            format!("<svg><script>eval(atob('{}'))</script></svg>", base64(format!("open({link})"))),
        ] {
            assert_reads(&attached("a.html", page.as_bytes()), "link*hidden.example.net is*page-redirects");
        }
    }
    for markup in encodings(&format!("<h1>Marmalade</h1><a href={LINK}>Open</a>")) {
        let page = format!("<script>document.write({markup})</script>");
        assert_reads(&attached("a.html", page.as_bytes()), "marmalade link*hidden.example.net");
    }
}

#[test]
fn a_page_is_read_inside_another() {
    let inner = format!("<p>Marmalade</p><a href='{LINK}'>Open</a>");
    for page in [
        format!("<iframe srcdoc=\"{}\"></iframe>", inner.replace('<', "&lt;")),
        format!("<object data='data:text/html,{}'></object>", escaped(&inner, "%")),
        format!("<embed src='DATA:text/html;charset=utf-8;base64,{}'>", base64(format!("{:20000}{inner}", ""))),
        format!("<meta http-equiv=refresh content='0;url=data:text/html;base64,{}'>", base64(&inner)),
        format!("<div data-p='{}'></div><script>document.write(atob(p))</script>", base64(&inner)),
        format!(
            "<svg><title/><style/><g style='display:none'/><a href='{LINK}'><text><![CDATA[Marmalade]]></text></a></svg>"
        ),
        format!("<?xml version='1.0'?><html><x:script src='a.js'/>{inner}</html>"),
    ] {
        assert_reads(&attached("a.html", page.as_bytes()), "marmalade link*hidden.example.net");
    }
    let invitation = format!("BEGIN:VCALENDAR\nATTACH:data:text/html\\,{}\n", escaped(&inner, "%"));
    assert_reads(&attached("a.ics", invitation.as_bytes()), "marmalade link*hidden.example.net");
}

#[test]
fn a_script_that_doubles_its_strings_is_cut_short() {
    let page = format!("<script>a = '{LINK}'; {} location = a</script>", "b = a + a; a = b + b;".repeat(1000));
    assert_reads(&attached("a.html", page.as_bytes()), "link*hidden.example.net");
}

#[test]
fn a_link_is_found_however_it_is_wrapped_or_spelt() {
    let json = base64(r#"{"u":31,"p":"{\"url\":\"https:\\\/\\\/hidden.example.net\\\/a\"}"}"#);
    for link in [
        "https://t.example.com/r/hidden.example.net/a".to_owned(),
        "https://t.example.com/3s/hidden.example.net%252Fa/b".into(),
        format!("https://t.example.com/c/{}/b", BASE64_URL_SAFE_NO_PAD.encode(LINK)),
        format!("https://t.example.com/c?u={}", base64("hidden.example.net/a?b").replace('=', "%3D")),
        format!("https://t.example.com/c#{}", base64(escaped(LINK, "%").replace("%68%74%74%70", "http"))),
        format!("https://t.example.com/c?p={json}"),
        "file://hidden.example.net/a".into(),
        "\\\\hidden.example.net\\share\\a".into(),
    ] {
        assert_reads(&text("plain", &format!("See {link} now")), "link*hidden.example.net");
        assert_reads(&text("html", &format!("<a href='{link}'>Open</a>")), "link*hidden.example.net");
    }
    for link in ["search-ms:query=a&crumb=location:%5C%5Chidden.example.net@SSL%5Ca", &format!("ms-word:ofe|u|{LINK}")]
    {
        assert_reads(&text("html", &format!("<a href='{link}'>Open</a>")), "link*hidden.example.net");
    }
    for link in ["hxxps[://]hidden(.)example{.}net", "hidden [dot] example (DOT) net", "hidden dot example dot net"] {
        assert_reads(&text("plain", &format!("Type {link} now")), "link*hidden.example.net");
    }
    let innocent =
        text("html", "<a href=https://a.example.com/index.pl/x.zip>the dot com</a><a href=file:///C:/a.b>a[.]</a>");
    let links = Vec::from_iter(tokens(&innocent).into_iter().filter(|token| token.starts_with("link*")));
    assert_eq!(links, ["link*a.example.com"]);
}

#[test]
fn a_gateway_s_link_is_no_lie_unless_its_target_is() {
    let flags = |link: &str| {
        let tokens = tokens(&text("html", &format!("<a href='{link}'>shop.example.net</a>")));
        String::from_iter(tokens.iter().filter_map(|token| token.strip_prefix("is*link-text-names-")))
    };
    for link in [
        "https://protect-eu.mimecast.com/s/AbCd?domain=shop.example.net",
        "https://secure-web.cisco.com/1abc/https%3A%2F%2Fshop.example.net%2F",
        &format!("https://eu-west-1.protection.sophos.com?d=example.net&u={}", base64("https://shop.example.net/")),
        "https://url.emailprotection.link/?bZ0dQx7",
    ] {
        assert_eq!(flags(link), "", "{link}");
    }
    assert_eq!(flags("https://linkprotect.cudasvc.com/url?a=https%3A%2F%2Fevil.example.com"), "another-domain");
    assert_eq!(flags("https://evil.example.com/?url=https://shop.example.net"), "a-redirect");
}

#[test]
fn a_telephone_number_is_one_token_however_it_is_spelt() {
    let numbers = |body: &str| {
        let tokens = tokens(&text("plain", &format!("Order 12345, call {body} today")));
        Vec::from_iter(tokens.iter().filter_map(|token| token.strip_prefix("telephone*"))).join(" ")
    };
    for spelling in [
        "8085550142",
        "1-808-555-0142 24/7",
        "+1.808.555.0l42",
        "[8O8]~555_OI42",
        "8 0 8 5 5 5 0 1 4 2",
        "＋１（８０８）５５５－０１４２",
        "𝟖𝟎𝟖\u{200b}•555•0142",
        "us:808-555-0142",
        "4471\n808-555-0142",
        "+I(8O8) 555\u{2212}0142",
        "on808 555 0142",
    ] {
        assert_eq!(numbers(spelling), "8085550142", "{spelling}");
    }
    for spelling in ["+44 20 7946 0958", "020 7946 0958", "+44 (0)20 7946-0958", "0044 2079460958"] {
        assert_eq!(numbers(spelling), "2079460958", "{spelling}");
    }
    for other in [
        "2026-12-01 09:30",
        "2026-12-01 09",
        "203.113.45.67",
        "01.12.2026",
        "1,234,567.89",
        "https://a.example/8085550142",
    ] {
        assert_eq!(numbers(other), "", "{other}");
    }
}

#[test]
fn words_are_read_through_overrides_narrow_spaces_and_marks() {
    for body in [
        "Fresh \u{202e}edalamram\u{202c} today",
        "\u{202e}yadot \u{202d}marmalade\u{202c} hserF\nand more",
        "mar\u{2009}ma\u{202f}lade",
        "fresh\u{2009}marmalade",
        "m\u{489}a\u{1dc0}r\u{e31}m\u{640}a\u{fe20}\u{5b4}lade",
    ] {
        assert_reads(&text("plain", body), "marmalade");
    }
    assert_reads(&text("plain", "\u{202e}שלום\u{202c} नमस्ते"), "שלום नमस्ते");
    let flowed = "> Our marma \r\n> lade and  \r\n> pars \r\n>> nip";
    assert_reads(&text("plain; Format=Flowed; DelSp=\"Yes\"", flowed), "marmalade and pars nip");
}

#[test]
fn a_bounce_is_read_for_what_it_returns_and_not_for_old_verdicts_or_armour() {
    let armour = format!("> -----BEGIN PGP SIGNATURE-----\n>\n> {}\n> noise+noise\n> =noise\n", "noise/AB".repeat(8));
    let body = format!(
        "--- Below this line is a copy of the message.\n\nX-Spam-Status: Yes,\n\ttests=NOISE\nSubject: =?utf-8?Q?pars=6Eip?=\n\
         Content-type: multipart/mixed; boundary=b\n\n--b\nContent-Transfer-Encoding: quoted-printable\n\nmarma=\nlade\n\
         --b\nContent-Type: application/zip; name=a.exe\nContent-Transfer-Encoding: base64\n\nAAAA/noise/A\n--b--\nturnip\n{armour}quince"
    );
    let raw = text("plain", &body);
    assert_reads(&raw, "marmalade parsnip turnip quince");
    assert!(!tokens(&raw).concat().contains("noise"));
    assert_eq!(findings(&raw), "");
}

#[test]
fn text_cannot_be_hidden_by_making_it_look_like_a_quoted_message() {
    for disguise in ["X-Spam-Status: no\n ", "Content-Type: image/png\nContent-Transfer-Encoding: base64\n\n"] {
        assert_reads(
            &text("plain", &format!("Hello\n{disguise}marmalade\n {LINK}?a=1")),
            "marmalade link*hidden.example.net",
        );
    }
}

#[test]
fn only_a_name_that_a_script_saves_under_is_a_file_s() {
    let is_blocked = |script: &str| {
        !findings(&attached("a.html", format!("<script>b = new Blob([c]); {script}</script>").as_bytes())).is_empty()
    };
    assert!(
        ["msSaveOrOpenBlob(b, 'a.js')", "new File([b], 'a.js')", "a.setAttribute('download', 'a.js')"]
            .into_iter()
            .all(is_blocked)
    );
    assert!(
        !["load('download', 'a.js')", "var download = 'setup.exe'", "a.download = 'a.csv'\nx = 'a.js'"]
            .into_iter()
            .any(is_blocked)
    );
}

#[test]
fn documents_are_read_as_their_programs_show_them() {
    let rtf = br"{\rtf1\ansi\deff1{\fonttbl{\f0\fcharset134 A;}{\f1\fcharset161 B;}}\'e4\'f9\'f1\'ef {\f0\'b7\'a2\'c6\'b1} {\uc2 caf\u233\'3f\'3f} \uc0 na\u239 ve}";
    assert_reads(&attached("a.rtf", rtf), "δωρο 发票 café naïve");

    let field = "<w:fldChar/><w:instrText>HYPERLINK \"https://hid</w:instrText><w:instrText>den.example.net\"</w:instrText><w:fldChar/>";
    let document = zip("word/document.xml", format!("<w:p><w:t>Marmalade</w:t>{field}</w:p>").as_bytes());
    for file in [&document[..], &document[..document.len() - 40], &[b"\xff junk", &document[..]].concat()] {
        assert_reads(&attached("a.docx", file), "marmalade link*hidden.example.net");
    }

    let pdf = |objects: &[u8]| attached("a.pdf", &[b"%PDF-1.5\n", objects].concat());
    for action in [
        format!("/S/Launch/F({LINK})"),
        format!("/S/SubmitForm/F<</FS/URL/F({LINK})>>"),
        r"/S/GoToR/F(\\\\hidden.example.net\\a)".into(),
        format!("/S/JavaScript/JS 2 0 R>>endobj 2 0 obj<<>>stream\napp.launchURL('{LINK}')\nendstream"),
    ] {
        assert_reads(&pdf(format!("1 0 obj<<{action}>>endobj").as_bytes()), "link*hidden.example.net");
    }
    let note = b"1 0 obj<</Subtype/FreeText/Rect[0 0 9 9]/Contents<FEFF00630061006600E9>>>endobj";
    assert_reads(&pdf(note), "café");
    let page = b"1 0 obj<</Contents 2 0 R>>endobj 2 0 obj<<>>stream\nBI/W 9/H 1 ID (\xff EI \x01( EI Q BT(marmalade)Tj ET\nendstream endobj";
    assert_reads(&pdf(page), "marmalade");
}

/// What `Ole10Native` has after its size.
fn package(name: &str, content: &[u8]) -> Vec<u8> {
    let path = format!("C:\\{name}\0");
    let counted = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
    [b"\x02\0Open me\0", path.as_bytes(), b"\0\0\x03\0", &counted(path.as_bytes()), &counted(content)].concat()
}

/// A file of this name and content in each kind of wrapper, each with the wrapper's own name.
fn wrapped(name: &str, content: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let counted = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
    let mut compound = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    compound.create_stream("\u{1}Ole10Native").unwrap().write_all(&counted(&package(name, content))).unwrap();
    let compound = compound.into_inner().into_inner();
    let rtf = |native: &[u8]| {
        let object = [&[1, 5, 0, 0, 2, 0, 0, 0][..], &counted(b"Package\0"), &[0; 8], &counted(native)].concat();
        format!("{{\\rtf1{{\\object{{\\*\\objdata\n{}}}}}}}", hex::encode(object)).into_bytes()
    };
    let extension = &name[name.rfind('.').unwrap()..];
    let wide = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    let section = [
        &hex::decode("e4525c7b8cd8a74daeb15378d02996d3e716e3bd65261145a4c48d4d0b7a9eac").unwrap()[..],
        &(content.len() as u64).to_le_bytes(),
        &[0; 12],
        content,
        &wide(&format!("<ifndf>{{{:36}}}", "")),
        &(extension.len() as u32).to_le_bytes(),
        &wide(extension),
    ];
    let archive = zip(name, content);
    let codes = Vec::from_iter(archive.iter().map(u8::to_string)).join(",");
    vec![
        ("a.xlsx", zip("xl/embeddings/oleObject1.bin", &compound)),
        ("a.rtf", rtf(&package(name, content))),
        ("b.rtf", rtf(&compound)),
        ("a.one", section.concat()),
        ("a.gif", [b"GIF89a", &archive[..]].concat()),
        ("a.zip", [b"{\\rtf1}", &archive[..], b"after"].concat()),
        ("a.html", format!("<a download=a.zip href='data:;base64,{}'>Open</a>", base64(&archive)).into()),
        ("b.html", format!("<a download='{name}' href='data:;base64,{}'>Open</a>", base64(content)).into()),
        ("a.svg", format!("<svg><script>save(new Blob([new Uint8Array([{codes}])]))</script></svg>").into()),
        (
            "c.html",
            format!("<script>n = '{name}'; a.href = new Blob([atob('{}')]); a.download = n</script>", base64(content))
                .into(),
        ),
    ]
}

#[test]
fn a_program_is_found_in_each_wrapper_and_a_harmless_file_passes() {
    let program = [PROGRAM, &[0; 64]].concat();
    for (name, content, expected) in [
        ("a.vbs", &b"It is only a few words."[..], "blocked-type: vbs, by its name"),
        ("a.txt", &program, "blocked-type: exe, by its content"),
        ("db.example.com", b"It is only a few words.", ""),
    ] {
        for (wrapper, file) in wrapped(name, content) {
            assert_eq!(findings(&attached(wrapper, &file)).trim_end_matches(", in an archive"), expected, "{wrapper}");
        }
    }
}

#[test]
fn an_archive_is_opened_wherever_it_starts() {
    let [harmful, harmless] = [zip("a.txt", PROGRAM), zip("b.txt", b"text")];
    for both in [[&harmful[..], &harmless], [&harmless, &harmful]] {
        assert!(findings(&attached("a.zip", &both.concat())).starts_with("blocked-type"));
    }
    let rar = include_str!("cases/blocked/rar.eml");
    let rar = mail_parser::MessageParser::new().parse(rar).unwrap().attachment(0).unwrap().contents().to_vec();
    for (name, archive) in [("a.rar", &rar[..]), ("a.7z", include_bytes!("samples/program/by-name-lzma2.7z"))] {
        for start in [&b"x"[..], b"%PDF-1.4\n", &[0; 100_000]] {
            let file = [start, archive].concat();
            for raw in [attached(name, &file), attached("a.zip", &zip(name, &file))] {
                assert!(findings(&raw).starts_with("blocked-type"), "{name}");
            }
        }
    }
}

#[test]
fn a_com_file_is_a_program_only_if_it_is_nothing_else() {
    for (content, is_blocked) in [
        (&b"\xb4\x4c\xcd\x21\0"[..], true),
        (b"X5O!P%@AP[ and the rest of the test file", true),
        (b"%PDF-1.4\n\0", false),
        (b"-----BEGIN CERTIFICATE-----\n", false),
        (b"", false),
    ] {
        for raw in [attached("example.com", content), attached("a.zip", &zip("sites/example.com", content))] {
            assert_eq!(findings(&raw).starts_with("blocked-type: com"), is_blocked, "{content:?}");
        }
    }
    for name in ["Voicemail from bob@example.com", "shop.example.com", "._example.com", "a.pdf.com"] {
        assert_eq!(findings(&attached(name, b"\0\x05\x16\x07")).is_empty(), name != "a.pdf.com", "{name}");
    }
}
