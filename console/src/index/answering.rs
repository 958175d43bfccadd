//! The `answer` step: answers questions about the shards that this worker has.

use bytes::Bytes;
use siftline_bus::kafka::{Cluster, FollowedTopics};
use siftline_bus::{Context, Error, Failure, Lookup, Plan, Stage};
use siftline_records::{Binary, Record, Reply, Step};

use super::{HEADER, Question, Sent, held, keys, verdicts, ways};

type Answering = fn(&[u8], &dyn Lookup) -> Result<Bytes, Error>;

const fn known<Q: Question>() -> (&'static str, Answering) {
    (Q::NAME, |question, shard| Ok(Sent(Sent::<Q>::decode(question)?.0.answer(shard)?).encode()))
}

const QUESTIONS: [(&str, Answering); 8] = [
    known::<keys::Values>(),
    known::<keys::Keys>(),
    known::<held::Search>(),
    known::<held::Owners>(),
    known::<held::InDoubt>(),
    known::<verdicts::Sample>(),
    known::<ways::Recent>(),
    known::<crate::trace::Trace>(),
];

struct Answerer(FollowedTopics);

pub fn answer_plan(cluster: &Cluster) -> Plan {
    let topics = cluster.followed_topics();
    Plan::new(Step::Answer, move |_| Ok(Answerer(topics.clone())))
}

impl Answerer {
    /// None for what is no question.
    fn answer(&self, record: &Record) -> Option<Result<Bytes, Error>> {
        let (_, answering) = QUESTIONS.iter().find(|(name, _)| record.headers.text(HEADER) == Some(name))?;
        Some(answering(&record.value, &self.0.current(str::from_utf8(&record.key).ok()?.parse().ok()?)))
    }
}

impl Stage for Answerer {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        match self.answer(record) {
            Some(Ok(answer)) => Reply::in_parts(&answer).for_each(|part| context.reply(&part)),
            Some(Err(cause @ Error::Behind(_))) => context.reply(&Reply::Busy(cause.to_string())),
            Some(Err(cause)) => context.reply(&Reply::Refused(cause.to_string())),
            None => {
                context.reply(&Reply::Refused("a console worker of another release does not know this question".into()))
            }
        }
        Ok(())
    }
}
