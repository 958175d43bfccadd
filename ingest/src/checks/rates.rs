//! Counts mail against the limits on clients, senders and accounts.

use std::time::Duration;

use futures_util::future::join_all;
use siftline_records::{Binary, Envelope, Knock, Measure, Record, Reply, Topic, client_network};
use xxhash_rust::xxh3::xxh3_64;

use super::check_result::CheckResult;
use super::{Checks, Session};
use crate::pipeline_client::PipelineClient;

/// How long a door waits for the meter before it lets mail through.
const METER_TIMEOUT: Duration = Duration::from_secs(2);

/// What a message has been counted against.
#[derive(Default)]
pub(crate) struct Charges(Vec<String>);

pub(super) async fn knock(pipeline: &std::sync::Arc<PipelineClient>, subject: String, knock: Knock) -> u64 {
    match tokio::time::timeout(METER_TIMEOUT, pipeline.ask(Topic::Knocks, Record::new(subject, knock.encode()))).await {
        Ok(Ok(Reply::Done(answer))) => answer,
        _ => {
            tracing::warn!("the meter does not answer, so mail is neither greylisted nor limited");
            0
        }
    }
}

impl Checks {
    /// Counts messages and recipients. Returns the highest percentage of a limit that they reach.
    pub(super) async fn rates(&self, session: &mut Session, added: [u32; 2]) -> (u64, Option<CheckResult>) {
        let Session { door, envelope, sender_checks, charges, .. } = session;
        let rates = &self.settings.rates;
        let is_stranger = !self.is_own(envelope);
        let is_spared = sender_checks.as_ref().is_some_and(|checks| checks.is_spared);
        let sender = envelope.mail_from.as_ref().map(|sender| sender.mailbox().to_string());
        let account = match envelope.auth_user.as_deref() {
            Some(Envelope::UNNAMED_ACCOUNT) => Some(sender.clone().unwrap_or_default()),
            login => login.map(|login| self.qualified_login(login)),
        };
        let client = envelope.client_ip.filter(|_| is_stranger && !is_spared).map(|ip| client_network(ip).to_string());
        let all = rates.limits().into_iter().zip([client, sender.filter(|_| is_stranger), account]);
        let limited = all.filter(|((_, limits), _)| *limits != [0; 2] && rates.over_limit != Measure::Off);
        let asked =
            limited.filter_map(|((kind, limits), subject)| {
                let subject = format!("{door} {kind} {:016x}", xxh3_64(subject?.as_bytes()));
                Some(async move {
                    (knock(&self.pipeline, subject.clone(), Knock::Rate { added, limits }).await, kind, subject)
                })
            });
        let answers = join_all(asked).await;
        for (_, _, subject) in answers.iter().filter(|(percent, ..)| (1..=100).contains(percent)) {
            charges.0.extend((!charges.0.contains(subject)).then(|| subject.clone()));
        }
        let (percent, kind, _) = answers.into_iter().max().unwrap_or_default();
        let over = || CheckResult::new("rate-limit", format!("this {kind} is sending too much"), rates.over_limit);
        (percent, (percent > 100).then(over))
    }

    /// For a message that is put off for so many recipients, and will be counted again when it comes back.
    pub(crate) async fn refund(&self, charges: Charges, recipients: usize) {
        join_all(
            charges.0.into_iter().map(|subject| knock(&self.pipeline, subject, Knock::Refund([1, recipients as u32]))),
        )
        .await;
    }
}
