//! An SMTP client for the one server that filtered mail goes to, with a pool of connections.

mod connection;

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use parking_lot::Mutex;
use siftline_neighbours::{Kind, Neighbour};
use tokio::time::Instant;

use self::connection::Connection;
use crate::Transaction;
use crate::syntax::Path;
use crate::tls::Connector;

/// How long a client's RCPT waits for the next hop's opinion.
const RCPT_TIMEOUT: Duration = Duration::from_secs(5);

/// How long it has to greet, when it is in doubt.
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Outgoing<'a> {
    pub transaction: &'a Transaction,
    pub recipients: &'a [&'a Path],
    /// The header, and the rest.
    pub content: [&'a [u8]; 2],
    /// Whether it goes to the recipients that are accepted even if others are put off.
    pub separately: bool,
}

/// Why the next hop has not taken a copy.
#[derive(Debug, Clone, PartialEq)]
pub enum NotTaken {
    /// A later try may work.
    Deferred(String),
    /// With its 5xx reply.
    Refused(String),
}

impl fmt::Display for NotTaken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Deferred(cause) => f.write_str(cause),
            Self::Refused(reply) => write!(f, "the next hop has refused it: {reply}"),
        }
    }
}

/// A transaction at the next hop that keeps step with a client's, so that a refusal can be passed on at RCPT.
#[derive(Default)]
pub struct Reservation {
    /// With the recipients that it has accepted.
    open: Option<(Connection, Vec<Path>)>,
    has_failed: bool,
}

pub struct NextHop {
    address: String,
    tls: Option<Connector>,
    neighbour: Arc<Neighbour>,
    /// With when each was last used. The newest is last.
    idle: Mutex<Vec<(Connection, Instant)>>,
}

/// Whether a reply to RCPT says that there is no such mailbox. Any other refusal may come from a mistake in the next hop's
/// settings, which must bounce no mail.
fn refuses_recipient(reply: &str) -> bool {
    let lower = reply.to_ascii_lowercase();
    let status = lower.split(' ').nth(1).filter(|word| word.starts_with("5."));
    let says_unknown =
        ["user unknown", "unknown user", "no such", "not exist"].iter().any(|words| lower.contains(words));
    match status {
        _ if !reply.starts_with('5') => false,
        Some("5.1.1" | "5.1.3" | "5.1.6" | "5.1.10" | "5.2.1") => true,
        _ => says_unknown && !lower.contains("sender"),
    }
}

/// Whether a 5xx reply to MAIL or RCPT is about this message or this mailbox. Any other, such as a denial of relaying, is
/// about the next hop's settings: it would meet all mail, and passes when they are mended.
fn is_about_the_mail(reply: &str) -> bool {
    let status = reply.split(' ').nth(1).unwrap_or_default();
    refuses_recipient(reply)
        || ["501", "552"].iter().any(|code| reply.starts_with(code))
        || ["5.1.7", "5.2.", "5.3.4", "5.6."].iter().any(|start| status.starts_with(start))
}

/// The last reply that bears on one recipient.
#[derive(Clone)]
enum Reply {
    Taken(String),
    PutOff(String),
    Refused(String),
}

impl Reply {
    fn to_content(text: String) -> Self {
        match text.as_bytes() {
            [b'2', ..] => Self::Taken(text),
            [b'5', ..] => Self::Refused(text),
            _ => Self::PutOff(text),
        }
    }

    fn to_envelope(text: String) -> Self {
        if text.starts_with('5') && !is_about_the_mail(&text) { Self::PutOff(text) } else { Self::to_content(text) }
    }

    /// None unless it says that the next hop is in trouble. 4.2 is about one mailbox, such as one that is full.
    fn trouble(&self) -> Option<&str> {
        match self {
            Self::PutOff(text) if text.get(4..8) != Some("4.2.") => Some(text),
            _ => None,
        }
    }
}

impl NextHop {
    pub fn new(address: &str, tls: Option<Connector>) -> Self {
        let neighbour = Neighbour::named(Kind::NextHop, format!("the next hop at {address}"));
        Self { address: address.into(), tls, neighbour, idle: Mutex::default() }
    }

