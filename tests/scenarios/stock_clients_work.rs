use std::fs::File;
use std::process::{Command, Output};

use crate::harness::{
    Clamd, HAM_WORDS, SPAM_WORDS, Service, Site, assert_fits_schema, exchange, free_address, message, port, repository,
    text, with_attachment,
};

fn trained() -> Site {
    let site = Site::embedded();
    site.train_a_little();
    site.write("good", message(100, HAM_WORDS));
    site.write("junk", message(101, SPAM_WORDS));
    site
}

/// The exit status and standard output.
fn feed(site: &Site, command: &mut Command, name: &str) -> (i32, String) {
    let Output { status, stdout, stderr } = command.stdin(File::open(site.path(name)).unwrap()).output().unwrap();
    eprint!("{}", text(&stderr));
    (status.code().unwrap(), text(&stdout))
}

#[test]
fn spamc() {
    let mut site = trained();
    let socket = site.path("reports.sock").display().to_string();
    site.set("DOORS_REPORTS", &format!("unix:{socket}"));
    let server = site.serve();
    let spamc = |flags: &[&str], name| {
        feed(
            &site,
            Command::new("spamc").args(["-x", "-d", "127.0.0.1", "-p", port(&server.door("spamd"))]).args(flags),
            name,
        )
    };
    assert_eq!([spamc(&["-K"], "good").0, spamc(&["-c"], "good").0, spamc(&["-c"], "junk").0], [0, 0, 1]);
    assert_eq!(spamc(&["-y"], "junk").1.trim(), "SIFTLINE_BAYES,SIFTLINE_LOGREG");
    assert!(spamc(&["-R"], "good").1.contains("/5.0\nSiftline: ok, id "));
    for flags in [&[][..], &["--headers"]] {
        let (_, marked) = spamc(flags, "junk");
        assert!(
            marked.starts_with("X-Spam-Flag: YES\n") && marked.ends_with(&format!(")\n{}", message(101, SPAM_WORDS))),
            "{marked}"
        );
    }
    // Debian's spamc is built without compression.
    let deflate = "import sys, zlib; sys.stdout.buffer.write(zlib.compress(open('junk', 'rb').read()))";
    let packed = Command::new("python3").args(["-c", deflate]).current_dir(site.path("")).output().unwrap().stdout;
    let head = format!("CHECK SPAMC/1.5\r\nCompress: zlib\r\nContent-length: {}\r\n\r\n", packed.len());
    assert!(exchange(&server.door("spamd"), &[head.into_bytes(), packed].concat()).contains("Spam: True ; "));
    let report = |flags: &[&str]| feed(&site, Command::new("spamc").args(["-x", "-U", &socket]).args(flags), "good").1;
    let tell = |label| report(&["-u", "cat@example.org", "-L", label]);
    assert!(tell("spam").contains("successfully") && tell("spam").contains("already"));
    assert_eq!(["cat@example.org", "ann@example.org"].map(|user| spamc(&["-c", "-u", user], "good").0), [1, 0]);
    assert!(tell("forget").contains("successfully"));
    for _ in 0..2 {
        assert!(report(&["-u", "cat@example.org", "-C", "revoke"]).contains("successfully"));
    }
    assert!(report(&["-u", "di", "-C", "report"]).contains("successfully"));
    assert!(report(&["-u", "\"fay\"@example.org", "-L", "spam"]).contains("successfully"));
    assert_eq!(["di", "ed", "fay@example.org"].map(|user| spamc(&["-c", "-u", user], "good").0), [1, 0, 1]);
    site.write("forged", format!("X-Spam-Flag: YES\n{}", message(102, HAM_WORDS)));
    assert!(!spamc(&[], "forged").1.contains("X-Spam-Flag"));
    server.terminate();
    assert!(site.run(&["stats", "--daily"]).lines().all(|line| line.starts_with("example.org:")));
}

#[test]
fn spamc_marks_a_virus_when_it_asks_only_for_the_header() {
    let mut site = Site::embedded();
    let mut clamd = Clamd::new();
    clamd.start();
    site.set("CLAMD_ADDRESS", &clamd.socket);
    site.write("infected", with_attachment(Clamd::FILE, HAM_WORDS));
    let server = site.serve();
    let (_, marked) = feed(
        &site,
        Command::new("spamc").args(["-d", "127.0.0.1", "-p", port(&server.door("spamd")), "--headers"]),
        "infected",
    );
    assert!(marked.starts_with("X-Spam-Flag: YES\n") && marked.contains("X-Siftline-Verdict: virus"), "{marked}");
}

