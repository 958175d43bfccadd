use serde_json::{Value, json};

use crate::harness::{
    Client, GTUBE, HAM_WORDS, Postfix, SPAM_WORDS, Service, Sink, Site, Visitor, eventually, json_lines, message,
    with_attachment,
};

const SETTINGS: &str = "[console]\nproxy_header = 'X-User'\nproxy_secret = 'known to the proxy'\nadministrators.'example.org' = ['admin@example.org']\n";
const ANN: &str = "ann@example.org";

fn visitor(server: &Service, user: &str) -> Visitor {
    Visitor::new(&server.console(), &format!("X-User: {user}\r\n"))
}

/// Ann has a spam and a program in quarantine, and these are their ids.
fn with_held_mail() -> (Site, Service, Sink, [String; 2]) {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.configure(&format!("actions.spam = 'quarantine'\n{SETTINGS}"));
    site.set("DOORS_NEXT_HOP", &sink.address);
    let server = site.serve();
    let contents =
        [message(1, GTUBE).replace("note", "Your <tickets>"), with_attachment(b"MZ", "a").replace("a.bin", "a.exe")];
    let mut count = 0;
    let ids = contents.map(|content| {
        Client::greet(&server.door("smtp"), "EHLO").send(&["<ann@example.org>"], content);
        count += 1;
        site.await_held(count)[0]["id"].as_str().unwrap().to_owned()
    });
    (site, server, sink, ids)
}

#[test]
fn not_spam_on_the_recent_page_releases_what_it_may_and_offers_to_allow_the_sender() {
    let (site, server, sink, [spam, program]) = with_held_mail();
    let ann = visitor(&server, ANN);
    eventually("both", || (ann.get("/recent?q=BOB@").1.matches(">held<").count() == 2).then_some(()));
    assert!(
        ann.get("/recent").1.contains("Your &lt;tickets&gt;") && ann.get("/recent?q=eve").1.contains("Nothing matches")
    );
    for id in [&program, &spam] {
        assert_eq!(ann.post("/recent", &format!("id={id}&label=ham")).0, 303);
    }
    assert_eq!(site.await_held(1)[0]["id"], *program);
    let released = eventually("the release", || sink.all().into_iter().find(|one| one.text().contains("<tickets>")));
    assert!(released.text().starts_with(&format!("X-Siftline-Id: {spam}\r\n")));
    let is_offered =
        |user| visitor(&server, user).get(&format!("/recent?wanted={spam}")).1.contains("Always allow mail from");
    assert_eq!([ANN, "cy@example.org"].map(is_offered), [true, false]);
    assert_eq!(site.run(&["audit"]), "");
}

#[test]
fn a_release_of_several_says_which_were_not_released() {
    let (site, server, _sink, [spam, program]) = with_held_mail();
    let (_, page) =
        visitor(&server, ANN).post("/held", &format!("action=release&item={spam}+{ANN}&item={program}+{ANN}"));
    assert!(page.contains("1 of 2 messages were released") && page.contains("only an administrator can"), "{page}");
    assert_eq!(site.await_held(1)[0]["id"], *program);
}

#[test]
fn an_administrator_s_searches_and_changes_are_logged_and_a_user_s_own_are_not() {
    let (site, server, _sink, _) = with_held_mail();
    for user in [ANN, "admin@example.org"] {
        let own = visitor(&server, user);
        for page in
            ["/held?q=tickets", "/quarantine?q=tickets", "/search?q=ann@example.org", "/recent?for=ann@example.org"]
        {
            own.get(page);
        }
        own.post("/preferences", "for=ann@example.org&spam=discard");
        own.post("/lists", "for=example.org&action=block&sender=pest.example");
    }
    let entry = |one: &Value| ["actor", "action", "recipient"].map(|name| one[name].as_str().unwrap()).join(" | ");
    assert_eq!(
        Vec::from_iter(site.json(&["audit"]).iter().rev().map(entry)),
        [
            "admin@example.org | search the quarantine for tickets | *",
            "admin@example.org | search recent verdicts for ann@example.org | ann@example.org",
            "admin@example.org | read recent verdicts | ann@example.org",
            "admin@example.org | set preferences spam=discard | ann@example.org",
            "admin@example.org | lists block pest.example | *@example.org",
        ]
    );
}

