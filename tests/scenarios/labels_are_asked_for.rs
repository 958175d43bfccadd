use crate::harness::{Client, Corpus, HAM_WORDS, Service, Sink, Site, Visitor, campaign_copy, eventually, message};

/// Whatever is not spam is unsure, and example.org holds that.
const SETTINGS: &str = "trace.subjects = true\nlearn.bulk_from = 4\n[classify]\nok_below = 0\nspam_from = 1\n\
                        [actions.domains]\n'example.org'.unsure = 'quarantine'\n\
                        [console]\nproxy_header = 'X-User'\nproxy_secret = 'known to the proxy'\noperators = ['op@example.org']\n";

fn visitor(server: &Service, user: &str) -> Visitor {
    Visitor::new(&server.console(), &format!("X-User: {user}\r\n"))
}

/// The values of a page's fields with this name.
fn fields<'a>(page: &'a str, name: &str) -> Vec<&'a str> {
    page.split(&format!("name=\"{name}\" value=\"")).skip(1).filter_map(|rest| rest.split('"').next()).collect()
}

#[test]
fn the_unsure_mail_with_the_most_copies_is_asked_about_first_and_once() {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.configure(SETTINGS);
    site.set("DOORS_NEXT_HOP", &sink.address);
    site.train_a_little();
    let server = site.serve();
    let mut client = Client::greet(&server.door("smtp"), "EHLO");
    let single = |number| message(number, &HAM_WORDS[..30]).replace("note", "single");
    (1..=4)
        .for_each(|number| drop(client.send(&["<ann@example.org>"], campaign_copy(number).replace("note", "parcel"))));
    client.send(&["<ann@example.org>"], single(900));
    client.send(&["<cy@other.example>"], campaign_copy(5).replace("note", "parcel"));
    client.send(&["<cy@other.example>"], single(901));
    sink.take(2);

    let operator = visitor(&server, "op@example.org");
    let cy = visitor(&server, "cy@other.example");
    let asked = |page: String| {
        page.split("<section class=\"ask\"")
            .nth(1)
            .and_then(|rest| rest.split("</section>").next())
            .unwrap_or_default()
            .to_owned()
    };
    let own = eventually("cy's questions", || {
        Some(asked(cy.get("/recent").1)).filter(|own| own.contains("5 times") && own.contains("single"))
    });
    assert!(own.find("parcel") < own.find("single"), "{own}");
    assert_eq!(asked(visitor(&server, "ann@example.org").get("/recent").1), "");
    assert_eq!(cy.post("/recent", &format!("id={}&label=ham", fields(&own, "id")[1])).0, 303);
    assert!(!asked(cy.get("/recent").1).contains("single"));

    let page = operator.get("/labels").1;
    let [parcel, single] = fields(&page, "id")[..] else { panic!("{page}") };
    assert!(page.find("5 copies").unwrap() < page.find("1 copy").unwrap());
    assert_eq!(operator.post("/labels", &format!("id={single}&label=ham")).0, 303);
    assert!(sink.take(1)[0].text().contains("<900@"));
    assert_eq!(operator.post("/labels", &format!("id={parcel}&label=spam")).0, 303);
    assert!(operator.get("/labels").1.contains("Nothing to label"));
    assert_eq!(asked(cy.get("/recent").1), "");
    assert!(site.run(&["audit"]).contains("label as spam, by op@example.org"));
    let campaign = site.json(&["campaigns"]).remove(0);
    assert_eq!(campaign["status"], "confirmed");

    let page = operator.get(&format!("/campaign?id={}", campaign["id"].as_str().unwrap())).1;
    for words in [
        "<h1 dir=\"auto\">parcel<",
        "An example that is held",
        "passed, 0 called spam",
        ">other.example<",
        "The operator",
    ] {
        assert!(page.contains(words), "{words}: {page}");
    }
}

#[test]
fn a_tenth_of_the_labels_teaches_more_where_the_queue_chooses_them() {
    let site = Site::embedded();
    let error = |how| {
        let (run, summary) = site.output(&["eval", "--ask", how, &Corpus::path("index")]);
        let given: usize = summary.split_once("labelled: ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
        (Corpus::measure(&site, &run)[0], given)
    };
    let [(queue, asked), (random, _)] = ["queue", "random"].map(error);
    assert!(asked <= Corpus::rows("index").len() / 10 && queue < random, "{asked} {queue} {random}");
}
