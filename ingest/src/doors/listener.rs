//! Listens on a TCP port or a Unix socket.

use std::fs::{self, Permissions};
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;

use siftline_records::Endpoint;
use siftline_smtp::tls::Stream;
use tokio::net::{TcpListener, TcpSocket, UnixListener, UnixSocket};

use super::config::Config;
use super::prompt_acks::PromptAcks;
use crate::peer::Peer;

const BACKLOG: u32 = 1024;

pub(super) enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener),
}

fn bind_tcp(address: &str, shared: bool) -> io::Result<TcpListener> {
    let address: SocketAddr = address.to_socket_addrs()?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    socket.set_reuseport(shared && address.port() != 0)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// A socket that nothing listens on was left by an earlier run. Any other file is not ours to remove.
fn bind_unix(path: &Path, mode: u32, group: Option<u32>) -> io::Result<UnixListener> {
    if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket()) {
        match std::os::unix::net::UnixStream::connect(path) {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path)?,
            _ => return Err(io::ErrorKind::AddrInUse.into()),
        }
    } else if path.exists() {
        return Err(io::Error::other("a file that is not a socket has that name"));
    }
    let socket = UnixSocket::new_stream()?;
    socket.bind(path)?;
    // Nobody can connect until it listens.
    if let Some(group) = group {
        std::os::unix::fs::chown(path, None, Some(group)).map_err(|cause| {
            io::Error::other(format!("Siftline's user must be a member of doors.socket_group: {cause}"))
        })?;
    }
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    socket.listen(BACKLOG)
}

impl Listener {
    /// With `shared`, other processes may listen on the same port. A Unix socket cannot be shared, so it is left to the
    /// first of them, and the others get None.
    pub(super) fn bind(name: &str, address: &str, config: &Config, shared: bool) -> io::Result<Option<Self>> {
        let failed = |cause: io::Error| io::Error::other(format!("cannot listen on {address} (doors.{name}): {cause}"));
        let endpoint = address.parse().map_err(io::Error::other).map_err(failed)?;
        let (mode, group) = config.socket_access(name).map_err(io::Error::other).map_err(failed)?;
        let (listener, bound) = match &endpoint {
            Endpoint::Tcp(..) => {
                let listener = bind_tcp(&endpoint.to_string(), shared).map_err(failed)?;
                let bound = listener.local_addr()?.to_string();
                (Self::Tcp(listener), bound)
            }
            Endpoint::Unix(path) => match bind_unix(path, mode, group) {
                Err(error) if shared && error.kind() == io::ErrorKind::AddrInUse => {
                    tracing::warn!("another process serves {endpoint} (doors.{name}), so this worker does not");
                    return Ok(None);
                }
                listener => (Self::Unix(listener.map_err(failed)?), endpoint.to_string()),
            },
        };
        tracing::info!("the {name} door is at {bound}");
        Ok(Some(listener))
    }

    pub(super) async fn accept(&self) -> io::Result<(Stream, Peer)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, theirs) = listener.accept().await?;
                let _ = stream.set_nodelay(true);
                let ours = stream.local_addr()?;
                Ok((Box::new(PromptAcks::new(stream)), Peer::Tcp { theirs, ours }))
            }
            Self::Unix(listener) => Ok((Box::new(listener.accept().await?.0), Peer::Proven)),
        }
    }
}