#[test]
fn rspamc_and_the_json_api() {
    let mut site = trained();
    site.set("DOORS_TOKEN", "open-sesame");
    let server = site.serve();
    let rspamc = |flags: &[&str], name| {
        feed(&site, Command::new("rspamc").args(["-h", &server.door("http")]).args(flags), name).1
    };
    assert!(rspamc(&["--rcpt", "a@one.example", "--ip", "192.0.2.1"], "good").contains("Action: no action"));
    let answer = rspamc(&["--compressed"], "junk");
    assert!(answer.contains("Action: add header") && answer.contains("Symbol: SIFTLINE_SPAM"), "{answer}");
    assert!(!rspamc(&["-P", "guess", "learn_spam"], "junk").contains("success = true"));
    assert!(rspamc(&["-P", "open-sesame", "learn_spam"], "junk").contains("success = true"));
    assert!(rspamc(&["-P", "open-sesame", "learn_ham"], "good").contains("success = true"));
    assert!(site.run(&["model", "status"]).contains("ham 41\nspam 41"));
    assert!(exchange(&server.door("http"), b"GET /ping HTTP/1.0\r\n\r\n").ends_with("pong\r\n"));

    let scan = |query: &str| server.post(&format!("/v1/scan?{query}"), &[], message(101, SPAM_WORDS).as_bytes());
    let [(_, first), (_, again)] = [(); 2].map(|()| scan("rcpt=a@one.example&rcpt=b@one.example&queue_id=1"));
    assert_fits_schema("verdicts", &first);
    assert_eq!(
        (&first["id"], &first["recipients"][1]["verdict"], scan("rpct=a").0),
        (&again["id"], &"spam".into(), 400)
    );
    server.terminate();
    assert!(
        site.run(&["stats", "--monthly"])
            .lines()
            .any(|line| line.starts_with("one.example") && line.ends_with(":1:2:0"))
    );
}

#[test]
fn procmail_and_a_delivery_command() {
    let mut site = trained();
    let mut clamd = Clamd::new();
    site.set("CLAMD_ADDRESS", &clamd.socket);
    // procmail works in the home folder unless its file is named as one in the current folder.
    let server = site.serve();
    let shipped = std::fs::read_to_string(repository("deploy/procmail/procmailrc")).unwrap();
    site.write("procmailrc", shipped.replace("11783", port(&server.door("spamd"))));
    let procmail = |name| {
        let mut command = Command::new("procmail");
        command.args(["-m", "DEFAULT=inbox/", "./procmailrc"]);
        feed(&site, command.current_dir(site.path("")), name).0
    };
    let count = |folder: &str| std::fs::read_dir(site.path(folder).join("new")).map_or(0, Iterator::count);
    assert_eq!((procmail("good"), count("inbox")), (75, 0));
    clamd.start();
    assert_eq!(["good", "junk"].map(procmail), [0, 0]);
    assert_eq!([count("inbox"), count(".Junk")], [1, 1]);

    site.write("infected", with_attachment(Clamd::FILE, HAM_WORDS));
    let (status, notice) = feed(&site, &mut site.command(&["filter", "--", "/bin/cat"]), "infected");
    assert!(status == 0 && notice.contains("it is being held") && !notice.contains("a.bin"), "{notice}");
    assert_eq!(
        site.run(&["quarantine", "show", &site.run(&["quarantine"])[..32]]),
        with_attachment(Clamd::FILE, HAM_WORDS)
    );
    assert_eq!(feed(&site, &mut site.command(&["filter", "--rpct"]), "good"), (75, String::new()));
}

#[test]
fn rspamc_on_the_console_s_port() {
    let mut site = trained();
    site.set("DOORS_TOKEN", "open-sesame");
    site.set("DOORS_HTTP", &free_address());
    let rspamc = |site: &Site, server: &Service, flags: &[&str]| {
        feed(site, Command::new("rspamc").args(["-h", &server.console()]).args(flags), "junk").1
    };
    let server = site.serve();
    assert!(rspamc(&site, &server, &[]).contains("Action: add header"));
    assert!(rspamc(&site, &server, &["--compressed"]).contains("Action: add header"));
    assert!(!rspamc(&site, &server, &["-P", "guess", "learn_spam"]).contains("success = true"));
    assert!(rspamc(&site, &server, &["-P", "open-sesame", "learn_spam"]).contains("success = true"));
    assert!(site.run(&["model", "status"]).contains("ham 40\nspam 41"));
    server.terminate();

    site.set("CONSOLE_URL", "https://spam.example.org");
    let server = site.serve();
    assert!(!rspamc(&site, &server, &[]).contains("Action:"));
    assert!(rspamc(&site, &server, &["-P", "open-sesame"]).contains("Action: add header"));
}
