//! Asks a Pyzor server about each message, and tells it of confirmed campaigns.

use std::sync::Arc;

use bytes::Bytes;
use hashlink::LruCache;
use parking_lot::Mutex;
use siftline_neighbours::{Kind, Neighbour, Unanswered};
use siftline_pyzor::{Client, Config, Digest};

use super::check_result::CheckResult;

/// Spam is seldom larger, and reading a message a second time has its cost.
const MAX_MESSAGE_BYTES: usize = 2 << 20;
const MAX_REMEMBERED: usize = 10_000;

struct Server {
    client: Client,
    neighbour: Arc<Neighbour>,
}

impl Server {
    async fn ask<T>(&self, question: impl Future<Output = std::io::Result<T>>) -> Result<T, Unanswered> {
        let question = async { question.await.map_err(|cause| cause.to_string()) };
        self.neighbour.ask(question, async { self.client.ping().await.map_err(|cause| cause.to_string()) }).await
    }
}

pub(super) struct Pyzor {
    config: Config,
    server: Arc<Server>,
    /// So that a campaign's every copy is not reported again.
    reported: Mutex<LruCache<Digest, ()>>,
}

impl Pyzor {
    /// None if no server is set.
    pub(super) fn new(config: &Config) -> Option<Self> {
        let client = Client::new(config)?;
        let server = Server { client, neighbour: Neighbour::named(Kind::Pyzor, format!("Pyzor at {}", config.server)) };
        Some(Self { server: server.into(), config: config.clone(), reported: LruCache::new(MAX_REMEMBERED).into() })
    }

    pub(super) async fn digest(&self, raw: &Bytes) -> Option<Digest> {
        let raw = Some(raw.clone()).filter(|raw| raw.len() <= MAX_MESSAGE_BYTES)?;
        tokio::task::spawn_blocking(move || Digest::of(&raw)).await.ok()?
    }

    pub(super) async fn check_result(&self, digest: Digest) -> Option<CheckResult> {
        let counts = self.server.ask(self.server.client.check(digest)).await.ok()?;
        (counts.reports >= self.config.min_reports && counts.vouchers == 0)
            .then(|| CheckResult::new("pyzor", format!("reported {} times", counts.reports), self.config.listed))
    }

    /// It does not wait.
    pub(super) fn report(&self, digest: Digest) {
        if self.config.report && self.reported.lock().insert(digest, ()).is_none() {
            let server = self.server.clone();
            tokio::spawn(async move {
                server
                    .ask(server.client.report(digest))
                    .await
                    .inspect_err(|cause| tracing::warn!("Pyzor cannot be told: {cause}"))
            });
        }
    }
}
