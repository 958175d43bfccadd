use std::net::{TcpListener, TcpStream};

use serde_json::Value;

use crate::harness::{Clamd, Gate, HAM_WORDS, Server, Service, Site, Visitor, eventually, message, with_attachment};

fn scan(server: &Service, raw: &str) -> (u16, Value) {
    server.post("/v1/scan", &[], raw.as_bytes())
}

fn is_unscanned((status, verdict): (u16, Value)) -> bool {
    assert_eq!(status, 200, "{verdict}");
    verdict["reasons"].to_string().contains("unscanned")
}

fn questions(server: &Service, neighbour: &str, outcome: &str) -> u64 {
    server.metric(&format!("siftline_neighbour_questions_total{{neighbour=\"{neighbour}\",outcome=\"{outcome}\"}}"))
}

fn scans_overlap_up_to_each_server_s_threads(mut site: Site) {
    let mut clamd = Clamd::new();
    clamd.configure("MaxThreads 14");
    clamd.start();
    let gates = [(); 2].map(|()| Gate::before(&clamd));
    site.configure(&format!(
        "clamd = {{ address = ['{}', '{}'], timeout = '2m' }}",
        gates[0].address, gates[1].address
    ));
    let server = &site.serve();
    gates.iter().for_each(|gate| gate.stop(Some("agenda")));
    std::thread::scope(|scope| {
        let mut scans = Vec::new();
        // More mail is what makes it start more threads, once it knows how many the servers have.
        eventually("both servers to be full", || {
            scans.extend((0..4).map(|number| scope.spawn(move || scan(server, &message(number, HAM_WORDS)))));
            assert!(gates.iter().all(|gate| gate.waiting() <= 14));
            (scans.len() > 40 && gates.iter().all(|gate| gate.waiting() == 14)).then_some(())
        });
        gates.iter().for_each(|gate| gate.stop(None));
        assert!(scans.into_iter().all(|scan| !is_unscanned(scan.join().unwrap())));
    });
}

#[test]
fn scans_overlap_embedded() {
    scans_overlap_up_to_each_server_s_threads(Site::embedded());
}

#[test]
fn scans_overlap_on_kafka() {
    scans_overlap_up_to_each_server_s_threads(Site::kafka());
}

#[test]
fn a_hung_clamd_is_left_alone_but_slow_messages_do_not_switch_scanning_off() {
    let mut clamd = Clamd::new();
    clamd.start();
    let gate = Gate::before(&clamd);
    let mut site = Site::embedded();
    site.configure(&format!("clamd = {{ address = '{}', timeout = '2s', on_failure = 'pass' }}", gate.address));
    let server = &site.serve();
    let all_unscanned = |count: usize, words: &'static str| {
        std::thread::scope(|scope| {
            let scans = (0..count).map(|number| scope.spawn(move || scan(server, &message(number, words))));
            Vec::from_iter(scans).into_iter().all(|scan| is_unscanned(scan.join().unwrap()))
        })
    };
    let is_caught = || scan(server, &with_attachment(Clamd::FILE, HAM_WORDS)).1["verdict"] == "virus";

    gate.stop(Some("slow to scan"));
    assert!(all_unscanned(10, "slow to scan") && is_caught());
    assert_eq!(questions(server, "clamd", "skipped"), 0);

    clamd.signal("STOP");
    assert!(all_unscanned(60, HAM_WORDS));
    assert!(questions(server, "clamd", "skipped") >= 40);
    assert!(
        site.run(&["status"]).contains(&format!("clamd at {} is failing: it did not answer in time", gate.address))
    );
    clamd.signal("CONT");
    eventually("scanning to go on", || is_caught().then_some(()));
    assert!(server.log().contains("answers again") && !site.run(&["status"]).contains("failing"));
}

#[test]
fn a_program_s_mail_becomes_a_dead_letter_only_after_three_scans() {
    let mut clamd = Clamd::new();
    clamd.start();
    let gate = Gate::before(&clamd);
    gate.stop(Some("slow to scan"));
    let mut site = Site::kafka();
    site.configure(&format!("clamd = {{ address = '{}', timeout = '1s' }}", gate.address));
    let server = site.serve();
    site.produce("mail", &message(1, "slow to scan"), &["rcpt=ann@example.org"]);
    site.produce("mail", &message(2, HAM_WORDS), &["rcpt=ann@example.org"]);
    let letter = eventually("a dead letter", || site.json(&["dead"]).pop());
    assert!(letter["cause"].as_str().unwrap().contains("did not answer in time"), "{letter}");
    assert_eq!((gate.waiting(), questions(&server, "clamd", "failed")), (3, 3));
    site.await_counts("example.org", [1, 0, 0]);
}

