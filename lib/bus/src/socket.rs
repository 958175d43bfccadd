//! A Unix socket in the data folder, through which commands reach the process that serves it.
//!
//! Each [`Frame`] is sent as its length (4 bytes, little-endian) and its bytes.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use crossbeam_channel::Receiver;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, Record, Topic};

use crate::link::{ReplyRouter, ReplyTo, Transport};
use crate::stop::{TICK, spawn};
use crate::store::create_private_folder;
use crate::{Error, Link, Outlet, Pending, RequestId, Stop};

const NAME: &str = "siftline.sock";
const MAX_FRAME_BYTES: u64 = 1 << 30;

#[derive(Serialize, Deserialize)]
enum Frame {
    Ask(Topic, Record),
    Flush,
    Reply(RequestId, Bytes),
    Flushed,
    Failed(String),
    /// It is answered as `Flush` is.
    Keep(Topic, Vec<Record>),
    /// So are these.
    Checkpoint(u64),
    Purge,
    Tell(Vec<(Topic, Record)>),
    /// It is answered with `Failing`.
    WhoIsFailing,
    Failing(Vec<String>),
}

impl Binary for Frame {
    const KIND: &'static str = "a socket";
}

fn write(stream: &Mutex<UnixStream>, frame: &Frame) -> io::Result<()> {
    let bytes = frame.encode();
    let mut stream = stream.lock();
    stream.write_all(&(bytes.len() as u32).to_le_bytes())?;
    stream.write_all(&bytes)
}

fn read(stream: &mut impl Read) -> Result<Frame, Error> {
    let mut length = [0; 4];
    let mut bytes = Vec::new();
    stream.read_exact(&mut length).map_err(lost)?;
    stream.take(MAX_FRAME_BYTES.min(u32::from_le_bytes(length).into())).read_to_end(&mut bytes).map_err(lost)?;
    Ok(Frame::decode(&bytes)?)
}

fn lost(cause: io::Error) -> Error {
    Error::Stage(format!("lost the Siftline process that serves this data folder: {cause}"))
}

/// A socket's address is at most 107 bytes, so one in a deep folder is reached through the folder's descriptor.
fn at_address<T>(data: &Path, with: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    match with(&data.join(NAME)) {
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
            let folder = File::open(data)?;
            with(Path::new(&format!("/proc/self/fd/{}/{NAME}", folder.as_raw_fd())))
        }
        result => result,
    }
}

/// Connects to whichever process serves `data`, if one does.
pub fn connect(data: &Path) -> Result<Option<Link>, Error> {
    use io::ErrorKind::{ConnectionRefused, NotADirectory, NotFound};
    let stream = match at_address(data, |address| UnixStream::connect(address)) {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory | ConnectionRefused) => return Ok(None),
        stream => stream.map_err(Error::io("connect to", &data.join(NAME)))?,
    };
    let mut input = BufReader::new(stream.try_clone().map_err(lost)?);
    let (flushed, flushes) = crossbeam_channel::unbounded();
    let reply_router = Arc::new(ReplyRouter::default());
    let client = Client { stream: Mutex::new(stream), flushes: flushes.into(), reply_router: reply_router.clone() };
    let link = Outlet { transport: Arc::new(client), reply_router: reply_router.clone(), reply_partition: 0 }.link();
    spawn("socket", move || {
        loop {
            match read(&mut input) {
                Ok(Frame::Reply(request_id, value)) => reply_router.deliver_to_all(request_id, &value),
                Ok(Frame::Flushed) => drop(flushed.send(Vec::new())),
                Ok(Frame::Failing(lines)) => drop(flushed.send(lines)),
                Ok(Frame::Failed(cause)) => return reply_router.fail(Error::Stage(cause)),
                Ok(
                    Frame::Ask(..)
                    | Frame::Flush
                    | Frame::Keep(..)
                    | Frame::Checkpoint(_)
                    | Frame::Purge
                    | Frame::Tell(_)
                    | Frame::WhoIsFailing,
                ) => {}
                Err(error) => return reply_router.fail(error),
            }
        }
    })?;
    Ok(Some(link))
}

struct Client {
    stream: Mutex<UnixStream>,
    /// The end of each call, with any lines that answer it. One caller at a time has it, so that the end is their own.
    flushes: Mutex<Receiver<Vec<String>>>,
    reply_router: Arc<ReplyRouter>,
}

