use crate::harness::{Client, GTUBE, Service, Sink, Site, Visitor, campaign_copy, eventually, message, repository};

const SETTINGS: &str = "actions.spam = 'quarantine'\n[console]\nproxy_header = 'X-User'\nproxy_secret = 'known to the proxy'\noperators = ['op@example.com']\n\
                        administrators.'example.org' = ['admin@example.org']";
const VICTIM: &str = "cy@other.example";
const SECRETS: [&str; 6] = ["secret-subject", "secret-body", "secret-sender", "secret-entry", "secret-note", "909"];

/// Each one's role, method and path, as the manual has them. A unit test holds the manual to the code.
fn routes() -> Vec<[String; 3]> {
    let manual = std::fs::read_to_string(repository("docs/console.md")).unwrap();
    let rows = manual
        .lines()
        .filter_map(|line| line.strip_prefix("| ")?.split_once(" | "))
        .filter(|(_, routes)| routes.starts_with("`GET /"));
    let routes = rows.flat_map(|(role, routes)| {
        routes
            .split('`')
            .filter_map(|one| one.split_once(" /"))
            .map(move |(method, path)| [role.into(), method.into(), format!("/{path}")])
    });
    routes.collect()
}

struct Scene {
    site: Site,
    server: Service,
    sink: Sink,
    /// Sets of fields that name the victim's things.
    forms: Vec<String>,
}

impl Scene {
    fn new() -> Self {
        let mut site = Site::embedded();
        let sink = Sink::start();
        site.configure(SETTINGS);
        site.set("DOORS_NEXT_HOP", &sink.address);
        let mut scene = Self { server: site.serve(), site, sink, forms: Vec::new() };
        let site = &scene.site;
        let mut client = Client::greet(&scene.server.door("lmtp"), "LHLO");
        client.begin("<secret-sender@example.net>", &[&format!("<{VICTIM}>")]);
        client.finish(message(1, &format!("secret-body {GTUBE}")).replace("note", "secret-subject"));
        site.run(&["lists", "allow", "secret-entry.example", "--user", VICTIM]);
        site.write("copy", campaign_copy(1));
        site.run(&["report", "spam", "--user", VICTIM, "copy"]);
        site.write("counts", format!("other.example:{}:909:0:0\n", jiff::Timestamp::now().strftime("%Y%m%d")));
        site.run(&["stats", "import", "counts"]);
        assert_eq!(scene.visitor(VICTIM).post("/addresses", "days=1&note=secret-note").0, 303);
        let held = site.await_held(1);
        let campaigns = site.json(&["campaigns"]);
        let id = held[0]["id"].as_str().unwrap();
        let campaign = campaigns[0]["id"].as_str().unwrap();
        let common = format!(
            "item={id}+{VICTIM}&id={id}&t={id}-0&token=0&person=yes&domain=other.example&label=ham&spam=discard&days=1&sender=secret-entry.example&trust={VICTIM}&confirm={campaign}"
        );
        let others =
            [("release", VICTIM, VICTIM), ("delete", id, "other.example"), ("remove", "", VICTIM), ("block", "", "*")];
        scene.forms =
            others.map(|(action, words, whose)| format!("{common}&action={action}&q={words}&for={whose}")).into();
        scene
    }

    fn visitor(&self, user: &str) -> Visitor {
        Visitor::new(&self.server.console(), &format!("X-User: {user}\r\n"))
    }

    fn state(&self) -> [String; 6] {
        let [held, lists, preferences, reporters, campaigns] =
            ["quarantine", "lists", "preferences", "reporters", "campaigns"].map(|command| self.site.run(&[command]));
        [
            held,
            lists,
            preferences,
            reporters,
            campaigns,
            self.visitor(VICTIM).get("/preferences").1.matches("+tmp-").count().to_string(),
        ]
    }

