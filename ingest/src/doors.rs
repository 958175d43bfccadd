//! The servers through which mail systems reach Siftline.

mod config;
mod connection;
mod context;
mod envelope;
mod http;
mod listener;
mod milter;
pub(crate) mod pipe;
mod policy;
mod prompt_acks;
mod smtp;
mod spamd;
mod tls;
mod user;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use siftline_bus::{Link, metrics};
use siftline_smtp::tls::Stream;
use tokio::io::AsyncWriteExt;
use tokio::runtime::Runtime;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::config::Config;
use self::config::Door;
use self::connection::{Connection, Ended};
use self::context::DoorContext;
use self::listener::Listener;
pub use self::tls::Tls;
use crate::peer::Peer;
use crate::scanner::Scanner;
use crate::{Setup, slow_lane};
use siftline_connections::{Allowance, ConnectionBudget, Limits};

/// How long the messages in hand have to finish. A sender that is cut off still has its message.
pub const CLOSING_TIME: Duration = Duration::from_secs(20);
/// How long the verdicts on refused mail then have to reach the broker.
const FLUSHING_TIME: Duration = Duration::from_secs(2);
/// An idle connection to the next hop holds one of the mail server's processes.
const MAX_IDLE: Duration = Duration::from_secs(5);
/// The first byte of a client that starts TLS.
const TLS_HANDSHAKE: u8 = 0x16;
/// A client that has taken less than this over its message never has to make way for another.
const GRACE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(100);

/// When this is dropped they finish what they have in hand, and close.
pub struct Doors {
    /// Their own, and the slow lane's.
    runtimes: Option<[Runtime; 2]>,
    context: Arc<DoorContext>,
}

impl Doors {
    /// With `shared`, other processes on this host may listen on the same ports, and the system spreads connections.
    pub fn open(config: &Config, setup: Setup, link: Link, shared: bool) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().thread_name("doors").enable_all().build()?;
        let slow_threads = runtime.metrics().num_workers().div_ceil(2);
        let slow = tokio::runtime::Builder::new_multi_thread()
            .thread_name("slow-lane")
            .worker_threads(slow_threads)
            .build()?;
        let limits = Limits {
            connections: config.max_connections,
            buffered: config.max_buffered,
            message: config.max_message_size,
            grace: GRACE,
        };
        let context = Arc::new(DoorContext {
            slow_lane: slow.handle().clone(),
            config: config.clone(),
            scanner: Scanner::new(setup, link)?,
            budget: ConnectionBudget::new(limits),
            next_hop: config.open_next_hop()?,
            outgoing_next_hop: config.open_outgoing_next_hop()?,
            tls: config.tls.acceptor()?,
            closing: CancellationToken::new(),
            tasks: TaskTracker::new(),
        });
        for (door, name, address) in config.doors().into_iter().filter(|(.., address)| !address.is_empty()) {
            let _entered = runtime.enter();
            if let Some(listener) = Listener::bind(name, address, config, shared)? {
                runtime.spawn(accept(context.clone(), door, listener));
            }
        }
        // An alert on their growth needs them to start from 0.
        metrics::count_undeliverable(0);
        metrics::count_outgoing_spam(0);
        metrics::Answer::Deferred.add(0);
        let own = context.clone();
        runtime.spawn(async move {
            loop {
                tokio::time::sleep(MAX_IDLE / 5).await;
                own.outgoing_next_hop.iter().chain([&own.next_hop]).for_each(|next_hop| next_hop.close_idle(MAX_IDLE));
            }
        });
        Ok(Self { runtimes: Some([runtime, slow]), context })
    }
}

impl Drop for Doors {
    fn drop(&mut self) {
        self.context.closing.cancel();
        self.context.tasks.close();
        if let Some([runtime, slow]) = self.runtimes.take() {
            let _ = runtime.block_on(async { tokio::time::timeout(CLOSING_TIME, self.context.tasks.wait()).await });
            let _ = runtime
                .block_on(async { tokio::time::timeout(FLUSHING_TIME, self.context.scanner.pipeline.flush()).await });
            slow.shutdown_background();
            runtime.shutdown_background();
        }
    }
}

