//! The servers through which mail systems reach Siftline.

mod api;
mod config;
mod content_filter;
mod http;
mod milter;
mod policy;
mod room;
mod rspamd;
mod smtp;
mod spamd;
mod wire;

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use siftline_bus::Link;
use siftline_smtp::NextHop;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Runtime;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::config::Config;
use self::room::{Room, Seat};
use self::wire::Wire;
use crate::Setup;
use crate::desk::Desk;

/// How long the messages in hand have to finish. A sender that is cut off still has its message.
pub const CLOSING_TIME: Duration = Duration::from_secs(20);
/// How long the verdicts on refused mail then have to reach the broker.
const FLUSHING_TIME: Duration = Duration::from_secs(2);
/// An idle connection to the next hop holds one of the mail server's processes.
const MAX_IDLE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
enum Door {
    Lmtp,
    Smtp,
    Milter,
    Spamd,
    Http,
    Policy,
}

/// What every door works with.
struct Hall {
    config: Config,
    desk: Desk,
    room: Arc<Room>,
    next_hop: NextHop,
    closing: CancellationToken,
    tasks: TaskTracker,
}

/// When this is dropped they finish what they have in hand, and close.
pub struct Doors {
    runtime: Option<Runtime>,
    hall: Arc<Hall>,
}

fn listen(name: &str, address: &str, shared: bool) -> io::Result<TcpListener> {
    let bind = || {
        let address: SocketAddr = address.to_socket_addrs()?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.set_reuseport(shared && address.port() != 0)?;
        socket.bind(address)?;
        socket.listen(1024)
    };
    let listener =
        bind().map_err(|cause| io::Error::other(format!("cannot listen on {address} (doors.{name}): {cause}")))?;
    tracing::info!("the {name} door is at {}", listener.local_addr()?);
    Ok(listener)
}

impl Doors {
    /// With `shared`, other processes on this host may listen on the same ports, and the system spreads connections.
    pub fn open(config: &Config, setup: Setup, link: Link, shared: bool) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().thread_name("doors").enable_all().build()?;
        let hall = Arc::new(Hall {
            config: config.clone(),
            desk: Desk::new(setup, link)?,
            room: Room::new(config),
            next_hop: NextHop::new(&config.next_hop),
            closing: CancellationToken::new(),
            tasks: TaskTracker::new(),
        });
        for (door, name, address) in config.doors().into_iter().filter(|(.., address)| !address.is_empty()) {
            let _entered = runtime.enter();
            runtime.spawn(accept(hall.clone(), door, listen(name, address, shared)?));
        }
        let own = hall.clone();
        runtime.spawn(async move {
            loop {
                tokio::time::sleep(MAX_IDLE / 5).await;
                own.next_hop.close_idle(MAX_IDLE);
            }
        });
        Ok(Self { runtime: Some(runtime), hall })
    }
}

impl Drop for Doors {
    fn drop(&mut self) {
        self.hall.closing.cancel();
        self.hall.tasks.close();
        if let Some(runtime) = self.runtime.take() {
            let _ = runtime.block_on(async { tokio::time::timeout(CLOSING_TIME, self.hall.tasks.wait()).await });
            let _ = runtime.block_on(async { tokio::time::timeout(FLUSHING_TIME, self.hall.desk.gate.flush()).await });
            runtime.shutdown_background();
        }
    }
}

async fn accept(hall: Arc<Hall>, door: Door, listener: TcpListener) {
    let routes = http::routes(hall.clone());
    while let Some(accepted) = hall.closing.run_until_cancelled(listener.accept()).await {
        let Ok((stream, peer)) = accepted.inspect_err(|cause| tracing::warn!("cannot take a connection: {cause}"))
        else {
            tokio::time::sleep(PAUSE).await;
            continue;
        };
        let seat = match hall.config.networks.contains(peer.ip()) {
            true => hall.room.seat().ok_or("there are too many connections (doors.max_connections)"),
            false => Err("this client is not in doors.networks"),
        };
        let _ = stream.set_nodelay(true);
        match seat {
            Ok(seat) => drop(hall.tasks.spawn(serve(hall.clone(), door, routes.clone(), stream, seat))),
            Err(cause) => {
                tracing::warn!(client = %peer.ip(), "a connection is turned away: {cause}");
                tokio::spawn(tokio::time::timeout(PAUSE, turn_away(door, stream, cause)));
            }
        }
    }
}

async fn serve(hall: Arc<Hall>, door: Door, routes: axum::Router, stream: TcpStream, seat: Seat) {
    if door == Door::Http {
        return http::serve(&hall, routes, stream, seat).await;
    }
    let mut wire = Wire::new(stream, seat, &hall);
    let ended = match door {
        Door::Lmtp | Door::Smtp => smtp::serve(&hall, &mut wire, door == Door::Lmtp).await,
        Door::Milter => milter::serve(&hall, &mut wire).await,
        Door::Policy => policy::serve(&hall, &mut wire).await,
        _ => spamd::serve(&hall, &mut wire).await,
    };
    if let Err(wire::Ended::Cut(cause)) = ended {
        tracing::debug!("a connection is closed: {cause}");
        let _ = tokio::time::timeout(PAUSE, turn_away(door, wire.into_stream(), cause)).await;
    }
}

/// Every such answer is temporary, so that a mistake in the settings bounces no mail.
async fn turn_away(door: Door, mut stream: TcpStream, cause: &'static str) -> io::Result<u64> {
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