#[test]
fn a_challenged_sender_answers_the_recipient_s_question() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.configure(&format!("classify.ok_below = 0\nactions.unsure = 'challenge'\n{SETTINGS}url = 'http://a.example'"));
    site.train_on(40, HAM_WORDS, SPAM_WORDS);
    let server = site.serve();
    let ann = visitor(&server, ANN);
    assert_eq!(
        ["...", "Mr+Whiskers"].map(|answer| ann.post("/question", &format!("question=My+<cat>?&answer={answer}")).0),
        [400, 303]
    );
    let sender = Visitor::new(&server.console(), "");
    let challenge = |number| {
        let refusal = postfix.from("192.0.2.1").send(&["<ann@example.org>"], message(number, HAM_WORDS));
        refusal.split_once('?').unwrap().1.to_owned()
    };
    let answer = |token: &str, answer: &str| sender.post("/pass", &format!("{token}&person=yes&{ANN}={answer}")).0;
    let token = challenge(900);
    let page = sender.get(&format!("/pass?{token}")).1;
    assert!(page.contains("My &lt;cat&gt;?") && !page.contains("Whiskers"), "{page}");
    assert_eq!(["", "Rex", "mr.+whiskers"].map(|given| answer(&token, given)), [400, 400, 200]);
    assert!(postfix.sink.take(1)[0].text().contains("<900@"));
    let token = challenge(901);
    assert_eq!(["a", "b", "c", "d", "e", "Mr+Whiskers"].map(|given| answer(&token, given)), [400; 6]);
    site.run(&["erase", ANN]);
    eventually("the erasure", || (!ann.get("/preferences").1.contains("Whiskers")).then_some(()));
}

#[test]
fn a_token_reads_the_counts_of_its_domains_and_the_site_s_csv_has_each_domain() {
    let mut site = Site::embedded();
    // Of "test".
    let hash = "9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08";
    site.configure(&format!("{SETTINGS}operators = ['op@example.org']\ncount_tokens.{hash} = ['Example.org']"));
    let server = site.serve();
    let today = jiff::Timestamp::now().strftime("%Y-%m-%d").to_string();
    site.write("counts", format!("example.org:20200101:1:2:3\nexample.org:{today}:4:0:0\nother.example:{today}:5:0:0"));
    site.run(&["stats", "import", "counts"]);
    let csv = || visitor(&server, "op@example.org").get("/counts.csv").1;
    let rows = format!("domain,day,ok,spam,virus\r\nexample.org,{today},4,0,0\r\nother.example,{today},5,0,0\r\nall,");
    eventually("the counts", || csv().contains(&rows).then_some(()));

    let get = |token: &str, path: &str| {
        let program = Visitor::new(&server.console(), &format!("Authorization: Bearer {token}\r\n"));
        let (status, response) = program.get(&format!("/api/counts/{path}"));
        (status, serde_json::from_str::<Value>(response.split_once("\r\n\r\n").unwrap().1).unwrap())
    };
    assert_eq!(
        get("test", "daily").1,
        json!(json_lines(&site.run(&["stats", "--daily", "--domain=example.org", "--format=json"])))
    );
    let january = json!([{"version": 1, "domain": "example.org", "month": "2020-01", "ok": 1, "spam": 2, "virus": 3}]);
    eventually("the month", || (get("test", "monthly?from=2020-01-15&to=202012").1 == january).then_some(()));
    let refused = [("", "daily"), (hash, "daily"), ("test", "daily?domain=other.example"), ("test", "daily?to=soon")];
    assert_eq!(refused.map(|(token, path)| get(token, path).0), [401, 401, 403, 400]);
}
