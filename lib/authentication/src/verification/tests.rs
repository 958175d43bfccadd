use std::sync::LazyLock;

use siftline_header::NewField;
use siftline_records::Envelope;

use super::*;
use crate::dns::zone::Zone;
use crate::{Key, KeyFile, Signer, Signing, Writer};

const CLIENT: [u8; 4] = [192, 0, 2, 1];
const MAIL: &str = "From: Boss <boss@bank.example>\r\nTo: ann@example.org\r\nSubject: a\r\n\r\nhello\r\n \r\n";

struct World {
    signer: Signer,
    zone: Zone,
}

static WORLD: LazyLock<World> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let mut zone = "_dmarc.bank.example TXT v=DMARC1; p=reject; sp=quarantine; np=reject
        mail.bank.example A 192.0.2.9
        evil.example TXT v=spf1 +all
        s._domainkey.slow.example SILENT
        lame._domainkey.bank.example SILENT
        _dmarc.lame.bank.example SILENT
        slow.example SILENT\n"
        .to_owned();
    let mut keys = Vec::new();
    for (selector, is_ed25519) in [("r", false), ("e", true)] {
        let key = Key::generate(is_ed25519).unwrap();
        let file = folder.path().join(selector);
        std::fs::write(&file, key.to_pem().unwrap()).unwrap();
        let record = key.dns_record("bank.example", selector).unwrap();
        zone += &(record.replace(". IN", "").replace("\" \"", "").replace('"', "") + "\n");
        keys.push(KeyFile { domain: "bank.example".parse().unwrap(), selector: selector.into(), file });
    }
    let signer = Signer::start(&Signing { keys, any_account: false, seal_as: "bank.example".into() }).unwrap();
    World { signer, zone: Zone(zone) }
});

fn with(fields: Vec<NewField>, mail: &str) -> String {
    String::from_iter(fields.iter().map(|(name, value)| format!("{name}: {value}\n").replace('\n', "\r\n"))) + mail
}

fn signed(mail: &str) -> String {
    with(WORLD.signer.sign(mail.as_bytes(), &Writer::Site, 1), mail)
}

/// Our results, and the message with our seal. An empty sender is a bounce, from a client that greets with a literal.
fn verify(sender: &str, mail: &str) -> (String, String) {
    let envelope = Envelope { mail_from: sender.parse().ok(), helo: Some("[192.0.2.1]".into()), ..Envelope::default() };
    futures_executor::block_on(async {
        let spf = Spf::unanswered(&envelope).unwrap().check(CLIENT.into(), None, &WORLD.zone).await;
        let message = Message::parse(mail.as_bytes());
        let verification = Verification::of(&message, Some(spf), &WORLD.zone, 2).await;
        let results = verification.results("mx", CLIENT.into());
        let sealed = with(WORLD.signer.seal(&message, &results, &verification.chain, 2), mail);
        (results, sealed)
    })
}

fn results(mail: &str) -> String {
    verify("eve@evil.example", mail).0
}

#[test]
fn no_way_of_writing_an_author_gets_round_a_policy() {
    let rejected = |results: String| results.contains("dmarc=fail") && results.contains("policy.dmarc=reject");
    let crowd = String::from_iter((0..20).map(|number| format!("a@d{number}.example, ")));
    for author in [
        "eve@evil.example, boss@bank.example",
        "boss@bank.example, Eve <eve@evil.example>",
        "eve@evil.example\r\nfrom : boss@bank.example",
        "eve@evil.example\r\nstray\r\nstray\r\nFrom: boss@bank.example",
        "Boss <boss@BANK.example.>",
        "Boss <boss@bank\u{3002}example>",
        "Boss <@evil.example:boss(a)@bank.example>",
        "boss@..bank.example",
        "boss@made-up.bank.example",
        "boss@lame.bank.example",
        &format!("{}@bank.example", "b".repeat(300)),
        &format!("{crowd}boss@bank.example"),
    ] {
        assert!(rejected(results(&MAIL.replace("Boss <boss@bank.example>", author))), "{author}");
    }
    assert!(results(&MAIL.replace("@bank", "@mail.bank")).contains("policy.dmarc=quarantine"));
    assert!(["", "eve@slow.example", "eve@[192.0.2.1]", "eve"].iter().all(|sender| rejected(verify(sender, MAIL).0)));
    let signed = signed(MAIL);
    assert!(rejected(results(&signed.replace("d=bank.example; s=r", "d=slow.example; s=s").replace("s=e", "s=f"))));
    assert!(results(&signed.replace("s=r", "s=lame").replace("s=e", "s=f")).contains("dmarc=temperror"));
}

#[test]
fn a_signature_survives_a_list_s_fields_but_not_a_second_subject() {
    let signed = signed(MAIL);
    let passes = |mail: &str| results(mail).matches("dkim=pass").count();
    assert_eq!([passes(&signed), passes(&signed.replace("\r\n", "\n"))], [2, 2]);
    for (name, expected) in [("Sender", 2), ("List-Id", 2), ("Subject", 0), ("To", 0), ("Cc", 0), ("From", 0)] {
        assert_eq!(passes(&format!("{name}: a@bank.example\r\n{signed}")), expected, "{name}");
    }
    assert!(results(&signed.replace("rsa-sha256", "rsa-sha1")).contains("dkim=permerror (algorithm not accepted)"));
}

#[test]
fn a_chain_grows_until_it_is_broken_and_then_ends() {
    let once = verify("", &signed(MAIL)).1;
    let (results, twice) = verify("", &once);
    assert!(results.contains("arc=pass") && verify("", &twice).0.contains("arc=pass"));
    for broken in [once.replace("hello", "hullo"), format!("ARC-Seal: i=1\r\n{MAIL}")] {
        let (results, ended) = verify("", &broken);
        assert!(results.contains("arc=fail") && ended.starts_with("ARC-Seal: i=2;") && ended.contains("cv=fail"));
        assert_eq!(verify("", &ended).1, ended);
    }
}

#[test]
fn any_damage_to_signed_mail_gives_results_in_plain_ascii() {
    let sealed = verify("", &signed(MAIL)).1;
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let mut damaged = sealed.clone();
        let at = rng.usize(..sealed.len());
        damaged.replace_range(at..=at, ["", ";", "=", "\n", "\"", "(", "é", ":"][rng.usize(..8)]);
        let results = verify("jösé@evil.example", &damaged).0;
        assert!(results.starts_with("mx;\n\tspf=pass smtp.mailfrom=evil.example") && results.is_ascii(), "{results}");
    }
}
