//! Who is at the other end of a connection. Any account on a host can reach its loopback ports, so an address proves little.

use std::net::{IpAddr, SocketAddr};

use nix::unistd::{Uid, User};

/// The accounts that mail servers talk to their filters as, besides root.
const MAIL_SERVERS: [&str; 8] = ["postfix", "Debian-exim", "exim", "smmta", "smmsp", "_smtpd", "opensmtpd", "haraka"];
/// In Linux's tables of sockets. One that its owner has closed is listed as root's.
const ESTABLISHED: &str = "01";

#[derive(Clone, Copy)]
pub(crate) enum Peer {
    /// A Unix socket's mode has let it in, or it has shown a certificate.
    Proven,
    Tcp {
        theirs: SocketAddr,
        ours: SocketAddr,
    },
}

/// As Linux lists it.
fn listed(ip: IpAddr, port: u16) -> String {
    let octets = match ip {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    let words: String = octets.as_chunks().0.iter().map(|word| format!("{:08X}", u32::from_ne_bytes(*word))).collect();
    format!("{words}:{port:04X}")
}

/// None unless their end is on this host.
fn owner(theirs: SocketAddr, ours: SocketAddr) -> Option<Uid> {
    let as_v6 = |ip: IpAddr| if let IpAddr::V4(ip) = ip { ip.to_ipv6_mapped().into() } else { ip };
    let find = |table: &str, spelt: fn(IpAddr) -> IpAddr| {
        let [local, remote] = [theirs, ours].map(|end| listed(spelt(end.ip()), end.port()));
        let table = std::fs::read_to_string(table).ok()?;
        let row = table.lines().find(|row| row.contains(&format!(" {local} {remote} {ESTABLISHED} ")))?;
        row.split_whitespace().nth(7)?.parse().ok().map(Uid::from_raw)
    };
    find("/proc/net/tcp", |ip| ip.to_canonical()).or_else(|| find("/proc/net/tcp6", as_v6))
}

impl Peer {
    pub(crate) fn ip(self) -> Option<IpAddr> {
        if let Self::Tcp { theirs, .. } = self { Some(theirs.ip()) } else { None }
    }

    /// Whether it can be believed about who has signed in. Another host is, since the operator has named it.
    pub(crate) async fn is_mail_server(self) -> bool {
        let Self::Tcp { theirs, ours } = self else { return true };
        let look_up = move || match owner(theirs, ours) {
            Some(uid) if uid.is_root() || uid == Uid::effective() => true,
            Some(uid) => User::from_uid(uid).ok().flatten().is_some_and(|user| MAIL_SERVERS.contains(&&*user.name)),
            None => !theirs.ip().to_canonical().is_loopback() && theirs.ip() != ours.ip(),
        };
        tokio::task::spawn_blocking(look_up).await.unwrap_or(false)
    }
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_local_client_has_an_owner_until_it_closes() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let ours = listener.local_addr().unwrap();
        let client = TcpStream::connect(ours).unwrap();
        let (_server, theirs) = listener.accept().unwrap();
        assert_eq!(owner(theirs, ours), Some(Uid::effective()));
        client.shutdown(std::net::Shutdown::Both).unwrap();
        assert_eq!(owner(theirs, ours), None);
    }
}