    /// The secrets that a response gives away.
    fn told(page: &str) -> impl Iterator<Item = &'static str> {
        let marked = |secret: &str| {
            if secret == "909" { page.contains(">909<") || page.contains(",909,") } else { page.contains(secret) }
        };
        SECRETS.into_iter().filter(move |secret| marked(secret))
    }
}

#[test]
fn nobody_sees_or_changes_what_is_not_theirs() {
    let scene = Scene::new();
    let routes = routes();
    let before = scene.state();
    let ranks = ["Anyone", "User", "Administrator", "Operator"];
    assert!(routes.len() > 30);
    for (rank, user) in ["", "di@other.example", "admin@example.org"].into_iter().enumerate() {
        // Each has an address of its own, so that its bad tokens do not reach the limit on attempts.
        let visitor =
            Visitor::new(&scene.server.console(), &format!("X-User: {user}\r\nX-Forwarded-For: 192.0.2.{rank}\r\n"));
        for ([role, method, path], fields) in
            routes.iter().flat_map(|route| scene.forms.iter().map(move |form| (route, form)))
        {
            let (status, page) =
                if method == "GET" { visitor.get(&format!("{path}?{fields}")) } else { visitor.post(path, fields) };
            assert_eq!(Scene::told(&page).next(), None, "{user} {method} {path} {fields}");
            assert!(page.contains("content-security-policy: default-src 'none'") && status < 500, "{page}");
            if !ranks[..=rank].contains(&&**role) {
                assert!(
                    if rank == 0 { page.contains("location: /signin") } else { status == 404 },
                    "{user} {path}: {status}"
                );
            }
        }
    }
    let operator = scene.visitor("op@example.com");
    for [_, _, path] in routes.iter().filter(|[_, method, _]| method == "POST") {
        assert_eq!(operator.forge(path, &scene.forms[0]).0, 403, "{path}");
    }
    assert!(scene.state() == before && scene.sink.all().is_empty());
    assert!(scene.site.json(&["audit"]).iter().all(|entry| entry["action"].as_str().unwrap().starts_with("search ")));

    // The same requests do work for one who may make them.
    eventually("every secret", || {
        let pages: String = routes
            .iter()
            .filter(|[role, method, _]| role != "Anyone" && method == "GET")
            .map(|[.., path]| operator.get(&format!("{path}?{}", scene.forms[0])).1)
            .collect();
        (Scene::told(&pages).count() == SECRETS.len()).then_some(())
    });
    for (path, form) in
        [("/held", 0), ("/lists", 2), ("/preferences", 0), ("/reporters", 0), ("/campaigns", 0), ("/addresses", 0)]
    {
        assert_eq!(operator.post(path, &scene.forms[form]).0, 303, "{path}");
    }
    assert!(scene.state().iter().zip(&before).all(|(now, before)| now != before));
    let mut audit = scene.site.json(&["audit"]);
    audit.retain(|entry| entry["id"] != "-");
    assert!(audit.iter().all(|entry| entry["actor"] == "op@example.com" && entry["recipient"] == VICTIM));
    assert_eq!([&audit[0]["action"], &audit[1]["action"]], ["release", "read"]);
}

#[test]
fn an_administrator_has_their_own_domain_and_an_operator_the_filter() {
    let scene = Scene::new();
    Client::greet(&scene.server.door("lmtp"), "LHLO").send(&["<ann@example.org>"], message(2, GTUBE));
    let administrator = scene.visitor("Admin@Example.org");
    let operator = scene.visitor("op@example.com");
    assert!(
        administrator.get("/quarantine").1.contains("1–1 of 1") && operator.get("/quarantine").1.contains("1–2 of 2")
    );
    eventually("the counts", || administrator.get("/counts.csv?span=12m").1.ends_with(",0,1,0\r\n").then_some(()));
    assert!(operator.get("/counts.csv").1.ends_with(",909,2,0\r\n"));
    let (status, explained) = operator.post("/explain", &format!("message=Subject:+<i>%0A%0A{GTUBE}"));
    assert!(status == 200 && explained.contains("gtube") && !explained.contains("<i>"), "{explained}");
}
