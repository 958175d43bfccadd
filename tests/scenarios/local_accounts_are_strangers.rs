//! Any account on the host can reach the listeners' ports, and can read the log and the temporary folder.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::harness::{SPAM_WORDS, Site, Visitor, as_root, message, port, succeed, text};

#[test]
fn spamd_takes_a_report_only_on_a_unix_socket() {
    let mut site = Site::embedded();
    site.set("DOORS_REPORTS", &format!("unix:{}", site.path("reports.sock").display()));
    let server = site.serve();
    site.write("mail", message(1, SPAM_WORDS));
    let report = |way: [&str; 2]| {
        let mut spamc = Command::new("spamc");
        spamc.args(["-x", "-L", "spam", "-u", "ann@example.org"]).args(way).current_dir(site.path(""));
        spamc.stdin(std::fs::File::open(site.path("mail")).unwrap()).output().unwrap().status.success()
    };
    assert!(!report(["-p", port(&server.door("spamd"))]) && site.json(&["reporters"]).is_empty());
    assert!(server.log().contains("a report is refused") && server.log().contains("doors.reports"));
    assert!(report(["-U", "reports.sock"]));
    assert_eq!(site.json(&["reporters"])[0]["user"], "ann@example.org");
}

#[test]
fn only_a_mail_server_can_say_who_has_forwarded_a_report() {
    let site = Site::embedded();
    let server = site.serve();
    let dialogue = format!(
        "EHLO a\nXFORWARD ADDR=192.0.2.1 IDENT=AB12\nMAIL FROM:<ann@example.org>\nRCPT TO:<ann+spam@example.org>\nDATA\n\
         Received: from a\n\t(Authenticated sender: ann@example.org)\n\tby mx (Postfix) with ESMTPSA id AB12\n\
         From: ann@example.org\nContent-Type: message/rfc822\n\n{}.\nQUIT\n",
        message(1, SPAM_WORDS)
    );
    let send_as = |account: &str| {
        let script = r#"exec 3<>"/dev/tcp/127.0.0.1/$0"; printf %s "$1" >&3; cat <&3"#;
        let mut command = as_root("setpriv");
        command.args(["--reuid", account, "bash", "-c", script, port(&server.door("smtp"))]);
        assert!(text(&succeed(command.arg(dialogue.replace('\n', "\r\n"))).stdout).contains("221"));
        site.json(&["reporters"]).len()
    };
    assert_eq!(["nobody", "postfix"].map(send_as), [0, 1]);
    assert!(server.log().contains("a forwarded report is not learnt"));
}

#[test]
fn a_proxy_s_header_needs_its_secret_and_the_log_has_no_link() {
    let mut site = Site::embedded();
    site.configure("[console]\nproxy_header = 'X-Login'\noperators = ['op@example.org']");
    site.refuse(&["run"], "console.proxy_header needs console.proxy_secret_file");
    site.write("secret", "0123456789abcdef\n");
    site.set("CONSOLE_PROXY_SECRET_FILE", "secret");
    let server = site.serve();
    let status =
        |more: &str| Visitor::new(&server.console(), &format!("X-Login: op@example.org\r\n{more}")).get("/audit").0;
    let secrets =
        ["", "X-Siftline-Proxy-Secret: 0123456789abcdeF\r\n", "X-Siftline-Proxy-Secret: 0123456789abcdef\r\n"];
    assert_eq!(secrets.map(status), [303, 303, 200]);
    assert!(server.log().contains("siftline console link") && !server.log().contains("token="));
}

#[test]
fn files_and_temporary_folders_are_their_owner_s_alone() {
    let mut site = Site::embedded();
    site.train_a_little();
    site.write("old/local.cf", "whitelist_from ann@example.org\n");
    site.run(&["model", "export", "model"]);
    site.run(&["import", "spamassassin", "old", "--into", "new"]);
    let is_private = |path: std::path::PathBuf| path.metadata().unwrap().permissions().mode() & 0o077 == 0;
    let all_are_private = |folder: std::path::PathBuf| {
        let paths = Vec::from_iter(std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
        (!paths.is_empty()).then(|| paths.into_iter().all(is_private))
    };
    assert!(is_private(site.path("model")) && all_are_private(site.path("new")) == Some(true));

    std::fs::create_dir(site.path("tmp")).unwrap();
    site.export("TMPDIR", &site.path("tmp").to_string_lossy());
    let mut check = site.command(&["check", "-"]).stdin(std::process::Stdio::piped()).spawn().unwrap();
    assert!(crate::harness::eventually("a copy of the manifest", || all_are_private(site.path("tmp"))));
    check.wait().unwrap();
}
