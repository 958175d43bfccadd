use crate::harness::{Answers, Release, Site};

fn the_backup_gives_what_its_data_folder_gave(release: Release, mut site: Site) {
    let answers = Answers::read(release, "data", &mut site);
    site.run(&["restore", &release.path("backup")]);
    let server = site.serve();
    answers.assert_given_by(&site);
    release.assert_session_lasts(&server.console());
}

#[test]
fn embedded() {
    for release in Release::ALL {
        the_backup_gives_what_its_data_folder_gave(release, release.equip(Site::embedded()));
    }
}

#[test]
fn on_kafka() {
    for release in Release::ALL {
        the_backup_gives_what_its_data_folder_gave(release, release.farm(|_| {}));
    }
}
