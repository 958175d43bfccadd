//! The servers through which mail systems reach Siftline.

mod http;

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use siftline_bus::Link;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Runtime;

use crate::gate::Gate;

/// The `[doors]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub http: String,
    pub token: String,
}

impl Default for Config {
    fn default() -> Self {
        Self { http: "127.0.0.1:11333".into(), token: String::new() }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        match self.http.is_empty() || self.http.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok()) {
            true => Ok(()),
            false => Err("doors.http must be HOST:PORT, or empty".into()),
        }
    }
}

/// What every door works with.
struct Hall {
    config: Config,
    ingest: crate::Config,
    gate: Arc<Gate>,
}

/// They close when this is dropped.
pub struct Doors {
    _runtime: Runtime,
}

fn listen(name: &str, address: &str, shared: bool) -> std::io::Result<TcpListener> {
    let bind = || {
        let address: SocketAddr = address.to_socket_addrs()?.next().ok_or(std::io::ErrorKind::AddrNotAvailable)?;
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.set_reuseport(shared && address.port() != 0)?;
        socket.bind(address)?;
        socket.listen(1024)
    };
    let listener =
        bind().map_err(|cause| std::io::Error::other(format!("cannot listen on {address} (doors.{name}): {cause}")))?;
    tracing::info!("the {name} door is at {}", listener.local_addr()?);
    Ok(listener)
}

impl Doors {
    /// With `shared`, other processes on this host may listen on the same ports, and the system spreads connections.
    pub fn open(config: &Config, ingest: &crate::Config, link: Link, shared: bool) -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().thread_name("doors").enable_all().build()?;
        let hall =
            Arc::new(Hall { config: config.clone(), ingest: ingest.clone(), gate: Gate::open(link, ingest.timeout)? });
        if !config.http.is_empty() {
            let _entered = runtime.enter();
            runtime.spawn(axum::serve(listen("http", &config.http, shared)?, http::routes(hall)).into_future());
        }
        Ok(Self { _runtime: runtime })
    }
}