#[test]
fn another_clamd_takes_the_place_of_one_that_hangs() {
    let [mut hung, mut sound] = [(); 2].map(|()| Clamd::new());
    [&mut hung, &mut sound].into_iter().for_each(Clamd::start);
    let mut site = Site::embedded();
    site.set("CLAMD_ADDRESS", &format!("{},{}", hung.socket, sound.socket));
    site.set("CLAMD_TIMEOUT", "2s");
    hung.signal("STOP");
    let server = site.serve();
    for _ in 0..10 {
        assert_eq!(scan(&server, &with_attachment(Clamd::FILE, HAM_WORDS)).1["verdict"], "virus");
    }
    assert_eq!(questions(&server, "clamd", "failed"), 1);
}

#[test]
fn another_clamd_takes_the_place_of_one_that_stops_or_cannot_scan() {
    let [mut stopped, mut full, mut sound] = [(); 3].map(|()| Clamd::new());
    let scratch = tempfile::tempdir().unwrap();
    full.configure(&format!("TemporaryDirectory {}", scratch.path().display()));
    [&mut stopped, &mut full, &mut sound].into_iter().for_each(Clamd::start);
    let mut site = Site::embedded();
    site.set("CLAMD_ADDRESS", &format!("{},{},{}", stopped.socket, full.socket, sound.socket));
    site.set("CLAMD_ON_FAILURE", "pass");
    let server = site.serve();
    let assert_all_are_caught = || {
        for _ in 0..10 {
            assert_eq!(scan(&server, &with_attachment(Clamd::FILE, HAM_WORDS)).1["verdict"], "virus");
        }
    };
    assert_all_are_caught();
    stopped.signal("TERM");
    assert_all_are_caught();
    drop(scratch);
    assert_all_are_caught();
    assert!(server.log().contains(&format!("clamd at {} is failing", full.socket)));
}

#[test]
fn a_silent_resolver_pyzor_and_directory_are_each_named_and_left_alone() {
    let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let silent = silent.local_addr().unwrap();
    let slapd = Server::slapd("ann@example.org");
    slapd.signal("STOP");
    let mut site = Site::embedded();
    let policy = crate::harness::free_address();
    site.set("DOORS_POLICY", &policy);
    site.configure(&format!(
        "authentication.enabled = true\npolicy.domains = ['example.org']\n\
         dns = {{ servers = ['{silent}'], timeout = '2s', lists.main.zone = 'bl.example' }}\n\
         pyzor = {{ server = '{silent}', timeout = '2s' }}\n\
         recipients = {{ ldap_url = 'ldap://{}', ldap_base = 'o=site', timeout = '2s' }}",
        slapd.address
    ));
    let server = site.serve();
    for (kind, name) in
        [("dns", "DNS resolver"), ("dns", "DNS list main"), ("pyzor", "Pyzor at"), ("directory", "LDAP")]
    {
        eventually(name, || {
            let is_skipped = questions(&server, kind, "skipped") > 0;
            let is_named = server.log().lines().any(|line| line.contains(name) && line.contains("is failing"));
            if is_skipped && is_named {
                return Some(());
            }
            match kind {
                "directory" => {
                    drop(crate::harness::ask_policy(&policy, "client_address=127.0.0.1 recipient=ann@example.org"))
                }
                _ => {
                    let route = "/v1/scan?client_ip=198.51.100.7&mail_from=bob@example.net";
                    assert_eq!(server.post(route, &[], message(1, HAM_WORDS).as_bytes()).0, 200);
                }
            }
            None
        });
        assert!(site.run(&["status"]).contains(name));
    }
    slapd.signal("CONT");
}

#[test]
fn a_hung_directory_does_not_hold_up_a_stop() {
    let hung = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut site = Site::embedded();
    site.configure(&format!(
        "[recipients]\nldap_url = 'ldap://{}'\nldap_base = 'o=site'\nldap_preferences = 'description'",
        hung.local_addr().unwrap()
    ));
    let mut server = site.serve();
    let _question = hung.accept().unwrap();
    server.signal("TERM");
    assert!(eventually("an exit", || server.exited()).success());
    assert!(!server.log().contains("did not stop in time"), "{}", server.log());
}

#[test]
fn idle_connections_make_way_at_the_console() {
    let site = Site::embedded();
    let server = site.serve();
    let console = server.console();
    let idle = Vec::from_iter((0..700).map(|_| TcpStream::connect(&console).unwrap()));
    assert_eq!(Visitor::new(&console, "").get("/signin").0, 200);
    // Had the page waited for them to time out, the last would be closed too.
    let [first, last] = [&idle[0], &idle[699]].map(|stream| {
        stream.set_nonblocking(true).unwrap();
        stream.peek(&mut [0]).is_ok()
    });
    assert!(first && !last);
}
