//! The protocol: one UDP datagram each way, of lines like a mail header's.

use std::io;
use std::time::{SystemTime, UNIX_EPOCH};

use sha1::{Digest as _, Sha1};
use siftline_records::Endpoint;
use tokio::net::{UdpSocket, lookup_host};

use crate::{Config, Digest};

const MAX_ANSWER_BYTES: usize = 8192;
/// Lower numbers are kept for errors.
const FIRST_THREAD: u16 = 1024;

/// What a server has been told of one digest.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Counts {
    pub reports: u64,
    /// How often it has been vouched for as ham.
    pub vouchers: u64,
}

pub struct Client(Config);

fn field<'a>(answer: &'a str, name: &str) -> Option<&'a str> {
    let mut fields = answer.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

impl Client {
    /// None if no server is set.
    pub fn new(config: &Config) -> Option<Self> {
        (!config.server.is_empty()).then(|| Self(config.clone()))
    }

    pub async fn ping(&self) -> io::Result<()> {
        self.ask("Op: ping").await.map(drop)
    }

    pub async fn check(&self, digest: Digest) -> io::Result<Counts> {
        let answer = self.ask(&format!("Op: check\nOp-Digest: {digest}")).await?;
        let count = |name| field(&answer, name)?.parse().ok();
        let counts = count("Count").zip(count("WL-Count")).map(|(reports, vouchers)| Counts { reports, vouchers });
        counts.ok_or_else(|| io::Error::other("its answer has no counts"))
    }

    pub async fn report(&self, digest: Digest) -> io::Result<()> {
        self.ask(&format!("Op: report\nOp-Digest: {digest}\nOp-Spec: {}", Digest::SPEC)).await.map(drop)
    }

    /// The signature is over the lines before it, the time, and the account.
    fn signed(&self, operation: &str, thread: u16) -> String {
        let Config { user, key, .. } = &self.0;
        let time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let lines = format!("{operation}\nThread: {thread}\nPV: 2.1\nUser: {user}\nTime: {time}");
        // Pyzor's own accounts file has a salt and a comma before the key.
        let key = key.rsplit(',').next().unwrap_or_default().trim().to_lowercase();
        let account = hex::encode(Sha1::digest(format!("{user}:{key}")));
        let signature = Sha1::new_with_prefix(Sha1::digest(&lines)).chain_update(format!(":{time}:{account}"));
        format!("{lines}\nSig: {}\n\n", hex::encode(signature.finalize()))
    }

    async fn ask(&self, operation: &str) -> io::Result<String> {
        let late = |_| Err(io::Error::other("it did not answer in time (pyzor.timeout)"));
        let answer = tokio::time::timeout(self.0.timeout, self.exchange(operation)).await.unwrap_or_else(late)?;
        match field(&answer, "Code") {
            Some("200") => Ok(answer),
            _ => Err(io::Error::other(format!("it answers {:.100?}", field(&answer, "Diag").unwrap_or_default()))),
        }
    }

    async fn exchange(&self, operation: &str) -> io::Result<String> {
        let addresses = lookup_host(Endpoint::normalize(&self.0.server)).await?;
        let server = addresses.min_by_key(|address| address.is_ipv6()).ok_or(io::ErrorKind::AddrNotAvailable)?;
        let socket = UdpSocket::bind(if server.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).await?;
        let thread = fastrand::u16(FIRST_THREAD..);
        socket.connect(server).await?;
        socket.send(self.signed(operation, thread).as_bytes()).await?;
        let mut bytes = vec![0; MAX_ANSWER_BYTES];
        loop {
            let length = socket.recv(&mut bytes).await?;
            let answer = String::from_utf8_lossy(&bytes[..length]).into_owned();
            if field(&answer, "Thread") == Some(&thread.to_string()) || field(&answer, "Code") != Some("200") {
                return Ok(answer);
            }
        }
    }
}
