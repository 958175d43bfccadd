use crate::harness::{Client, Delivery, GTUBE, Sink, Site, Visitor, eventually, message, with_attachment};

const SETTINGS: &str = "actions.spam = 'quarantine'\n[console]\nproxy_header = 'X-User'\nproxy_secret = 'known to the proxy'\ndigest = true\ndigest_hour = 23\n\
                        operators = ['ann@example.org']\n";

/// Its subject and its text, as a mail program shows them.
fn as_read(letter: &Delivery) -> String {
    let parsed = mail_parser::MessageParser::default().parse(&letter.content).unwrap();
    format!("{}\n{}", parsed.subject().unwrap(), parsed.body_text(0).unwrap())
}

#[test]
fn pages_digests_and_notices_are_in_the_user_s_language_and_time_zone() {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.configure(SETTINGS);
    site.set("DOORS_NEXT_HOP", &sink.address);
    site.run(&["preferences", "set", "example.org", "language=hu_HU", "time_zone=asia/tokyo"]);
    let server = site.serve();
    let visitor =
        |user: &str| Visitor::new(&server.console(), &format!("X-User: {user}\r\nAccept-Language: sv, ru;q=0.9\r\n"));
    let ann = visitor("ann@example.org");
    assert!(visitor("").get("/signin").1.contains("Ваш адрес электронной почты"));
    assert!(ann.get("/held").1.contains("<html lang=\"hu\">"));
    assert_eq!(ann.post("/preferences", "language=fi&time_zone=Asia/Kathmandu").0, 303);
    assert!(site.run(&["preferences"]).contains("ann@example.org language=fi time_zone=Asia/Kathmandu\n"));
    let (status, page) = ann.post("/preferences", "time_zone=<Mars>");
    assert!(status == 400 && page.contains("Tätä ei tehty: ”&lt;Mars&gt;” ei kelpaa"), "{page}");

    site.write("old", message(1, GTUBE));
    site.run(&["submit", "--time=2026-12-01T22:30:00Z", "old"]);
    let page = eventually("the verdict", || Some(ann.get("/recent").1).filter(|page| page.contains("2.12. klo 04.15")));
    assert!(page.contains("Viestissä on roskapostisuodattimien testiteksti."), "{page}");
    let page = ann.get("/search?q=ann@example.org&day=2026-12-02").1;
    assert!(page.contains("<html lang=\"en\">") && page.contains("2 Dec 2026, 04:15 +0545"), "{page}");

    let program = with_attachment(b"MZ", "a").replace("a.bin", "a.exe");
    Client::greet(&server.door("smtp"), "EHLO").send(&["<ann@example.org>"], &program);
    let letter =
        |words: &str| eventually(words, || sink.all().iter().map(as_read).find(|letter| letter.starts_with(words)));
    let notice = letter("Viestiä, jossa on estetty tiedosto, ei toimitettu");
    assert!(
        notice.contains("Viestissä on estetty tiedostotyyppi: ") && notice.contains("Aihe:          note"),
        "{notice}"
    );
    site.run(&["quarantine", "digest"]);
    let digest = letter("1 pidätetty viesti");
    assert!(digest.contains("Postin ylläpitäjä voi vapauttaa sen.") && digest.contains(" +0545\r\n"), "{digest}");

    site.write("program", program);
    let mut filter = site.command(&["filter", "--rcpt=bob@example.org"]);
    filter.env("SIFTLINE_LOCALE_LANGUAGE", "hu");
    let content = filter.stdin(std::fs::File::open(site.path("program")).unwrap()).output().unwrap().stdout;
    assert!(
        as_read(&Delivery { envelope: String::new(), content }).contains("Ebben a levélben tiltott típusú fájl volt")
    );
}

#[test]
fn a_site_adds_a_language_by_a_file() {
    let mut site = Site::embedded();
    site.configure(&format!("locale.language = 'sv'\nlocale.translations = 'languages'\n{SETTINGS}"));
    site.write("languages/README", "");
    site.refuse(&["config", "check"], "locale.language: there is no translation into sv, but only en, fi, hu, ru");
    let swedish = site
        .run(&["console", "translation"])
        .replace("= English", "= Svenska")
        .replace("= Nothing is held", "= Inget är kvarhållet");
    site.write("languages/sv.ftl", swedish.replace("{ $total }", "{ $totalt }"));
    site.refuse(&["config", "check"], "pager is given no $totalt");
    site.write("languages/sv.ftl", format!("\u{feff}{}", swedish.replace('\n', "\r\n")));
    site.refuse(&["preferences", "set", "example.org", "language=de"], "there is no translation into de");
    let server = site.serve();
    let ann = Visitor::new(&server.console(), "X-User: ann@example.org\r\n");
    assert!(ann.get("/held").1.contains("Inget är kvarhållet") && ann.get("/preferences").1.contains(">Svenska<"));
}