    /// Closes the connections that have rested for at least so long.
    pub fn close_idle(&self, rested: Duration) {
        self.idle.lock().extract_if(.., |(_, used)| used.elapsed() >= rested).for_each(|(idle, _)| idle.quit());
    }

    /// Its greeting, and the extensions that it offers.
    pub async fn introduce(&self) -> io::Result<(String, Vec<String>)> {
        let connection = Connection::open(&self.address, self.tls.as_ref()).await?;
        let introduction = (connection.greeting.clone(), connection.offers.clone());
        connection.quit();
        Ok(introduction)
    }

    /// Its reply to this recipient, of a message that is never sent.
    pub async fn try_recipient(&self, path: &Path) -> io::Result<String> {
        let (connection, replies) = self.begin(&Transaction::default(), &[path]).await?;
        connection.quit();
        Ok(replies.iter().find(|reply| !reply.starts_with('2')).unwrap_or(&replies[0]).clone())
    }

    /// Sends MAIL, and a RCPT for each recipient. The replies are to MAIL and then to each of those.
    async fn begin(&self, transaction: &Transaction, recipients: &[&Path]) -> io::Result<(Connection, Vec<String>)> {
        let pooled = self.idle.lock().pop();
        // The server may have closed it. No content has gone yet, so trying again cannot deliver twice.
        if let Some((mut connection, _)) = pooled
            && let Ok(replies) = connection.begin(transaction, recipients).await
        {
            return Ok((connection, replies));
        }
        let mut connection = Connection::open(&self.address, self.tls.as_ref()).await?;
        let replies = connection.begin(transaction, recipients).await?;
        Ok((connection, replies))
    }

    /// The next hop's reply, if it refuses this recipient for good. Any other trouble is left for the delivery to find.
    pub async fn refusal(
        &self,
        reservation: &mut Reservation,
        transaction: &Transaction,
        path: &Path,
    ) -> Option<String> {
        if reservation.has_failed || self.neighbour.is_down() {
            return None;
        }
        let open = reservation.open.take();
        let ask = async {
            let Some((mut connection, accepted)) = open else {
                let (connection, mut replies) = self.begin(transaction, &[path]).await.ok()?;
                let reply = replies.pop().filter(|_| replies[0].starts_with('2'))?;
                return Some((connection, Vec::new(), reply));
            };
            let reply = connection.add_recipient(path).await.ok()?;
            Some((connection, accepted, reply))
        };
        let answer = tokio::time::timeout(RCPT_TIMEOUT, ask).await.ok().flatten();
        reservation.has_failed = answer.is_none();
        let (connection, mut accepted, reply) = answer?;
        accepted.extend(reply.starts_with('2').then(|| path.clone()));
        reservation.open = Some((connection, accepted));
        Some(reply).filter(|reply| refuses_recipient(reply))
    }

    /// Ends a reservation that no delivery has used.
    pub async fn cancel(&self, reservation: &mut Reservation) {
        if let Some((connection, _)) = std::mem::take(reservation).open {
            self.reset(connection).await;
        }
    }

    async fn reset(&self, mut connection: Connection) {
        let reply = tokio::time::timeout(RCPT_TIMEOUT, connection.ask(b"RSET\r\n")).await;
        if reply.is_ok_and(|reply| reply.is_ok_and(|reply| reply.starts_with('2'))) {
            self.idle.lock().push((connection, Instant::now()));
        }
    }

