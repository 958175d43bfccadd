//! A resolver that knows no names, so that a test which has no DNS of its own asks no other host.

use std::net::{SocketAddr, UdpSocket};

pub(super) struct EmptyDns {
    pub(super) address: SocketAddr,
}

impl EmptyDns {
    pub(super) fn start() -> Self {
        const RESPONSE: u8 = 0x80;
        const RECURSIVE_NXDOMAIN: u8 = 0x83;
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let address = socket.local_addr().unwrap();
        std::thread::spawn(move || {
            let mut packet = [0; 4096];
            while let Ok((length @ 1.., client)) = socket.recv_from(&mut packet) {
                packet[2] |= RESPONSE;
                packet[3] = RECURSIVE_NXDOMAIN;
                let _ = socket.send_to(&packet[..length], client);
            }
        });
        Self { address }
    }
}

impl Drop for EmptyDns {
    /// An empty packet ends its thread.
    fn drop(&mut self) {
        let _ = UdpSocket::bind("127.0.0.1:0").and_then(|socket| socket.send_to(&[], self.address));
    }
}
