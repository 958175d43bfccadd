//! TLS, for the doors and for the next hop.

use std::io;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::time::SystemTime;

use openssl::error::ErrorStack;
use openssl::ssl::{Ssl, SslAcceptor, SslConnector, SslContextBuilder, SslFiletype, SslMethod, SslVerifyMode};
use openssl::x509::store::X509StoreBuilder;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_openssl::SslStream;

pub trait Transport: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Transport for T {}

/// A connection, with or without TLS.
pub type Stream = Box<dyn Transport>;

/// PEM files. An empty path is none.
#[derive(Clone, Default)]
pub struct Files {
    /// With any intermediate certificates after it.
    pub certificate: PathBuf,
    /// If it is not in the same file.
    pub key: PathBuf,
    /// Who must have signed the other side's certificate.
    pub authorities: PathBuf,
}

fn given(path: &Path) -> Option<&Path> {
    Some(path).filter(|path| !path.as_os_str().is_empty())
}

/// OpenSSL does not say why it cannot open a file.
fn load(path: &Path, kind: &str, read: impl FnOnce(&Path) -> Result<(), ErrorStack>) -> io::Result<()> {
    let failed = |cause: &dyn std::fmt::Display| io::Error::other(format!("{}: {cause}", path.display()));
    std::fs::File::open(path).map_err(|cause| failed(&cause))?;
    read(path).map_err(|stack| {
        let cause = stack.errors().first().and_then(|error| error.reason()).unwrap_or_default();
        failed(&format_args!("it is not {kind} ({cause})"))
    })
}

impl Files {
    fn stamps(&self) -> [Option<SystemTime>; 3] {
        [&self.certificate, &self.key, &self.authorities].map(|path| path.metadata().ok()?.modified().ok())
    }

    fn load_into(&self, context: &mut SslContextBuilder) -> io::Result<()> {
        if let Some(certificate) = given(&self.certificate) {
            load(certificate, "a certificate in PEM", |path| context.set_certificate_chain_file(path))?;
            load(
                given(&self.key).unwrap_or(certificate),
                "the certificate's key, in PEM and with no password",
                |path| context.set_private_key_file(path, SslFiletype::PEM).and_then(|()| context.check_private_key()),
            )?;
        }
        if let Some(authorities) = given(&self.authorities) {
            // They take the place of the system's.
            context.set_cert_store(X509StoreBuilder::new()?.build());
            load(authorities, "a file of certificates in PEM", |path| context.set_ca_file(path))?;
        }
        Ok(())
    }
}

/// What is made of the files. It is made again when they change, since certificates are renewed.
struct Renewed<T> {
    files: Files,
    make: fn(&Files) -> io::Result<T>,
    current: Mutex<(T, [Option<SystemTime>; 3])>,
}

impl<T: Clone> Renewed<T> {
    fn open(files: Files, make: fn(&Files) -> io::Result<T>) -> io::Result<Self> {
        let stamps = files.stamps();
        Ok(Self { current: Mutex::new((make(&files)?, stamps)), files, make })
    }

    /// While the files do not fit each other, as in the middle of a renewal, it stays as it was.
    fn get(&self) -> T {
        let stamps = self.files.stamps();
        let mut current = self.current.lock();
        if std::mem::replace(&mut current.1, stamps) != stamps
            && let Ok(renewed) = (self.make)(&self.files)
        {
            current.0 = renewed;
        }
        current.0.clone()
    }
}

pub struct Acceptor(Renewed<SslAcceptor>);

impl Acceptor {
    /// With authorities, every client must show a certificate.
    pub fn open(files: Files) -> io::Result<Self> {
        let make = |files: &Files| {
            let mut builder = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server())?;
            files.load_into(&mut builder)?;
            // Without one, a client that resumes a session is turned away.
            builder.set_session_id_context(b"siftline")?;
            if given(&files.authorities).is_some() {
                builder.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
            }
            Ok(builder.build())
        };
        Renewed::open(files, make).map(Self)
    }

    pub fn needs_certificate(&self) -> bool {
        given(&self.0.files.authorities).is_some()
    }

    pub async fn accept(&self, stream: Stream) -> io::Result<Stream> {
        let mut stream = SslStream::new(Ssl::new(self.0.get().context())?, stream)?;
        Pin::new(&mut stream).accept().await.map_err(io::Error::other)?;
        Ok(Box::new(stream))
    }
}

pub struct Connector(Renewed<SslConnector>);

impl Connector {
    pub fn open(files: Files) -> io::Result<Self> {
        let make = |files: &Files| {
            let mut builder = SslConnector::builder(SslMethod::tls_client())?;
            files.load_into(&mut builder)?;
            Ok(builder.build())
        };
        Renewed::open(files, make).map(Self)
    }

    /// The server's certificate must be for the host in `address`, which is HOST:PORT.
    pub async fn connect(&self, address: &str, stream: Stream) -> io::Result<Stream> {
        let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
        let mut stream = SslStream::new(self.0.get().configure()?.into_ssl(host)?, stream)?;
        match (Pin::new(&mut stream).connect().await, stream.ssl().verify_result()) {
            (Ok(()), _) => Ok(Box::new(stream)),
            (Err(cause), fault) if fault.as_raw() == 0 => Err(io::Error::other(format!("TLS has failed: {cause}"))),
            (Err(_), fault) => Err(io::Error::other(format!("its certificate is not trusted: {fault}"))),
        }
    }
}
