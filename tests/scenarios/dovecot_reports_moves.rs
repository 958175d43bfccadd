//! Dovecot's IMAP server, with the files in `deploy/dovecot`, for a user who signs in with no domain.

use std::fs::File;

use crate::harness::{HAM_WORDS, Site, as_root, cache, message, repository, succeed, text};

const SETTINGS: &str = r#"
mail_location = maildir:HOME/mail
mail_uid = nobody
mail_gid = nogroup
mail_plugin_dir = HOME/dovecot/usr/lib/dovecot/modules
base_dir = HOME/run
log_path = /dev/stderr
ssl = no
stats_writer_socket_path =
namespace inbox {
  inbox = yes
  mailbox Ongewenst {
    special_use = \Junk
  }
  mailbox Prullenbak {
    special_use = \Trash
  }
}
plugin {
  sieve_plugin_dir = HOME/dovecot/usr/lib/dovecot/modules/sieve
}
"#;

/// It stands for the package's group.
const GROUP: u32 = 54321;

/// It runs as nobody, who may not reach the cache.
const SCRIPT: &str = r#"
set -e; trap 'rm -r dovecot home sieve' EXIT
cp -r "$0" dovecot; mkdir home; chown nobody home sieve; chmod 755 . sieve/siftline-report
export LD_LIBRARY_PATH=$PWD/dovecot/usr/lib/dovecot USER=ann HOME=$PWD/home
cat | dovecot/usr/bin/doveconf -c dovecot.conf -f service=imap -f protocol=imap -m imap -e dovecot/usr/lib/dovecot/imap | cat
"#;

fn imap(site: &Site, commands: &[String]) {
    let home = site.path("").display().to_string();
    let shipped = |name: &str| {
        let text = std::fs::read_to_string(repository(&format!("deploy/dovecot/{name}"))).unwrap();
        text.replace("/etc/dovecot/", &home)
            .replace("/run/siftline-reports/", &format!("{home}reports/"))
            .replace("= siftline-reports", &format!("= {GROUP}"))
    };
    site.write(
        "dovecot.conf",
        SETTINGS.replace("HOME/mail", "~/mail").replace("HOME/", &home) + &shipped("90-siftline.conf"),
    );
    ["report.sieve", "siftline-report"].iter().for_each(|name| site.write(&format!("sieve/{name}"), shipped(name)));
    let folders = ["Ongewenst", "Prullenbak", "\"Deleted Items\"", "\"Deleted Messages\"", "Archive"];
    let all = folders.map(|name| format!("CREATE {name}")).into_iter().chain(commands.iter().cloned());
    site.write("dialogue", all.map(|command| format!("a {command}\r\n")).collect::<String>());
    let mut shell = as_root("sh");
    shell.args(["-c", SCRIPT]).arg(cache().join("dovecot")).current_dir(site.path(""));
    let output = succeed(shell.stdin(File::open(site.path("dialogue")).unwrap()));
    let answers = text(&output.stdout);
    assert_eq!(answers.matches("\na OK").count(), folders.len() + commands.len(), "{answers}{}", text(&output.stderr));
    assert!(!text(&output.stderr).contains("Error: sieve"), "{}", text(&output.stderr));
}

#[test]
fn only_moves_into_and_out_of_junk_are_reports() {
    let mut site = Site::embedded();
    site.set("DOORS_USER_DOMAIN", "example.org");
    let folder = site.path("reports");
    std::fs::create_dir(&folder).unwrap();
    succeed(as_root("sh").args(["-c", &format!("chgrp {GROUP} \"$0\"; chmod 2750 \"$0\"")]).arg(&folder));
    site.set("DOORS_REPORTS", &format!("unix:{}/spamd.sock", folder.display()));
    let _server = site.serve();
    let reports_after = |number: usize, path: &[&str]| {
        let mail = message(number, &format!("{HAM_WORDS} {number}")).replace('\n', "\r\n");
        let mut commands = vec![format!("APPEND {} {{{}+}}\r\n{mail}", path[0], mail.len())];
        for pair in path.windows(2) {
            commands.extend([format!("SELECT {}", pair[0]), format!("MOVE * {}", pair[1])]);
        }
        imap(&site, &commands);
        site.json(&["reporters"]).first().map(|ann| (ann["user"].to_string(), ann["reports"].as_u64().unwrap()))
    };
    let of_ann = |count| Some(("\"ann@example.org\"".to_owned(), count));
    assert_eq!(reports_after(0, &["INBOX", "Archive"]), None);
    for (number, trash) in (1..).zip(["Prullenbak", "\"Deleted Items\"", "\"Deleted Messages\""]) {
        assert_eq!(reports_after(number, &["INBOX", "Ongewenst", trash]), of_ann(number as u64));
    }
    assert_eq!(reports_after(4, &["INBOX", "Ongewenst", "Archive"]), of_ann(5));
}