    /// For each recipient: what the next hop said as it took the message, or why it has not.
    pub async fn send(
        &self,
        outgoing: &Outgoing<'_>,
        reservation: &mut Reservation,
        deadline: Instant,
    ) -> Vec<Result<String, NotTaken>> {
        let late = |_| Err(io::Error::other("it did not answer in time (doors.next_hop_timeout)"));
        let mut replies = None;
        let question = async {
            let attempt = tokio::time::timeout_at(deadline, self.attempt(outgoing, reservation)).await;
            let replies = replies.insert(attempt.unwrap_or_else(late).map_err(|cause| cause.to_string())?);
            match replies.iter().map(Reply::trouble).collect::<Option<Vec<_>>>().as_deref() {
                // The rest of the reply can name the recipient.
                Some([first, ..]) => Err(format!("it puts mail off ({first:.9})")),
                _ => Ok(()),
            }
        };
        let probe = async {
            let greeting = tokio::time::timeout(PROBE_TIMEOUT, self.introduce()).await;
            greeting.map_err(|_| "it did not answer in time")?.map(drop).map_err(|cause| cause.to_string())
        };
        let asked = self.neighbour.ask(question, Box::pin(probe)).await;
        let deferred = |cause: &dyn fmt::Display| {
            NotTaken::Deferred(format!("the next hop at {} has not taken it: {cause}", self.address))
        };
        let outcome = |reply| match reply {
            Reply::Taken(text) => Ok(text),
            Reply::Refused(text) => Err(NotTaken::Refused(text)),
            Reply::PutOff(text) => Err(deferred(&text)),
        };
        match asked.err().filter(|_| replies.is_none()) {
            Some(cause) => vec![Err(deferred(&cause)); outgoing.recipients.len()],
            None => replies.into_iter().flatten().map(outcome).collect(),
        }
    }

    async fn attempt(&self, outgoing: &Outgoing<'_>, reservation: &mut Reservation) -> io::Result<Vec<Reply>> {
        let count = outgoing.recipients.len();
        let is_reserved = |(_, accepted): &mut (_, Vec<Path>)| accepted.iter().eq(outgoing.recipients.iter().copied());
        if let Some((mut connection, _)) = reservation.open.take_if(is_reserved)
            && connection.ask(b"DATA\r\n").await.is_ok_and(|reply| reply.starts_with("354"))
        {
            return Ok(vec![self.finish(connection, outgoing).await?; count]);
        }
        self.cancel(reservation).await;

        let (mut connection, replies) = self.begin(outgoing.transaction, outgoing.recipients).await?;
        let mut replies = Vec::from_iter(replies.into_iter().map(Reply::to_envelope));
        let is_taken = |reply: &Reply| matches!(reply, Reply::Taken(_));
        let to_sender = replies.remove(0);
        if !is_taken(&to_sender) {
            return Ok(vec![to_sender; count]);
        }
        let deferral = replies.iter().find(|reply| matches!(reply, Reply::PutOff(_))).filter(|_| !outgoing.separately);
        let last = if deferral.is_some() || !replies.iter().any(is_taken) {
            self.reset(connection).await;
            let Some(deferral) = deferral else { return Ok(replies) };
            deferral.clone()
        } else {
            match connection.ask(b"DATA\r\n").await? {
                reply if reply.starts_with("354") => self.finish(connection, outgoing).await?,
                reply if reply.starts_with('2') => {
                    return Err(io::Error::other(format!("it answered DATA with {reply}")));
                }
                refusal => Reply::to_envelope(refusal),
            }
        };
        Ok(replies.into_iter().map(|own| if is_taken(&own) { last.clone() } else { own }).collect())
    }

    async fn finish(&self, mut connection: Connection, outgoing: &Outgoing<'_>) -> io::Result<Reply> {
        let reply = connection.send_content(outgoing.content).await?;
        self.idle.lock().push((connection, Instant::now()));
        Ok(Reply::to_content(reply))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_missing_mailbox_is_passed_on() {
        assert!(
            ["550 5.1.1 <a@b>: gone", "550 No such user here", "554 5.7.1 User unknown"]
                .into_iter()
                .all(refuses_recipient)
        );
        let others = [
            "554 5.7.1 <a@b>: Recipient address rejected: Access denied",
            "553 5.1.8 Sender address rejected: Domain does not exist",
            "552 too many recipients",
            "450 4.1.1 User unknown",
        ];
        assert!(!others.into_iter().any(refuses_recipient));
    }

    #[test]
    fn a_refusal_that_would_meet_all_mail_is_a_deferral() {
        let is_put_off = |reply: &str| matches!(Reply::to_envelope(reply.into()), Reply::PutOff(_));
        let of_settings = [
            "554 5.7.1 <a@b>: Relay access denied",
            "550 relay not permitted",
            "530 5.7.0 Must issue a STARTTLS command",
        ];
        assert!(of_settings.into_iter().all(is_put_off));
        assert!(!["552 5.3.4 too large", "550 5.1.1 gone", "553 5.6.7 no UTF-8", "250 OK"].into_iter().any(is_put_off));
    }
}
