//! The servers through which mail systems reach Siftline.

mod budget;
mod config;
mod connection;
mod context;
mod envelope;
mod http;
mod listener;
mod milter;
pub(crate) mod pipe;
mod policy;
mod smtp;
mod spamd;
mod user;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use siftline_bus::{Link, metrics};
use siftline_smtp::NextHop;
use tokio::io::AsyncWriteExt;
use tokio::runtime::Runtime;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::budget::{Allowance, ConnectionBudget};
pub use self::config::Config;
use self::config::Door;
use self::connection::{Connection, Ended};
use self::context::DoorContext;
use self::listener::{Listener, Stream};
use crate::Setup;
use crate::scanner::Scanner;

/// How long the messages in hand have to finish. A sender that is cut off still has its message.
pub const CLOSING_TIME: Duration = Duration::from_secs(20);
/// How long the verdicts on refused mail then have to reach the broker.
const FLUSHING_TIME: Duration = Duration::from_secs(2);
/// An idle connection to the next hop holds one of the mail server's processes.
const MAX_IDLE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(100);

/// When this is dropped they finish what they have in hand, and close.
pub struct Doors {
    runtime: Option<Runtime>,
    context: Arc<DoorContext>,
}

impl Doors {
    /// With `shared`, other processes on this host may listen on the same ports, and the system spreads connections.
    pub fn open(config: &Config, setup: Setup, link: Link, shared: bool) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().thread_name("doors").enable_all().build()?;
        let context = Arc::new(DoorContext {
            config: config.clone(),
            scanner: Scanner::new(setup, link)?,
            budget: ConnectionBudget::new(config),
            next_hop: NextHop::new(&config.next_hop()),
            closing: CancellationToken::new(),
            tasks: TaskTracker::new(),
        });
        for (door, name, address) in config.doors().into_iter().filter(|(.., address)| !address.is_empty()) {
            let _entered = runtime.enter();
            if let Some(listener) = Listener::bind(name, address, config, shared)? {
                runtime.spawn(accept(context.clone(), door, listener));
            }
        }
        // An alert on its growth needs it to start from 0.
        metrics::count_undeliverable(0);
        let own = context.clone();
        runtime.spawn(async move {
            loop {
                tokio::time::sleep(MAX_IDLE / 5).await;
                own.next_hop.close_idle(MAX_IDLE);
            }
        });
        Ok(Self { runtime: Some(runtime), context })
    }
}

impl Drop for Doors {
    fn drop(&mut self) {
        self.context.closing.cancel();
        self.context.tasks.close();
        if let Some(runtime) = self.runtime.take() {
            let _ = runtime.block_on(async { tokio::time::timeout(CLOSING_TIME, self.context.tasks.wait()).await });
            let _ = runtime
                .block_on(async { tokio::time::timeout(FLUSHING_TIME, self.context.scanner.pipeline.flush()).await });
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
        let allowance = match peer.is_none_or(|ip| context.config.networks.contains(ip)) {
            true => context.budget.admit().ok_or("there are too many connections (doors.max_connections)"),
            false => Err("this client is not in doors.networks"),
        };
        match allowance {
            Ok(allowance) => drop(context.tasks.spawn(serve(context.clone(), door, routes.clone(), stream, allowance))),
            Err(cause) => {
                tracing::warn!(client = peer.map(display), "a connection is turned away: {cause}");
                tokio::spawn(tokio::time::timeout(PAUSE, turn_away(door, stream, cause)));
            }
        }
    }
}

async fn serve(context: Arc<DoorContext>, mut door: Door, routes: axum::Router, stream: Stream, allowance: Allowance) {
    let config = &context.config;
    let idle_timeout = if door == Door::Milter { config.milter_idle_timeout } else { config.idle_timeout };
    let mut connection = Connection::new(stream, allowance, context.closing.clone(), idle_timeout);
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
        Door::Lmtp | Door::Smtp => smtp::serve(&context, &mut connection, door == Door::Lmtp).await,
        Door::Milter => milter::serve(&context, &mut connection).await,
        Door::Policy => policy::serve(&context, &mut connection).await,
        Door::Spamd => spamd::serve(&context, &mut connection).await,
    };
    if let Err(Ended::Cut(cause)) = ended {
        tracing::debug!("a connection is closed: {cause}");
        let _ = tokio::time::timeout(PAUSE, turn_away(door, connection.into_parts().0.into_inner(), cause)).await;
    }
}

/// Every such answer is temporary, so that a mistake in the settings bounces no mail.
async fn turn_away(door: Door, mut stream: Stream, cause: &'static str) -> io::Result<u64> {
    let goodbye = match door {
        Door::Lmtp | Door::Smtp => format!("421 4.3.2 {cause}\r\n"),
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
