//! `train` finds in each kind of store the messages that it holds, and nothing else.

use std::process::Command;

use crate::harness::{Site, cache, message, repository, succeed};

fn site_that_knows(count: usize) -> Site {
    let site = Site::embedded();
    (0..count).for_each(|number| site.write(&format!("plain/{number}"), message(number, "marmalade")));
    site.run(&["train", "--spam", "plain"]);
    site
}

fn shell(site: &Site, script: &str) {
    succeed(Command::new("bash").args(["-ec", script]).arg(cache().join("dovecot")).current_dir(site.path("")));
}

#[track_caller]
fn assert_finds(site: &Site, path: &str, ending: &str) {
    let summary = site.summary(&["train", "--spam", path]);
    assert!(summary.trim_end().ends_with(ending), "{path}: {summary}");
}

#[test]
fn a_maildir_is_read_however_dovecot_has_compressed_it() {
    let site = site_that_knows(3);
    site.write(
        "dovecot.conf",
        "mail_uid = nobody\nmail_gid = nogroup\nmail_plugins = zlib\nssl = no\nstats_writer_socket_path =\n",
    );
    let script = r#"
        chmod 755 .; cp -r "$0" dovecot; export LD_LIBRARY_PATH=$PWD/dovecot/usr/lib/dovecot USER=nobody
        echo "mail_plugin_dir = $PWD/dovecot/usr/lib/dovecot/modules" >>dovecot.conf
        for method in gz bz2 lz4 zstd sdbox mdbox; do
          mkdir $method; chown nobody $method
          case $method in *box) store=$method save=;; *) store=maildir save=$method;; esac
          admin() { HOME=$PWD/$method dovecot/usr/bin/doveconf -c $method.conf -f service=doveadm -m doveadm -e dovecot/usr/bin/doveadm "$@"; }
          printf '!include dovecot.conf\nmail_location = %s\nplugin {\nzlib_save = %s\n}\n' $store:$PWD/$method "$save" >$method.conf
          for file in plain/* <(printf 'Subject: gone\n\ngone\n'); do cat $file | admin save; done
          admin flags add '\Deleted' subject gone
        done
        rm -r dovecot"#;
    shell(&site, script);
    for method in ["gz", "bz2", "lz4", "zstd"] {
        let summary = site.summary(&["train", "--spam", method]);
        assert!(summary.contains(": 3 already known; left out 1 (marked as deleted), "), "{method}: {summary}");
    }
    for store in ["sdbox", "mdbox"] {
        let refusal = site.command(&["train", "--spam", store]).output().unwrap();
        assert!(
            !refusal.status.success() && crate::harness::text(&refusal.stderr).contains("doveadm backup"),
            "{refusal:?}"
        );
    }
}

#[test]
fn an_mbox_is_read_compressed_and_without_its_deleted_mail() {
    let site = site_that_knows(2);
    let marks = [
        "X-Mozilla-Status: 0001",
        "X-Mozilla-Status: 0009",
        "X-Mozilla-Status2: 00200000",
        "X-Status: AD",
        "X-Status: A",
    ];
    let entry = |(mark, number)| format!("From \r\n{mark}\n{}\n", message(number, "marmalade"));
    site.write("Junk", marks.into_iter().zip([0, 7, 8, 9, 1]).map(entry).collect::<String>());
    shell(
        &site,
        "split -n 2 Junk half-; for tool in gzip xz; do for half in half-*; do $tool -c $half; done >Junk.$tool; done",
    );
    for name in ["Junk", "Junk.gzip", "Junk.xz"] {
        assert_finds(&site, name, ": 2 already known; left out 3 (marked as deleted)");
    }
    assert_eq!(
        site.run(&["check", "Junk.gzip"]).lines().count(),
        5,
        "no mark of a sender's keeps mail from being checked"
    );
    shell(&site, "head -c 40 Junk.gzip >cut; tar -czf all.tgz plain");
    site.refuse(&["train", "--spam", "cut"], "cut: its gzip compression is damaged or cut short");
    site.refuse(&["train", "--spam", "all.tgz"], "unpack it with `tar -xf");
}

#[test]
fn apple_s_and_outlook_s_files_are_read_and_other_files_are_not() {
    let site = site_that_knows(1);
    for (number, flags) in [(0, 8_590_195_713u64), (5, 8_590_195_715)] {
        let text = message(number, "marmalade");
        let list = format!(
            "<?xml version=\"1.0\"?>\n<plist><dict><key>flags</key>\n<integer>{flags}</integer></dict></plist>\n"
        );
        site.write(&format!("Junk.mbox/Data/Messages/{number}.emlx"), format!("{:<10}\n{text}{list}", text.len()));
    }
    site.write("Junk.mbox/Data/Attachments/0/2/letter.eml", message(6, "marmalade"));
    site.write("Junk.mbox/Info.plist", "<?xml version=\"1.0\"?>\n<plist/>\n");
    assert_finds(&site, "Junk.mbox", ": 1 already known; left out 1 (marked as deleted), 2 (not mail)");

    let saved = repository("tokenize/tests/cases/formats/outlook-msg.msg");
    assert!(site.run(&["tokens", &saved]).contains("Subject*marmalade"));
    site.write("archive.pst", b"!BDN\0\0\0\0SM");
    site.refuse(
        &["train", "--spam", "archive.pst"],
        "an Outlook PST or OST file, which Siftline does not read: convert it with `readpst",
    );
    site.write("index", b"\x01\x03\x28\0\0\0");
    site.refuse(&["train", "--spam", "index"], "index: it is not mail");
}

#[test]
fn of_spamassassin_s_report_the_original_is_learnt() {
    let site = site_that_knows(1);
    for media in ["message/rfc822", "text/plain"] {
        let report = format!(
            "X-Spam-Checker-Version: SpamAssassin 4.0.1\nFrom: bob@example.net\nContent-Type: multipart/mixed; boundary=b\n\n\
             --b\n\nSpam detection software has looked at this.\n--b\nContent-Type: {media}; x-spam-type=original\n\n{}\n--b--\n",
            message(0, "marmalade")
        );
        site.write("report", report);
        assert_finds(&site, "report", ": 1 already known");
    }
}
