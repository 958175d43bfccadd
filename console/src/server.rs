//! The console's connections and threads.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use siftline_bus::Stop;
use siftline_connections::{Allowance, ConnectionBudget, Limits};
use siftline_records::{Record, Setting, Topic};
use tokio::net::TcpListener;

use crate::access::{Attempts, random_token};
use crate::{Console, Fault, router, rspamc};

/// Past it, the connection that has waited longest for its client makes way.
const MAX_CONNECTIONS: usize = 512;
/// How long a client has for its headers, and for its body. A connection ends after ten times that.
const TIMEOUT: Duration = Duration::from_secs(30);
/// For a form, and for one that has a whole message in it.
const MAX_BODY_BYTES: [usize; 2] = [256 << 10, 4 << 20];

pub struct Server {
    console: Arc<Console>,
    listener: Option<TcpListener>,
}

async fn answer(
    console: Arc<Console>,
    attempts: Arc<Attempts>,
    allowance: &Allowance,
    request: Request<Incoming>,
    peer: IpAddr,
) -> Response<String> {
    let plain = |status: StatusCode, text: &str| {
        let mut response = Response::new(format!("{text}\n"));
        *response.status_mut() = status;
        response
    };
    if rspamc::is_request(&request) {
        let Err(cause) = console.http_door.admit(&console.config, &request, peer) else {
            return console.http_door.relay(request).await;
        };
        // The answer would be lost if the connection closed while the client was still sending.
        let _ = tokio::time::timeout(TIMEOUT, Limited::new(request.into_body(), MAX_BODY_BYTES[1]).collect()).await;
        return rspamc::refusal(StatusCode::UNAUTHORIZED, cause);
    }
    let (head, body) = request.into_parts();
    let limit = MAX_BODY_BYTES[usize::from(head.uri.path() == "/explain")];
    let body = match tokio::time::timeout(TIMEOUT, Limited::new(body, limit).collect()).await {
        Ok(Ok(body)) => body.to_bytes(),
        Ok(Err(_)) => {
            return plain(
                StatusCode::PAYLOAD_TOO_LARGE,
                &format!("This form may have at most {} KiB in it.", limit >> 10),
            );
        }
        Err(_) => return plain(StatusCode::REQUEST_TIMEOUT, "The form did not come in time."),
    };
    allowance.begin_work();
    let respond = move || router::respond(&console, &attempts, &head, &body, peer);
    let response = tokio::task::spawn_blocking(respond).await;
    response.unwrap_or_else(|_| plain(StatusCode::INTERNAL_SERVER_ERROR, "This page failed. The log says where."))
}

async fn accept(console: Arc<Console>, listener: TcpListener) {
    let budget = ConnectionBudget::new(Limits { connections: MAX_CONNECTIONS, ..Limits::default() });
    let attempts = Arc::new(Attempts::default());
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Some(allowance) = budget.admit().map(Arc::new) else { continue };
        let evicted = allowance.evicted.clone();
        let console = console.clone();
        let attempts = attempts.clone();
        let _ = stream.set_nodelay(true);
        let service = hyper::service::service_fn(move |request| {
            let (console, attempts, allowance) = (console.clone(), attempts.clone(), allowance.clone());
            async move {
                let response = answer(console, attempts, &allowance, request, peer.ip()).await;
                allowance.await_client();
                Ok::<_, Infallible>(response)
            }
        });
        let mut builder = hyper::server::conn::http1::Builder::new();
        let connection = builder
            .timer(TokioTimer::new())
            .header_read_timeout(TIMEOUT)
            .serve_connection(TokioIo::new(stream), service);
        tokio::spawn(evicted.run_until_cancelled_owned(tokio::time::timeout(10 * TIMEOUT, connection)));
    }
}

impl Server {
    /// With no address it serves no pages, and still sends digests and ends short holds.
    pub fn bind(mut console: Console) -> Result<Self, Fault> {
        let address = console.config.address.clone();
        let listener =
            (!address.is_empty()).then(|| console.mailer.runtime.block_on(TcpListener::bind(&address))).transpose();
        let listener = listener
            .map_err(|cause| Fault::Failed(format!("cannot listen on {address} (console.address): {cause}")))?;
        if let Some(address) = listener.as_ref().and_then(|listener| listener.local_addr().ok()) {
            console.config.address = address.to_string();
            tracing::info!("the console is at {address}");
            Self::begin(&console)?;
        }
        Ok(Self { console: console.into(), listener })
    }

    /// The first start makes the key that signs temporary addresses.
    fn begin(console: &Console) -> Result<(), Fault> {
        let link = console.outlet.link();
        if !console.view.lists.has_key() {
            // Logs are read by more people than may be operators, so the link itself is not in them.
            tracing::info!("to sign in as the operator, run `siftline console link`");
            let key: Record = Setting::Key(random_token()?).to_record();
            link.keep(Topic::Preferences, vec![key])?;
            console.view.await_echo(|| console.view.lists.has_key());
        }
        Ok(())
    }

    pub fn serve(self, stop: &Stop) {
        let Self { console, listener } = self;
        listener.map(|listener| console.mailer.runtime.spawn(accept(console.clone(), listener)));
        console.run_scheduled(stop);
        console.mailer.close();
    }
}
