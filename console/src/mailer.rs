//! Sends released mail, sign-in links and digests to the next hop.

use std::time::Duration;

use parking_lot::Mutex;
use siftline_smtp::{NextHop, NotTaken, Outgoing, Path, Reservation, Transaction};
use tokio::runtime::{Handle, Runtime};

use crate::Fault;

const CLOSING_TIME: Duration = Duration::from_secs(3);

/// The way out for mail, and the runtime that the console's waiting is done on.
pub struct Mailer {
    next_hop: NextHop,
    timeout: Duration,
    pub(crate) runtime: Handle,
    owner: Mutex<Option<Runtime>>,
}

impl Mailer {
    pub fn new(next_hop: NextHop, timeout: Duration) -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .max_blocking_threads(32)
            .thread_name("console")
            .enable_all()
            .build()?;
        Ok(Self { next_hop, timeout, runtime: runtime.handle().clone(), owner: Some(runtime).into() })
    }

    /// Ends the runtime's tasks, which may own this.
    pub(crate) fn close(&self) {
        let runtime = self.owner.lock().take();
        runtime.into_iter().for_each(|runtime| runtime.shutdown_timeout(CLOSING_TIME));
    }

    /// The paths are as they are to be spelt, without angle brackets. Returns the next hop's reply, once it has the message.
    pub(crate) fn send(&self, sender: &[u8], recipient: &[u8], content: [&[u8]; 2]) -> Result<String, Fault> {
        let wide = [
            ("BODY=8BITMIME", !content.iter().all(|part| part.is_ascii())),
            ("SMTPUTF8", !(sender.is_ascii() && recipient.is_ascii())),
        ];
        let parameters =
            wide.into_iter().filter(|(_, needed)| *needed).map(|(parameter, _)| parameter.into()).collect();
        // A line end in a path would start another command.
        let path = |address: &[u8]| Path {
            address: address.iter().copied().filter(|byte| !byte.is_ascii_control()).collect(),
            parameters: Vec::new(),
        };
        let transaction = Transaction { sender: Some(Path { parameters, ..path(sender) }), ..Transaction::default() };
        let outgoing =
            Outgoing { transaction: &transaction, recipients: &[&path(recipient)], content, separately: false };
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
