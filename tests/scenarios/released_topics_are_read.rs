use siftline_records::{Binary, Heartbeat};

use crate::harness::{Answers, Release, Topics, eventually};

#[test]
fn a_farm_goes_on_where_the_release_stopped() {
    for release in Release::ALL {
        let mut site = release.farm(Topics::fill);
        let answers = Answers::read(release, "topics", &mut site);
        let is_first = release == Release::ALL[0];
        if is_first {
            // As if the upgrade had left out `topics update`.
            site.delete_topics(&["control", "trail", "subjects", "outcomes", "state.assess", "stats.quality"]);
            site.refuse(&["topics", "check"], "control: does not exist");
            site.refuse(&["run"], "control does not exist: run `siftline topics create`");
        }
        let changes = site.run(&["topics", "update", "--apply"]);
        assert_eq!(changes.contains("control: a new topic\n"), is_first);
        assert_eq!(site.summary(&["topics", "check"]), "siftline: every topic is as it should be\n");
        let server = site.serve();
        answers.assert_given_by(&site);
        release.assert_session_lasts(&server.console());
        let traced = site.json(&["trace", "bob@example.net", "ann@example.org"]);
        assert!(is_first || traced.iter().any(|way| way["fate"] == "held" && way["author"].is_string()), "{traced:?}");
        eventually("a trace", || {
            site.run(&["submit", "mail/ham.eml"]);
            let found = site.command(&["trace", "bob@example.net"]).output().unwrap().status.success();
            (found && server.handled("assess") > 0).then_some(())
        });
    }
}

#[test]
fn every_step_handles_a_backlog_that_the_release_left() {
    for release in Release::ALL {
        let site = release.farm(Topics::fill_inputs);
        let server = site.serve();
        for (step, records) in Topics::read(release, &site.prefix).steps() {
            // The release also refused one report, which has no label.
            let expected = records as u64 - u64::from(step == "route");
            eventually(&format!("{expected} records in {step}"), || (server.handled(&step) >= expected).then_some(()));
        }
        let dead = eventually("the dead letter", || Some(site.json(&["dead"])).filter(|dead| !dead.is_empty()));
        assert!(dead.len() == 1 && dead[0]["step"] == "route", "{dead:?}");
    }
}

/// They show a worker of the release that is still running.
#[test]
fn the_heartbeats_of_the_release_are_understood() {
    for release in Release::ALL {
        let topics = Topics::read(release, "");
        let heartbeats = topics.values("workers");
        assert!(!heartbeats.is_empty());
        assert_eq!(heartbeats.iter().find_map(|value| Heartbeat::decode(value).err()), None);
    }
}
