//! Sends released mail, sign-in links and digests to the next hop.

use std::sync::OnceLock;
use std::time::Duration;

use parking_lot::Mutex;
use siftline_authentication::{Signer, Writer};
use siftline_records::Address;
use siftline_smtp::{NextHop, NotTaken, Outgoing, Path, Reservation, Transaction};
use tokio::runtime::{Handle, Runtime};
use tokio::sync::Semaphore;
use tokio::time::Instant;

use crate::Fault;

const CLOSING_TIME: Duration = Duration::from_secs(3);
/// Few beside the hundred that Postfix serves, so that they leave room for the mail.
const CONNECTIONS: usize = 16;
/// How long a message waits for one of those. Its claim must not lapse meanwhile.
const MAX_WAIT: Duration = Duration::from_secs(60);

/// Ends a run of sending once the next hop has let one message time out, so that it costs only that one wait.
#[derive(Default)]
pub(crate) struct Stall(OnceLock<Fault>);

impl Stall {
    pub(crate) fn check(&self) -> Result<(), Fault> {
        self.0.get().cloned().map_or(Ok(()), Err)
    }
}

/// The way out for mail, and the runtime that the console's waiting is done on.
pub struct Mailer {
    next_hop: NextHop,
    connections: Semaphore,
    timeout: Duration,
    signer: Signer,
    pub(crate) runtime: Handle,
    owner: Mutex<Option<Runtime>>,
}

impl Mailer {
    pub fn new(next_hop: NextHop, timeout: Duration, signer: Signer) -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .max_blocking_threads(32)
            .thread_name("console")
            .enable_all()
            .build()?;
        Ok(Self {
            next_hop,
            connections: Semaphore::new(CONNECTIONS),
            timeout,
            signer,
            runtime: runtime.handle().clone(),
            owner: Some(runtime).into(),
        })
    }

    /// Ends the runtime's tasks, which may own this.
    pub(crate) fn close(&self) {
        let runtime = self.owner.lock().take();
        if let Some(runtime) = runtime {
            runtime.shutdown_timeout(CLOSING_TIME);
        }
    }

    /// Signs and sends a message of the console's own. It has the null sender, so that nothing answers it.
    pub(crate) fn send_own(&self, recipient: &Address, message: &[u8], stall: &Stall) -> Result<(), Fault> {
        let signatures = self.signer.sign(message, &Writer::Site, siftline_bus::clock::now().as_second() as u64);
        let fields = String::from_iter(signatures.iter().map(|(name, value)| format!("{name}: {value}\n")));
        let recipient = Path { address: recipient.as_str().into(), parameters: Vec::new() };
        self.send([Path::default(), recipient], [fields.replace('\n', "\r\n").as_bytes(), message], stall).map(drop)
    }

    /// The paths are the sender's and the recipient's. Returns the next hop's reply, once it has the message.
    pub(crate) fn send(&self, mut paths: [Path; 2], content: [&[u8]; 2], stall: &Stall) -> Result<String, Fault> {
        for Path { address, parameters } in &mut paths {
            // A line end would start another command.
            address.retain(|byte| !byte.is_ascii_control());
            parameters.retain(|parameter| !parameter.iter().any(|byte| byte.is_ascii_control() || *byte == b' '));
        }
        let [mut sender, recipient] = paths;
        sender.parameters.retain(|own| !own.to_ascii_uppercase().starts_with(b"BODY="));
        if !content.iter().all(|part| part.is_ascii()) {
            sender.parameters.push("BODY=8BITMIME".into());
        }
        if !(sender.address.is_ascii() && recipient.address.is_ascii()
            || sender.named().any(|(name, _)| name == b"SMTPUTF8"))
        {
            sender.parameters.push("SMTPUTF8".into());
        }
        let transaction = Transaction { sender: Some(sender), ..Transaction::default() };
        let outgoing = Outgoing { transaction: &transaction, recipients: &[&recipient], content, separately: false };
        let turn = self.runtime.block_on(async { tokio::time::timeout(MAX_WAIT, self.connections.acquire()).await });
        if turn.is_err() {
            stall.0.get_or_init(|| Fault::Failed("the next hop is too slow to take so much mail".into()));
        }
        let outcome = stall.check().and_then(|()| self.send_in_turn(&outgoing, stall));
        drop(turn);
        // While others wait, the turn has gone straight to one of them, and they will use the connection.
        if self.connections.available_permits() > 0 {
            self.runtime.block_on(async { self.next_hop.close_idle(Duration::ZERO) });
        }
        outcome
    }

    fn send_in_turn(&self, outgoing: &Outgoing, stall: &Stall) -> Result<String, Fault> {
        let deadline = Instant::now() + self.timeout;
        match self.runtime.block_on(self.next_hop.send(outgoing, &mut Reservation::default(), deadline)).pop() {
            Some(Ok(reply)) => Ok(reply),
            Some(Err(NotTaken::Deferred(cause))) if Instant::now() >= deadline => {
                Err(stall.0.get_or_init(|| Fault::Failed(cause)).clone())
            }
            Some(Err(NotTaken::Deferred(cause))) => Err(Fault::Failed(cause)),
            Some(Err(refusal)) => Err(Fault::Refused(refusal.to_string())),
            None => Err(Fault::Failed("the next hop has given no reply".into())),
        }
    }
}
