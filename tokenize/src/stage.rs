//! The stage itself: the envelope, the virus scan and the features, as one record.

use siftline_bus::{Context, Failure, Plan, Stage};
use siftline_records::{Binary, Mail, Observation, Record, Step, Topic};

use crate::{Tokenizer, clamd};

struct Tokenize {
    tokenizer: Tokenizer,
    clamd: clamd::Config,
}

pub fn plan(clamd: &clamd::Config) -> Plan {
    let clamd = clamd.clone();
    Plan::new(Step::Tokenize, move |_| Ok(Tokenize { tokenizer: Tokenizer::default(), clamd: clamd.clone() }))
}

impl Stage for Tokenize {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let mail = Mail::from_record(record, context.position)?;
        let scan = self.clamd.scan(&mail.raw).map_err(|error| Failure::Retry(error.to_string()))?;
        let key = mail.id.to_string();
        let observation = Observation::Mail(self.tokenizer.tokenize(mail, scan));
        context.forward(Topic::Features, Record::new(key, observation.encode()));
        Ok(())
    }
}
