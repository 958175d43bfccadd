//! Sends released mail, sign-in links and digests to the next hop.

use std::time::Duration;

use parking_lot::Mutex;
use siftline_authentication::{Signer, Writer};
use siftline_records::Address;
use siftline_smtp::{NextHop, NotTaken, Outgoing, Path, Reservation, Transaction};
use tokio::runtime::{Handle, Runtime};

use crate::Fault;

const CLOSING_TIME: Duration = Duration::from_secs(3);

/// The way out for mail, and the runtime that the console's waiting is done on.
pub struct Mailer {
    next_hop: NextHop,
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
        Ok(Self { next_hop, timeout, signer, runtime: runtime.handle().clone(), owner: Some(runtime).into() })
    }

    /// Ends the runtime's tasks, which may own this.
    pub(crate) fn close(&self) {
        let runtime = self.owner.lock().take();
        if let Some(runtime) = runtime {
            runtime.shutdown_timeout(CLOSING_TIME);
        }
    }

    /// Signs and sends a message of the console's own. It has the null sender, so that nothing answers it.
    pub(crate) fn send_own(&self, recipient: &Address, message: &[u8]) -> Result<(), Fault> {
        let signatures = self.signer.sign(message, &Writer::Site, siftline_bus::clock::now().as_second() as u64);
        let fields = String::from_iter(signatures.iter().map(|(name, value)| format!("{name}: {value}\n")));
        let recipient = Path { address: recipient.as_str().into(), parameters: Vec::new() };
        self.send([Path::default(), recipient], [fields.replace('\n', "\r\n").as_bytes(), message]).map(drop)
    }

    /// The paths are the sender's and the recipient's. Returns the next hop's reply, once it has the message.
    pub(crate) fn send(&self, mut paths: [Path; 2], content: [&[u8]; 2]) -> Result<String, Fault> {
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
        let replies = self.runtime.block_on(async {
            let replies = self
                .next_hop
                .send(&outgoing, &mut Reservation::default(), tokio::time::Instant::now() + self.timeout)
                .await;
            self.next_hop.close_idle(Duration::ZERO);
            replies
        });
        match replies.into_iter().next() {
            Some(Ok(reply)) => Ok(reply),
            Some(Err(NotTaken::Deferred(cause))) => Err(Fault::Failed(cause)),
            Some(Err(refusal)) => Err(Fault::Refused(refusal.to_string())),
            None => Err(Fault::Failed("the next hop has given no reply".into())),
        }
    }
}
