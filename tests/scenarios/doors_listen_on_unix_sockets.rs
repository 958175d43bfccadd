use std::fs::File;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

use crate::harness::{GTUBE, HAM_WORDS, Postfix, Site, message, text};

const DOORS: [&str; 6] = ["lmtp", "smtp", "milter", "spamd", "http", "policy"];

#[test]
fn real_clients_reach_each_door_even_after_a_kill() {
    let mut site = Site::embedded();
    std::fs::set_permissions(site.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    let [lmtp, _, milter, spamd, http, policy] = DOORS.map(|door| site.path(door).display().to_string());
    let settings = [
        format!("smtpd_milters = unix:{milter}"),
        format!("smtpd_recipient_restrictions = check_policy_service unix:{policy}"),
        format!("127.0.0.1:SMTP/inet/content_filter=siftline:unix:{lmtp}"),
    ];
    let postfix = Postfix::with("content-filter", &mut site, &settings.each_ref().map(String::as_str));
    for door in DOORS {
        site.set(&format!("DOORS_{}", door.to_uppercase()), &format!("unix:{}", site.path(door).display()));
    }
    let group = site.path("").metadata().unwrap().gid();
    site.set("DOORS_SOCKET_GROUP", &group.to_string());
    site.set("DOORS_SOCKET_MODE", "0666");
    site.set("DOORS_NETWORKS", "192.0.2.0/24");
    drop(site.serve());
    let _server = site.serve();
    let socket = site.path("smtp").metadata().unwrap();
    assert_eq!((socket.mode() & 0o777, socket.gid()), (0o666, group));

    assert!(postfix.deliver("192.0.2.1", "bob@example.net", &message(1, HAM_WORDS)).contains("X-Siftline-Id"));
    site.write("junk", message(2, GTUBE));
    let answer =
        |command: &mut Command| text(&command.stdin(File::open(site.path("junk")).unwrap()).output().unwrap().stdout);
    assert!(answer(Command::new("spamc").args(["-U", &spamd])).contains("X-Spam-Flag: YES"));
    assert!(answer(Command::new("rspamc").args(["-h", &http])).contains("Action: add header"));
}

#[test]
fn a_file_in_the_way_is_left_alone() {
    let mut site = Site::embedded();
    site.write("notes", "mine");
    site.set("DOORS_MILTER", &site.path("notes").display().to_string());
    let failed = site.command(&["run"]).output().unwrap();
    assert!(!failed.status.success() && text(&failed.stderr).contains("not a socket"));
    assert_eq!(std::fs::read(site.path("notes")).unwrap(), b"mine");
}
