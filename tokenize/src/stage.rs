//! The stage itself: the envelope, the virus scan and the features, as one record.

use siftline_bus::{Context, Failure, Plan, Stage};
use siftline_records::{Binary, Mail, Observation, Record, Sample, Scan, Step, Tokenized, Topic};

use crate::mime::Message;
use crate::{Tokenizer, clamd, identity};

impl Tokenizer {
    /// Where the envelope has no recipients, they are taken from the headers.
    pub fn tokenize(&mut self, mail: Mail, scan: Scan) -> Tokenized {
        self.complete(mail, scan, Self::sample_of)
    }

    /// The same for mail that is only to be scored here: it has no digest, and its features are not sorted.
    pub fn tokenize_to_score(&mut self, mail: Mail, scan: Scan) -> Tokenized {
        self.complete(mail, scan, |this, message| Sample { features: this.read(message), ..Default::default() })
    }

    fn complete(&mut self, mail: Mail, scan: Scan, sample: fn(&mut Self, &Message) -> Sample) -> Tokenized {
        let Mail { id, time, mut envelope, raw } = mail;
        let message = Message::parse(&raw);
        identity::complete_envelope(&mut envelope, &message.fields);
        Tokenized { id, time, envelope, scan, sample: sample(self, &message) }
    }
}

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
