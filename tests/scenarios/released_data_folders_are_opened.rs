use crate::harness::{Answers, Release};

#[test]
fn embedded() {
    for release in Release::ALL {
        let mut site = release.data_folder();
        Answers::read(release, "data", &mut site).assert_given_by(&site);
        release.assert_session_lasts(&site.serve().console());
    }
}

#[test]
fn moved_to_kafka() {
    for release in Release::ALL {
        let mut farm = release.farm(|_| {});
        release.data_folder().run(&["backup", farm.path("backup").to_str().unwrap()]);
        farm.run(&["restore", "backup"]);
        Answers::read(release, "data", &mut farm).before_any_change().assert_given_by(&farm);
    }
}
