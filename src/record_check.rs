//! What belongs on each of the topics that workers keep a copy of.

use siftline_model::{Model, Personal};
use siftline_records::{
    Audit, Binary, DailyCounts, DailyQuality, DecodeError, Held, Json, Listed, MonthlyCounts, Notice, Recall, Reporter,
    Reputation, Setting, Topic, trail,
};

pub(crate) fn check(topic: Topic, key: &[u8], value: &[u8]) -> Result<(), DecodeError> {
    match topic {
        Topic::Model => Model::check_record(value),
        Topic::Personal => Personal::decode(value).map(drop),
        Topic::Campaigns => Notice::decode(value).map(drop),
        Topic::Lists => Listed::decode(value).map(drop),
        Topic::Reputation => Reputation::decode(value).map(drop),
        Topic::Preferences => Setting::decode(value).map(drop),
        Topic::Reporters => Reporter::decode(value).map(drop),
        Topic::Quarantine => Held::decode(value).map(drop),
        Topic::Audit => Audit::decode(value).map(drop),
        Topic::Recalls => Recall::from_json(value).map(drop),
        Topic::StatsDaily => DailyCounts::from_json(value).map(drop),
        Topic::StatsMonthly => MonthlyCounts::from_json(value).map(drop),
        Topic::StatsQuality => DailyQuality::from_json(value).map(drop),
        Topic::Trail => trail::Entry::decode(value).map(drop),
        Topic::Subjects => trail::Titles::decode(value).map(drop),
        _ => siftline_console::check_record(topic, key, value),
    }
}
