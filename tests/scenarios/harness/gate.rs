//! A proxy before a real clamd, which keeps scans waiting until a test lets them through.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use super::Clamd;

#[derive(Default)]
struct State {
    /// Scans with this text in them wait.
    stops: Option<&'static str>,
    waiting: usize,
    /// What it adds to every scan.
    delay: Duration,
}

pub(crate) struct Gate {
    pub(crate) address: String,
    shared: Arc<(Mutex<State>, Condvar)>,
}

/// A whole command, with the stream that follows `INSTREAM`.
fn command(client: &mut TcpStream) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut more = |bytes: &mut Vec<u8>, count: usize| {
        bytes.resize(bytes.len() + count, 0);
        let start = bytes.len() - count;
        client.read_exact(&mut bytes[start..])
    };
    while !bytes.ends_with(b"\0") {
        more(&mut bytes, 1)?;
    }
    let mut has_more = bytes == b"zINSTREAM\0";
    while has_more {
        more(&mut bytes, 4)?;
        let length = u32::from_be_bytes(*bytes.last_chunk().unwrap()) as usize;
        more(&mut bytes, length)?;
        has_more = length > 0;
    }
    Ok(bytes)
}

impl Gate {
    pub(crate) fn before(clamd: &Clamd) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let gate = Self { address: listener.local_addr().unwrap().to_string(), shared: Arc::default() };
        let (shared, clamd) = (gate.shared.clone(), clamd.tcp.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (shared, clamd) = (shared.clone(), clamd.clone());
                std::thread::spawn(move || Self::pass(client, &clamd, &shared));
            }
        });
        gate
    }

    fn pass(mut client: TcpStream, clamd: &str, (state, opened): &(Mutex<State>, Condvar)) -> std::io::Result<u64> {
        let command = command(&mut client)?;
        let text = String::from_utf8_lossy(&command);
        let delay = state.lock().unwrap().delay;
        std::thread::sleep(if command.starts_with(b"zINSTREAM") { delay } else { Duration::ZERO });
        let mut state = state.lock().unwrap();
        state.waiting += 1;
        opened.wait_while(state, |state| state.stops.is_some_and(|words| text.contains(words))).unwrap().waiting -= 1;
        let mut server = TcpStream::connect(clamd)?;
        server.write_all(&command)?;
        std::io::copy(&mut server, &mut client)
    }

    /// None lets all through.
    pub(crate) fn stop(&self, words: Option<&'static str>) {
        self.shared.0.lock().unwrap().stops = words;
        self.shared.1.notify_all();
    }

    pub(crate) fn slow_down(&self, delay: Duration) {
        self.shared.0.lock().unwrap().delay = delay;
    }

    pub(crate) fn waiting(&self) -> usize {
        self.shared.0.lock().unwrap().waiting
    }
}
