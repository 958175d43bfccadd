//! What comes before and after every page: who asks, whether they may, and the response's headers.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::http::request::Parts;
use hyper::{Method, StatusCode, header};
use siftline_records::{Address, client_network};
use subtle::ConstantTimeEq;

use crate::access::{Attempts, Purpose, random_token};
use crate::pages::{self, Access, Route};
use crate::request::{Answer, PageResult, Request};
use crate::{Console, Fault, Identity};

const POLICY: &str =
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
/// A frame's `srcdoc` takes its page's policy. So this page lets mail keep its styles.
const PREVIEW_POLICY: &str = "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// Any account on a proxy's host has the proxy's address, so the proxy must also show `console.proxy_secret`, in this.
const PROXY_SECRET: &str = "x-siftline-proxy-secret";

fn cookie_name(console: &Console) -> &'static str {
    // A browser lets no other host set a cookie with this prefix.
    if console.config.url.starts_with("https:") { "__Host-siftline" } else { "siftline" }
}

fn bearer(head: &Parts) -> Option<&str> {
    let (scheme, token) = head.headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn identify(request: &mut Request, head: &Parts, peer: IpAddr) -> Result<(), Fault> {
    let config = &request.console.config;
    let view = &request.console.view;
    let texts =
        |name: &str| head.headers.get_all(name).iter().filter_map(|value| str::from_utf8(value.as_bytes()).ok());
    let is_proxy = config.proxies.contains(peer);
    let forwarded = texts("x-forwarded-for").flat_map(|value| value.split(',')).last().filter(|_| is_proxy);
    request.client =
        client_network(forwarded.and_then(|ip| ip.trim().parse().ok()).unwrap_or(peer).to_canonical()).to_string();

    let cookies = texts("cookie").flat_map(|value| value.split(';')).filter_map(|cookie| cookie.trim().split_once('='));
    let token = cookies
        .filter(|(name, token)| *name == cookie_name(request.console) && token.len() == 64)
        .map(|(_, token)| token)
        .next();
    request.token = token.map_or_else(random_token, |token| Ok(token.to_owned()))?;
    // With two such headers, one is the visitor's own.
    let mut named: Vec<_> = Some(&config.proxy_header)
        .filter(|name| is_proxy && !name.is_empty())
        .into_iter()
        .flat_map(|name| texts(name))
        .collect();
    let is_secret = |text: &str| !text.is_empty() && bool::from(text.as_bytes().ct_eq(config.proxy_secret.as_bytes()));
    if !named.is_empty() && !texts(PROXY_SECRET).any(is_secret) {
        tracing::warn!(
            client = request.client,
            "{} is not believed without {PROXY_SECRET} (console.proxy_secret)",
            config.proxy_header
        );
        named.clear();
    }
    let user = match named[..] {
        [user] if !user.is_empty() => Some(Some(Address::qualified(user)?)),
        _ => view.grant(Purpose::Session, &request.token)?.map(|grant| grant.user),
    };
    request.is_by_proxy = matches!(named[..], [user] if !user.is_empty());
    request.is_signed_in = user.is_some();
    request.identity = user.map(|user| Identity::of(config, user)).unwrap_or_default();
    request.address(request.identity.user.as_ref());
    Ok(())
}

fn if_allowed((.., access, page): &Route, request: &Request, head: &Parts) -> PageResult {
    let is_change = head.method == Method::POST;
    let identity = &request.identity;
    match access {
        Access::Anyone => {}
        _ if !request.is_signed_in => return Ok(Answer::Go("/signin".into())),
        Access::User => {}
        Access::Administrator if identity.is_administrator() => {}
        Access::Operator if identity.is_operator => {}
        _ => return Err(Fault::Missing),
    }
    if matches!(access, Access::Administrator | Access::Operator) {
        request.wording.replace_with(|own| own.in_english());
    }
    let is_foreign = head.headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
    if is_change && (is_foreign || !bool::from(request.get("csrf").as_bytes().ct_eq(request.csrf().as_bytes()))) {
        return Ok(pages::trouble(request, StatusCode::FORBIDDEN, &request.say("fault-stale")));
    }
    page(request)
}

pub(crate) fn respond(
    console: &Arc<Console>,
    attempts: &Attempts,
    route: Option<&Route>,
    head: &Parts,
    body: &[u8],
    peer: IpAddr,
) -> hyper::Response<String> {
    let encoded = if head.method == Method::POST { body } else { head.uri.query().unwrap_or_default().as_bytes() };
    let fields = form_urlencoded::parse(encoded).into_owned().take(1000).collect();
    let accepted_languages =
        head.headers.get(header::ACCEPT_LANGUAGE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let mut request = Request {
        console,
        attempts,
        link: console.outlet.link(),
        index: console.index.for_a_page(),
        path: head.uri.path(),
        fields,
        token: Default::default(),
        bearer: bearer(head).unwrap_or_default(),
        identity: Default::default(),
        is_signed_in: Default::default(),
        is_by_proxy: Default::default(),
        client: Default::default(),
        accepted_languages,
        wording: console.wording(None, accepted_languages).into(),
    };
    let answer = identify(&mut request, head, peer)
        .and_then(|()| if_allowed(route.ok_or(Fault::Missing)?, &request, head))
        .unwrap_or_else(|fault| {
            let (status, words) = pages::explained(&request, &fault.logged(request.path));
            pages::trouble(&request, status, &words)
        });
    write(&request, answer)
}

fn write(request: &Request, answer: Answer) -> hyper::Response<String> {
    let mut response = hyper::Response::builder();
    let page = "text/html; charset=utf-8";
    let policy = if matches!(answer, Answer::Preview(_)) { PREVIEW_POLICY } else { POLICY };
    let token = match &answer {
        Answer::SignedIn(token) => Some(token.clone()),
        Answer::Page(..) if !request.token.is_empty() && (!request.is_signed_in || request.is_by_proxy) => {
            Some(request.token.clone())
        }
        _ => None,
    };
    if let Some(token) = token {
        let name = cookie_name(request.console);
        let secure = if request.console.config.url.starts_with("https:") { "; Secure" } else { "" };
        response =
            response.header(header::SET_COOKIE, format!("{name}={token}; Path=/; HttpOnly; SameSite=Lax{secure}"));
    }
    let (response, media, body) = match answer {
        Answer::Page(status, markup) => (response.status(status), page, markup.0),
        Answer::Preview(markup) => (response, page, markup.0),
        Answer::Json(status @ StatusCode::UNAUTHORIZED, body) => {
            (response.status(status).header(header::WWW_AUTHENTICATE, "Bearer"), "application/json", body)
        }
        Answer::Json(status, body) => (response.status(status), "application/json", body),
        Answer::File(media, None, body) => (response, media, body),
        Answer::File(media, Some(name), body) => {
            (response.header(header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")), media, body)
        }
        Answer::Go(place) => {
            (response.status(StatusCode::SEE_OTHER).header(header::LOCATION, place), page, String::new())
        }
        Answer::SignedIn(_) => {
            (response.status(StatusCode::SEE_OTHER).header(header::LOCATION, "/"), page, String::new())
        }
    };
    let headers = [
        (header::CONTENT_TYPE, media),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    headers
        .into_iter()
        .fold(response, |response, (name, value)| response.header(name, value))
        .body(body)
        .unwrap_or_default()
}
