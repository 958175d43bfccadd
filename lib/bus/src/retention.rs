//! How long each kind of data is kept: by Kafka, and by RocksDB.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_records::{Lifetime, Topic};

const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);

/// The `[retention]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    #[serde(with = "humantime_serde")]
    pub mail: Duration,
    #[serde(with = "humantime_serde")]
    pub verdicts: Duration,
    #[serde(with = "humantime_serde")]
    pub reports: Duration,
    #[serde(with = "humantime_serde")]
    pub lessons: Duration,
    #[serde(with = "humantime_serde")]
    pub campaigns: Duration,
    #[serde(with = "humantime_serde")]
    pub stats: Duration,
    #[serde(with = "humantime_serde")]
    pub held: Duration,
    #[serde(with = "humantime_serde")]
    pub dead_letters: Duration,
    #[serde(with = "humantime_serde")]
    pub senders: Duration,
    #[serde(with = "humantime_serde")]
    pub audit: Duration,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            mail: DAY,
            verdicts: 7 * DAY,
            reports: 14 * DAY,
            lessons: 180 * DAY,
            campaigns: 7 * DAY,
            stats: 3650 * DAY,
            held: 30 * DAY,
            dead_letters: 7 * DAY,
            senders: 35 * DAY,
            audit: 365 * DAY,
        }
    }
}

impl Retention {
    pub fn validate(&self) -> Result<(), String> {
        let Self { mail, verdicts, reports, lessons, campaigns, stats, held, dead_letters, senders, audit } = *self;
        let all = [
            ("mail", mail),
            ("verdicts", verdicts),
            ("reports", reports),
            ("lessons", lessons),
            ("campaigns", campaigns),
            ("stats", stats),
            ("held", held),
            ("senders", senders),
            ("audit", audit),
            ("dead_letters", dead_letters),
        ];
        if let Some((name, _)) = all.iter().find(|(_, kept)| !(HOUR..=36_500 * DAY).contains(kept)) {
            return Err(format!("retention.{name} must be from 1 hour to 100 years"));
        }
        if verdicts < mail {
            return Err("retention.verdicts must be at least retention.mail, or replayed mail is counted twice".into());
        }
        if stats < verdicts.max(62 * DAY) {
            return Err("retention.stats must be at least 62 days, and at least retention.verdicts".into());
        }
        Ok(())
    }

    /// A verdict that comes again within this time of its first is not counted again. The day is how much longer than
    /// its retention Kafka can keep a record.
    pub fn retry_window(&self) -> Duration {
        self.verdicts + DAY
    }

    /// None is for ever.
    pub(crate) fn of(&self, topic: Topic) -> Option<Duration> {
        Some(match topic.spec().lifetime {
            Lifetime::ForEver => return None,
            Lifetime::Hour => HOUR,
            Lifetime::Mail => self.mail,
            Lifetime::Verdicts => self.verdicts,
            Lifetime::Reports => self.reports,
            Lifetime::MailOrReports => self.reports.max(self.mail),
            Lifetime::Lessons => self.lessons,
            Lifetime::Campaigns => self.campaigns,
            Lifetime::Senders => self.senders,
            Lifetime::Stats => self.stats,
            Lifetime::Held => self.held,
            Lifetime::Audit => self.audit,
            Lifetime::DeadLetters => self.dead_letters,
            Lifetime::Sessions => 8 * DAY,
            Lifetime::Claims => self.held.max(8 * DAY),
            Lifetime::Retries => 2 * self.retry_window(),
            Lifetime::Outcomes => self.reports.max(self.held).max(2 * self.retry_window()),
        })
    }
}
