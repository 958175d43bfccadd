//! Makes the real broker refuse some topic settings, as a managed service does, by spoiling them on their way to it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use super::{brokers, port};

/// CreateTopics and AlterConfigs, as a request starts.
const SETTING_REQUESTS: [[u8; 2]; 2] = [[0, 19], [0, 33]];

pub(crate) struct RefusingService {
    pub(crate) address: String,
    refused: Arc<Mutex<Vec<&'static str>>>,
}

fn replace(frame: &mut [u8], old: &[u8], new: &[u8]) {
    while let Some(at) = frame.windows(old.len()).position(|window| window == old) {
        frame[at..at + old.len()].copy_from_slice(new);
    }
}

/// Until either side closes.
fn relay(mut from: TcpStream, mut to: TcpStream, change: impl Fn(&mut [u8]) + Send + 'static) {
    std::thread::spawn(move || {
        let mut pass_one = || {
            let mut length = [0; 4];
            from.read_exact(&mut length)?;
            let mut frame = vec![0; u32::from_be_bytes(length) as usize];
            from.read_exact(&mut frame)?;
            change(&mut frame);
            to.write_all(&[&length[..], &frame].concat())
        };
        while pass_one().is_ok() {}
        let _ = to.shutdown(Shutdown::Both);
    });
}

/// As a broker's answers name it.
fn advertised(address: &str) -> Vec<u8> {
    [&b"127.0.0.1"[..], &port(address).parse::<u32>().unwrap().to_be_bytes()].concat()
}

impl RefusingService {
    pub(crate) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let service = Self { address: listener.local_addr().unwrap().to_string(), refused: Arc::default() };
        let names = [brokers(), &service.address].map(advertised);
        let refused = service.refused.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let broker = TcpStream::connect(brokers()).unwrap();
                let refused = refused.clone();
                let spoil = move |request: &mut [u8]| {
                    if SETTING_REQUESTS.iter().any(|kind| request.starts_with(kind)) {
                        for value in refused.lock().unwrap().iter() {
                            replace(request, value.as_bytes(), &vec![b'?'; value.len()]);
                        }
                    }
                };
                relay(client.try_clone().unwrap(), broker.try_clone().unwrap(), spoil);
                let [real, own] = names.clone();
                relay(broker, client, move |answer| replace(answer, &real, &own));
            }
        });
        service
    }

    /// From now on, just these values.
    pub(crate) fn refuse(&self, values: &[&'static str]) {
        *self.refused.lock().unwrap() = values.into();
    }
}