impl Transport for Client {
    fn send(&self, topic: Topic, record: Record) -> Result<(), Error> {
        write(&self.stream, &Frame::Ask(topic, record)).map_err(lost)
    }

    fn tell(&self, records: Vec<(Topic, Record)>) -> Result<Pending, Error> {
        self.call(&Frame::Tell(records)).map(|()| Pending::default())
    }

    fn flush(&self) -> Result<(), Error> {
        self.call(&Frame::Flush)
    }

    fn keep(&self, topic: Topic, records: Vec<Record>) -> Result<(), Error> {
        self.call(&Frame::Keep(topic, records))
    }

    fn purge(&self) -> Result<(), Error> {
        self.call(&Frame::Purge)
    }

    fn checkpoint(&self, number: u64) -> Result<(), Error> {
        self.call(&Frame::Checkpoint(number))
    }

    fn failing_neighbours(&self) -> Result<Vec<String>, Error> {
        self.inquire(&Frame::WhoIsFailing)
    }
}

impl Client {
    fn call(&self, frame: &Frame) -> Result<(), Error> {
        self.inquire(frame).map(drop)
    }

    fn inquire(&self, frame: &Frame) -> Result<Vec<String>, Error> {
        let flushes = self.flushes.lock();
        write(&self.stream, frame).map_err(lost)?;
        flushes.recv().map_err(|_| self.reply_router.cause())
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.stream.lock().shutdown(Shutdown::Both);
    }
}

/// The serving end. It removes the socket when dropped.
pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

impl Server {
    pub fn refuse_if_served(data: &Path) -> Result<(), Error> {
        match connect(data)? {
            Some(_) => Err(Error::Setting(format!(
                "another process already serves {}: give this one its own --data",
                data.display()
            ))),
            None => Ok(()),
        }
    }

    pub fn bind(data: &Path) -> Result<Self, Error> {
        Self::refuse_if_served(data)?;
        create_private_folder(data)?;
        let path = data.join(NAME);
        let _ = std::fs::remove_file(&path);
        let listener =
            at_address(data, |address| UnixListener::bind(address)).map_err(Error::io("listen on", &path))?;
        listener.set_nonblocking(true).map_err(Error::io("listen on", &path))?;
        Ok(Self { listener, path })
    }

    /// Serves until asked to stop, or until the pipeline behind `outlet` fails.
    pub fn serve(self, outlet: &Outlet, stop: &Stop) -> Result<(), Error> {
        while !stop.requested() {
            outlet.reply_router.check()?;
            match self.listener.accept() {
                Ok((stream, _)) => {
                    let link = outlet.link();
                    spawn("connection", move || drop(converse(stream, &link)))?;
                }
                Err(_) => std::thread::sleep(TICK / 2),
            }
        }
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

fn converse(stream: UnixStream, link: &Link) -> io::Result<()> {
    stream.set_nonblocking(false)?;
    let mut input = BufReader::new(stream.try_clone()?);
    let output = Mutex::new(stream);
    let closed = Stop::default();
    let done = |()| write(&output, &Frame::Flushed).map_err(lost);
    let mut take_requests = || loop {
        match read(&mut input)? {
            Frame::Ask(topic, record) => {
                link.ask(ReplyTo::read(&record.headers).map_or(0, |to| to.request_id), topic, record)?
            }
            Frame::Flush => link.flush().and_then(done)?,
            Frame::Keep(topic, records) => link.keep(topic, records).and_then(done)?,
            Frame::Checkpoint(number) => link.checkpoint(number).and_then(done)?,
            Frame::Tell(records) => link.tell(records).map(drop).and_then(done)?,
            Frame::Purge => link.purge().and_then(done)?,
            Frame::WhoIsFailing => write(&output, &Frame::Failing(link.failing_neighbours()?)).map_err(lost)?,
            Frame::Reply(..) | Frame::Flushed | Frame::Failed(_) | Frame::Failing(_) => {}
        }
    };
    let pass_replies = || {
        while !closed.requested() {
            if let Some((request_id, value)) = link.encoded_reply(TICK)? {
                write(&output, &Frame::Reply(request_id, value)).map_err(lost)?;
            }
        }
        Ok(())
    };
    let finish = |result: Result<(), Error>| {
        if let Err(error) = result {
            let _ = write(&output, &Frame::Failed(error.to_string()));
        }
        closed.request();
    };
    std::thread::scope(|scope| {
        scope.spawn(|| finish(pass_replies()));
        finish(take_requests());
    });
    Ok(())
}
