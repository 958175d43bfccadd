use crate::harness::{Answers, Release, Site};

#[test]
fn embedded() {
    for release in Release::ALL {
        let mut site = release.equip(Site::embedded());
        Answers::read(release, "model", &mut site).assert_given_by(&site);
    }
}

#[test]
fn on_kafka() {
    for release in Release::ALL {
        let mut site = release.farm(|_| {});
        let _learner = site.workers(&["learn"]);
        Answers::read(release, "model", &mut site).assert_given_by(&site);
    }
}