async fn accept(context: Arc<DoorContext>, door: Door, listener: Listener) {
    let routes = http::routes(context.clone());
    while let Some(accepted) = context.closing.run_until_cancelled(listener.accept()).await {
        let Ok((stream, peer)) = accepted.inspect_err(|cause| tracing::warn!("cannot take a connection: {cause}"))
        else {
            tokio::time::sleep(PAUSE).await;
            continue;
        };
        let allowance = match peer.ip().is_none_or(|ip| context.config.networks.contains(ip)) {
            true => context.budget.admit().ok_or("there are too many connections (doors.max_connections)"),
            false => Err("this client is not in doors.networks"),
        };
        match allowance {
            Ok(allowance) => {
                let client =
                    Client { stream, peer, allowance, needs_tls: context.config.tls.is_required_of(peer.ip()) };
                let connection = serve(context.clone(), door, routes.clone(), client);
                context.tasks.spawn(slow_lane::serve(context.slow_lane.clone(), connection));
            }
            Err(cause) => {
                tracing::warn!(client = peer.ip().map(display), "a connection is turned away: {cause}");
                metrics::Answer::Deferred.count();
                tokio::spawn(tokio::time::timeout(PAUSE, turn_away(door, stream, cause)));
            }
        }
    }
}

struct Client {
    stream: Stream,
    peer: Peer,
    allowance: Allowance,
    needs_tls: bool,
}

/// Where the client speaks first, it starts TLS at once or not at all.
async fn await_tls(context: &DoorContext, connection: &mut Connection, is_needed: bool) -> Result<(), Ended> {
    let Some(acceptor) = &context.tls else { return Ok(()) };
    match connection.more().await? {
        [TLS_HANDSHAKE, ..] => connection.start_tls(acceptor).await,
        _ if is_needed => Err(Ended::Cut("this client must use TLS (tls.plain_networks)")),
        _ => Ok(()),
    }
}

async fn serve(context: Arc<DoorContext>, mut door: Door, routes: axum::Router, client: Client) {
    let config = &context.config;
    let idle_timeout = if door == Door::Milter { config.milter_idle_timeout } else { config.idle_timeout };
    let mut connection =
        Connection::new(client.stream, client.peer, client.allowance, context.closing.clone(), idle_timeout);
    // At the other two, one connection serves many senders.
    if !matches!(door, Door::Policy | Door::Http) && !config.max_connection_time.is_zero() {
        connection.deadline = tokio::time::Instant::now().checked_add(config.max_connection_time);
    }
    if !matches!(door, Door::Lmtp | Door::Smtp | Door::Outgoing)
        && let Err(ended) = await_tls(&context, &mut connection, client.needs_tls).await
    {
        return close(door, connection, Err(ended)).await;
    }
    // Rspamd takes both protocols on one port, and Exim speaks the older one to it.
    if door == Door::Http {
        match connection.more().await {
            Ok(start) if spamd::is_request(start) => door = Door::Spamd,
            Ok(_) => {}
            Err(_) => return,
        }
    }
    let ended = match door {
        Door::Http => return http::serve(&context, routes, connection).await,
        Door::Lmtp | Door::Smtp | Door::Outgoing => {
            smtp::serve(&context, &mut connection, door, client.needs_tls).await
        }
        Door::Milter => milter::serve(&context, &mut connection).await,
        Door::Policy => policy::serve(&context, &mut connection).await,
        Door::Spamd => spamd::serve(&context, &mut connection).await,
    };
    close(door, connection, ended).await;
}

async fn close(door: Door, connection: Connection, ended: Result<(), Ended>) {
    let mut stream = connection.into_parts().0.into_inner();
    if let Err(Ended::Cut(cause)) = ended {
        tracing::debug!("a connection is closed: {cause}");
        let _ = tokio::time::timeout(PAUSE, turn_away(door, stream, cause)).await;
    } else {
        // Without TLS's own goodbye, spamc takes an answer to be cut short.
        let _ = tokio::time::timeout(PAUSE, stream.shutdown()).await;
    }
}

/// Every such answer is temporary, so that a mistake in the settings bounces no mail.
async fn turn_away(door: Door, mut stream: Stream, cause: &'static str) -> io::Result<u64> {
    let goodbye = match door {
        Door::Lmtp | Door::Smtp | Door::Outgoing => format!("421 4.3.2 {cause}\r\n"),
        Door::Spamd => spamd::failure(cause),
        Door::Http => format!("HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n\r\n{{\"error\":\"{cause}\"}}"),
        // The mail server takes its default action.
        Door::Milter | Door::Policy => String::new(),
    };
    stream.write_all(goodbye.as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with unread input would reset the connection, and could take the answer with it.
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
}
