//! Unless it is given a port, `rspamc` sends everything on loopback to the console's. This passes it to the HTTP door.

use std::error::Error;
use std::net::IpAddr;

use axum::extract::Request;
use http_body_util::BodyExt;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use siftline_records::{Endpoint, Networks};
use subtle::ConstantTimeEq;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};

use crate::Config;

pub(crate) const PATHS: [&str; 3] = ["/checkv2", "/learnspam", "/learnham"];

type Relayed = Result<Response<String>, Box<dyn Error + Send + Sync>>;

/// The settings of the HTTP door.
pub struct HttpDoor {
    pub address: String,
    pub token: String,
    pub networks: Networks,
}

pub(crate) fn refusal(status: StatusCode, cause: &str) -> Response<String> {
    let body = serde_json::json!({"error": cause}).to_string();
    Response::builder().status(status).header("content-type", "application/json").body(body).unwrap_or_default()
}

impl HttpDoor {
    /// Through a proxy every visitor seems to be on loopback, so the address is then not enough.
    pub(crate) fn admit(&self, console: &Config, request: &Request, peer: IpAddr) -> Result<(), &'static str> {
        let headers = request.headers();
        let password = headers.get("password").map_or(&[][..], |value| value.as_bytes());
        let has_token = !self.token.is_empty() && bool::from(password.ct_eq(self.token.as_bytes()));
        let is_forwarded = ["x-forwarded-for", "forwarded"].iter().any(|name| headers.contains_key(*name));
        if !self.networks.contains(peer) {
            Err("this client is not in doors.networks")
        } else if (is_forwarded || !console.url.is_empty()) && !has_token {
            Err("this is the console's port: give doors.token as the password, or the port of doors.http")
        } else {
            Ok(())
        }
    }

    pub(crate) async fn relay(&self, request: Request) -> Response<String> {
        self.connect_and_send(request).await.unwrap_or_else(|cause| {
            let cause = format!("the HTTP door (doors.http) does not answer on the console's host: {cause}");
            refusal(StatusCode::SERVICE_UNAVAILABLE, &cause)
        })
    }

    async fn connect_and_send(&self, request: Request) -> Relayed {
        match self.address.parse()? {
            Endpoint::Unix(path) => send(UnixStream::connect(path).await?, request).await,
            port => send(TcpStream::connect(port.to_string()).await?, request).await,
        }
    }
}

async fn send(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, request: Request) -> Relayed {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request).await?.into_parts();
    let body = String::from_utf8(body.collect().await?.to_bytes().into())?;
    Ok(Response::from_parts(head, body))
}
