use crate::harness::{Client, GTUBE, Sink, Site, Visitor, message, text};

#[test]
fn a_deleted_copy_comes_back_whole_even_after_the_other_was_released() {
    for mut site in [Site::embedded(), Site::kafka()] {
        let sink = Sink::start();
        site.configure("actions.spam = 'quarantine'");
        site.set("DOORS_NEXT_HOP", &sink.address);
        let server = site.serve();
        Client::greet(&server.door("smtp"), "EHLO")
            .send(&["<ann@example.org>", "<bob@example.org>"], message(1, GTUBE));
        let held = site.await_held(2);
        let id = held[0]["id"].as_str().unwrap();
        let item = format!("item={id}+ann@example.org");
        let [ann, bob] =
            ["ann@example.org", "bob@example.org"].map(|user| Visitor::sign_in(&site, &server.console(), &[user]));
        assert_eq!(ann.post("/held", &format!("{item}&action=delete")).0, 303);
        site.run(&["quarantine", "release", id]);
        assert_eq!(sink.take(1)[0].recipients(), ["bob@example.org"]);
        assert!(!bob.get("/deleted").1.contains(id) && bob.post("/deleted", &item).0 == 404);

        assert!(ann.get("/deleted").1.contains(id) && ann.post("/deleted", &item).0 == 303);
        site.await_held(1);
        site.run(&["quarantine", "delete", id]);
        assert_eq!(site.run(&["quarantine", "restore", id]), format!("restored {id} ann@example.org\n"));
        assert!(site.run(&["quarantine", "show", id]).contains(GTUBE));

        site.run(&["quarantine", "delete", id]);
        site.run(&["erase", "ann@example.org"]);
        let refused = site.command(&["quarantine", "restore", id]).output().unwrap();
        assert!(!refused.status.success() && text(&refused.stderr).contains("was deleted in the last day"));
    }
}
