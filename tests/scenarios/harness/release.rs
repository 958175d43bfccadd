//! What a released Siftline wrote, and what it said of that. `tools/fixtures.py` makes the files.

mod answers;
mod topics;

use std::process::Command;

pub(crate) use self::answers::Answers;
pub(crate) use self::topics::Topics;
use super::{Site, Visitor, eventually, repository, succeed};

/// The commit, which names its folder in `tests/releases`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Release(&'static str);

impl Release {
    pub(crate) const ALL: [Self; 2] = [Self("9cc534f"), Self("f5528de")];

    pub(crate) fn folder(self) -> String {
        repository(&format!("tests/releases/{}", self.0))
    }

    pub(crate) fn path(self, name: &str) -> String {
        format!("{}/{name}", self.folder())
    }

    pub(crate) fn read(self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Gives a site the release's settings, and the files that its recorded commands name.
    pub(crate) fn equip(self, mut site: Site) -> Site {
        site.configure(&self.read("settings.toml"));
        succeed(Command::new("cp").args(["-R", &self.path("mail"), &self.path("model")]).arg(site.path("")));
        site
    }

    /// An embedded site, with the data folder that the release left.
    pub(crate) fn data_folder(self) -> Site {
        let site = self.equip(Site::embedded());
        succeed(Command::new("tar").args(["-xzf", &self.path("data.tar.gz"), "-C"]).arg(site.path("")));
        site
    }

    /// A site on Kafka, with the topics that the release made and what `fill` puts in them. Today's are then added.
    pub(crate) fn farm(self, fill: impl FnOnce(&Topics)) -> Site {
        let site = self.equip(Site::kafka_without_topics());
        let topics = Topics::read(self, &site.prefix);
        topics.create();
        fill(&topics);
        let changes = site.run(&["topics", "update", "--apply"]);
        assert!(changes.contains("LogAppendTime"), "{changes}");
        site
    }

    /// Ann signed in to the release's console. She should still be signed in, and see her mail and its history.
    pub(crate) fn assert_session_lasts(self, console: &str) {
        let ann = Visitor::new(console, &format!("Cookie: {}\r\n", self.read("cookie").trim()));
        for (path, words) in [("/held", "still-held"), ("/recent", "bob@example.net")] {
            assert_eq!(ann.get(path).0, 200, "{path}");
            eventually(words, || ann.get(path).1.contains(words).then_some(()));
        }
    }
}
