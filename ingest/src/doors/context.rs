//! What every door works with.

use std::sync::Arc;

use siftline_records::{Address, Warning};
use siftline_smtp::NextHop;
use siftline_smtp::tls::Acceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::config::{Config, Door};
use crate::scanner::Scanner;
use siftline_connections::ConnectionBudget;

pub(super) struct DoorContext {
    pub(super) config: Config,
    pub(super) scanner: Scanner,
    pub(super) budget: Arc<ConnectionBudget>,
    pub(super) next_hop: NextHop,
    pub(super) outgoing_next_hop: Option<NextHop>,
    /// None if the doors have no certificate.
    pub(super) tls: Option<Acceptor>,
    pub(super) closing: CancellationToken,
    pub(super) tasks: TaskTracker,
    pub(super) slow_lane: tokio::runtime::Handle,
}

impl DoorContext {
    pub(super) fn next_hop_of(&self, door: Door) -> &NextHop {
        self.outgoing_next_hop.as_ref().filter(|_| door == Door::Outgoing).unwrap_or(&self.next_hop)
    }

    /// The address of the user whom a client names with this message.
    pub(super) fn user(&self, name: &str, raw: &[u8]) -> Option<Address> {
        super::user::address(name, self.config.user_domain.parse().ok().as_ref(), self.scanner.checks.domains(), raw)
    }

    /// Whether it is the recipient of a probe that `siftline doctor` gave to the next hop. If so, the doctor is told.
    pub(super) fn is_returning_probe(&self, sender: &[u8], recipient: Option<&Address>) -> bool {
        let warning = recipient.filter(|_| matches!(sender, b"" | b"<>")).and_then(Warning::of_probe);
        warning.inspect(|warning| self.scanner.checks.warn(warning)).is_some()
    }
}
