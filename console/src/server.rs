//! The console's connections and threads.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::to_bytes;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use siftline_bus::Stop;
use siftline_connections::{Allowance, ConnectionBudget, Limits};
use siftline_records::{Record, Setting, Topic};
use tokio::net::TcpListener;

use crate::access::{Attempts, random_token};
use crate::pages::{ROUTES, Route};
use crate::{Console, Fault, guard, rspamc};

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

/// The other end of a connection.
#[derive(Clone)]
struct Client {
    address: IpAddr,
    allowance: Arc<Allowance>,
}

type Shared = State<(Arc<Console>, Arc<Attempts>)>;

async fn relay(State((console, _)): Shared, Extension(client): Extension<Client>, request: Request) -> Response {
    let Err(cause) = console.http_door.admit(&console.config, &request, client.address) else {
        return console.http_door.relay(request).await.into_response();
    };
    // The answer would be lost if the connection closed while the client was still sending.
    let _ = tokio::time::timeout(TIMEOUT, to_bytes(request.into_body(), MAX_BODY_BYTES[1])).await;
    rspamc::refusal(StatusCode::UNAUTHORIZED, cause).into_response()
}

/// With no route, it is the page which says so.
async fn page(
    route: Option<&'static Route>,
    State((console, attempts)): Shared,
    client: Client,
    request: Request,
) -> Response {
    let (head, body) = request.into_parts();
    let limit = MAX_BODY_BYTES[usize::from(head.uri.path() == "/explain")];
    let body = match tokio::time::timeout(TIMEOUT, to_bytes(body, limit)).await {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => {
            let words = format!("This form may have at most {} KiB in it.\n", limit >> 10);
            return (StatusCode::PAYLOAD_TOO_LARGE, words).into_response();
        }
        Err(_) => return (StatusCode::REQUEST_TIMEOUT, "The form did not come in time.\n").into_response(),
    };
    client.allowance.begin_work();
    let respond = move || guard::respond(&console, &attempts, route, &head, &body, client.address);
    let failure = |_| (StatusCode::INTERNAL_SERVER_ERROR, "This page failed. The log says where.\n");
    tokio::task::spawn_blocking(respond).await.map_err(failure).into_response()
}

fn routes(console: Arc<Console>) -> Router {
    let handler = |route| move |shared, Extension(client), request| page(route, shared, client, request);
    let mut router = Router::new();
    for route @ (method, path, ..) in &ROUTES {
        router =
            router.route(path, if *method == "GET" { get(handler(Some(route))) } else { post(handler(Some(route))) });
    }
    for path in rspamc::PATHS {
        router = router.route(path, post(relay));
    }
    router.fallback(handler(None)).method_not_allowed_fallback(handler(None)).with_state((console, Arc::default()))
}

async fn accept(console: Arc<Console>, listener: TcpListener) {
    let budget = ConnectionBudget::new(Limits { connections: MAX_CONNECTIONS, ..Limits::default() });
    let routes = TowerToHyperService::new(routes(console));
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Some(allowance) = budget.admit().map(Arc::new) else { continue };
        let evicted = allowance.evicted.clone();
        let routes = routes.clone();
        let _ = stream.set_nodelay(true);
        let service = hyper::service::service_fn(move |mut request| {
            let allowance = allowance.clone();
            request.extensions_mut().insert(Client { address: peer.ip(), allowance: allowance.clone() });
            let response = routes.call(request);
            async move { response.await.inspect(|_| allowance.await_client()) }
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
        if !console.view.lists.has_key()? {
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
        if let Some(listener) = listener {
            console.mailer.runtime.spawn(accept(console.clone(), listener));
        }
        console.run_scheduled(stop);
        console.mailer.close();
    }
}
