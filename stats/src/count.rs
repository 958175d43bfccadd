//! Counts each recipient of each incoming message once.

use std::collections::BTreeMap;

use siftline_bus::{Context, Error, Failure, Stage};
use siftline_records::{Binary, Counts, Day, Domain, Json, Judgement, Networks, Record, Tally, Topic};

use crate::Config;

pub(crate) struct Counter {
    internal_networks: Networks,
    batch: BTreeMap<(Domain, Day), Counts>,
}

impl Counter {
    pub(crate) fn new(config: &Config) -> Self {
        Self { internal_networks: config.internal_networks.clone(), batch: BTreeMap::new() }
    }

    fn is_incoming(&self, judgement: &Judgement) -> bool {
        let internal = |ip| self.internal_networks.contains(ip);
        !judgement.authenticated && !judgement.client_ip.is_some_and(internal)
    }
}

impl Stage for Counter {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let judgement = Judgement::from_json(&record.value)?;
        let key = judgement.id.as_str().as_bytes();
        if !self.is_incoming(&judgement) || context.get(key)?.is_some() {
            return Ok(());
        }
        context.put(key, "1".into())?;
        for recipient in &judgement.recipients {
            if let Some(domain) = recipient.address.domain() {
                self.batch.entry((domain, Day::of(judgement.time))).or_default().count(recipient.verdict);
            }
        }
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        for ((domain, day), counts) in std::mem::take(&mut self.batch) {
            let key = domain.to_string();
            context.publish(
                Topic::Tallies,
                None,
                Record::new(key, Tally { domain, day, counts, source: None }.encode()),
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Retention};
    use siftline_records::{RecipientVerdict, Step, Verdict, Version};

    use super::*;

    fn judgement(id: &str, verdict: Verdict, recipients: &[&str]) -> Judgement {
        Judgement {
            version: Version,
            id: id.parse().unwrap(),
            time: Default::default(),
            verdict,
            score: 0.5,
            reasons: Vec::new(),
            recipients: recipients
                .iter()
                .map(|a| RecipientVerdict { address: a.parse().unwrap(), verdict, score: 0.5, reason: None })
                .collect(),
            sender: None,
            client_ip: None,
            authenticated: false,
            model: 0,
        }
    }

    fn tallies(batches: &[&[Judgement]]) -> Vec<(String, [u64; 3])> {
        let mut runner = ManualRunner::new(Step::Count, &Retention::default()).unwrap();
        let mut counter =
            Counter::new(&Config { internal_networks: vec!["10.0.0.0/8".to_owned()].try_into().unwrap() });
        let mut run =
            |batch: &[Judgement]| runner.run(&mut counter, batch.iter().map(|j| Record::new("", j.to_json())));
        let outputs =
            batches.iter().flat_map(|batch| run(batch).unwrap()).filter(|output| output.topic == Topic::Tallies);
        let tallies = outputs.map(|output| Tally::decode(&output.record.value).unwrap());
        tallies
            .map(|Tally { domain, counts, .. }| (domain.to_string(), [counts.ok, counts.spam, counts.virus]))
            .collect()
    }

    #[test]
    fn each_recipient_counts_once_however_often_the_verdict_comes() {
        let unsure =
            judgement("1", Verdict::Unsure, &["a@one.example", "b@ONE.example", "c@two.example", "postmaster"]);
        let virus = judgement("2", Verdict::Virus, &["a@one.example"]);
        let counted = tallies(&[&[unsure.clone(), virus, unsure.clone()], &[unsure]]);
        assert_eq!(counted, [("one.example".into(), [2, 0, 1]), ("two.example".into(), [1, 0, 0])]);
    }

    #[test]
    fn outgoing_and_internal_mail_is_left_out() {
        let spam = |id| judgement(id, Verdict::Spam, &["a@one.example"]);
        let batch = [
            Judgement { authenticated: true, ..spam("1") },
            Judgement { client_ip: "10.1.2.3".parse().ok(), ..spam("2") },
            Judgement { client_ip: "192.0.2.1".parse().ok(), ..spam("3") },
        ];
        assert_eq!(tallies(&[&batch]), [("one.example".into(), [0, 1, 0])]);
    }
}
