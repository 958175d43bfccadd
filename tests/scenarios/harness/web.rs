//! The console's visitors: a bare HTTP client, and headless Chromium.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use base64::prelude::*;
use serde_json::{Value, json};

use super::{Delivery, Process, Site, TIMEOUT, cache, eventually, free_address, port, text};

/// Returns the status, and the whole response.
fn http(address: &str, request: &str, headers: &str, body: &str) -> (u16, String) {
    let mut stream = BufReader::new(TcpStream::connect(address).unwrap());
    let mut response = String::new();
    stream.get_ref().set_read_timeout(Some(TIMEOUT)).unwrap();
    let request =
        format!("{request} HTTP/1.1\r\nHost: {address}\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len());
    stream.get_mut().write_all(request.as_bytes()).unwrap();
    while stream.read_line(&mut response).unwrap() > 2 {}
    let length =
        response.to_lowercase().lines().find_map(|line| line.strip_prefix("content-length:")?.trim().parse().ok());
    stream.take(length.unwrap_or(0)).read_to_string(&mut response).unwrap();
    (response[9..12].parse().unwrap(), response)
}

fn between<'a>(text: &'a str, before: &str, end: char) -> Option<&'a str> {
    text.split_once(before)?.1.split(end).next()
}

/// The first link to this path in a letter from the console, from the path on.
pub(crate) fn link_in(letter: &Delivery, path: &str) -> String {
    let letter = text(&letter.content).replace("=\r\n", "").replace("=3D", "=");
    format!("{path}{}", between(&letter, path, '\r').expect(&letter))
}

pub(crate) struct Visitor {
    pub(crate) address: String,
    headers: String,
    csrf: String,
}

impl Visitor {
    /// Each of `headers` ends with CRLF. They include a cookie, or the visitor takes the one that they are given.
    ///
    /// One who has an `X-User` has come through the proxy, which adds its secret.
    pub(crate) fn new(address: &str, headers: &str) -> Self {
        let secret = if headers.contains("X-User:") { "X-Siftline-Proxy-Secret: known to the proxy\r\n" } else { "" };
        let headers = &format!("{secret}{headers}");
        let pages = ["/signin", "/preferences"].map(|path| http(address, &format!("GET {path}"), headers, ""));
        let (_, page) = pages.iter().find(|(status, _)| *status == 200).unwrap();
        let cookie = between(page, "set-cookie: ", ';').map_or(String::new(), |cookie| format!("Cookie: {cookie}\r\n"));
        Self {
            address: address.into(),
            headers: format!("{headers}{cookie}"),
            csrf: between(page, "name=\"csrf\" value=\"", '"').unwrap().into(),
        }
    }

    /// Sends a form that signs in. An error is its status.
    pub(crate) fn enter(&self, path: &str, fields: &str) -> Result<Self, u16> {
        match self.post(path, fields) {
            (303, page) => {
                Ok(Self::new(&self.address, &format!("Cookie: {}\r\n", between(&page, "set-cookie: ", ';').unwrap())))
            }
            (status, _) => Err(status),
        }
    }

    /// With no user, as the operator.
    pub(crate) fn sign_in(site: &Site, address: &str, user: &[&str]) -> Self {
        let link = site.run(&[&["console", "link"], user].concat());
        let stranger = Self::new(address, "");
        eventually("the link", || stranger.enter("/link", link.trim().split_once('?').unwrap().1).ok())
    }

    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        http(&self.address, &format!("GET {path}"), &self.headers, "")
    }

    pub(crate) fn post(&self, path: &str, fields: &str) -> (u16, String) {
        self.forge(path, &format!("csrf={}&{fields}", self.csrf))
    }

    /// With their cookie, and without their CSRF token.
    pub(crate) fn forge(&self, path: &str, fields: &str) -> (u16, String) {
        http(&self.address, &format!("POST {path}"), &self.headers, fields)
    }
}

pub(crate) struct Browser {
    address: String,
    session: String,
    _driver: Process,
}

impl Browser {
    pub(crate) const ENTER: &str = "\u{e007}";

    /// It can reach only loopback.
    pub(crate) fn start() -> Self {
        let address = free_address();
        let driver =
            Command::new("chromedriver").arg(format!("--port={}", port(&address))).stdout(Stdio::null()).spawn();
        let mut browser =
            Self { address, session: String::new(), _driver: Process(driver.expect("`make test` installs it")) };
        eventually("chromedriver", || TcpStream::connect(&browser.address).ok());
        let arguments = [
            "--headless",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let opened = browser.call(
            "POST",
            "",
            json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": arguments}}}}),
        );
        browser.session = format!("/{}", opened.unwrap()["sessionId"].as_str().unwrap());
        browser
    }

    fn call(&self, method: &str, path: &str, body: Value) -> Result<Value, Value> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let (status, response) = http(&self.address, &format!("{method} /session{}{path}", self.session), "", &body);
        let value = serde_json::from_str::<Value>(response.split_once("\r\n\r\n").unwrap().1).unwrap()["value"].take();
        if status == 200 { Ok(value) } else { Err(value) }
    }

    pub(crate) fn open(&self, url: &str) {
        self.call("POST", "/url", json!({"url": url})).unwrap();
    }

    fn text(&self, element: &Value) -> Option<String> {
        let id = element.as_object()?.values().next()?.as_str()?;
        self.call("GET", &format!("/element/{id}/text"), Value::Null).ok()?.as_str().map(str::to_owned)
    }

    /// Waits until the page shows these words, and returns all that it shows.
    #[track_caller]
    pub(crate) fn see(&self, words: &str) -> String {
        let body = || self.call("POST", "/element", json!({"using": "css selector", "value": "body"})).ok();
        eventually(words, || self.text(&body()?).filter(|shown| shown.contains(words)))
    }

    /// As on a screen of so many CSS pixels. A window cannot be made as narrow as a phone.
    pub(crate) fn resize(&self, width: u32, height: u32) {
        let params = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.call("POST", "/goog/cdp/execute", json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": params}))
            .unwrap();
    }

    /// Fails if the page is wider than the screen, or if axe-core has a serious finding. With `SCREENSHOTS`, it leaves a
    /// picture in that folder.
    #[track_caller]
    pub(crate) fn inspect(&self, name: &str) {
        if let Ok(folder) = std::env::var("SCREENSHOTS") {
            let params = json!({"captureBeyondViewport": true});
            let picture = self
                .call("POST", "/goog/cdp/execute", json!({"cmd": "Page.captureScreenshot", "params": params}))
                .unwrap();
            std::fs::write(
                format!("{folder}/{name}.png"),
                BASE64_STANDARD.decode(picture["data"].as_str().unwrap()).unwrap(),
            )
            .unwrap();
        }
        let axe = std::fs::read_to_string(cache().join("axe/node_modules/axe-core/axe.min.js"))
            .expect("`make test` installs it");
        // A message's preview is a stranger's page.
        let script = axe
            + ";return axe.run({iframes: false, resultTypes: ['violations']}).then(found => \
            [found.violations, document.documentElement.scrollWidth - document.documentElement.clientWidth])";
        self.call("POST", "/timeouts", json!({"script": TIMEOUT.as_millis()})).unwrap();
        let found = self.call("POST", "/execute/sync", json!({"script": script, "args": []})).unwrap();
        let serious =
            found[0].as_array().unwrap().iter().filter(|one| one["impact"] == "serious" || one["impact"] == "critical");
        let serious = Vec::from_iter(serious.map(|one| format!("{}: {}", one["id"], one["nodes"][0]["html"])));
        assert_eq!((serious, &found[1]), (Vec::new(), &json!(0)), "{name}");
    }

    /// None is the page itself.
    pub(crate) fn look_into(&self, frame: Option<usize>) {
        self.call("POST", "/frame", json!({"id": frame})).unwrap();
    }

    pub(crate) fn press(&self, keys: &str) {
        let strokes: Vec<_> =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}))).collect();
        self.call("POST", "/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]}))
            .unwrap();
    }

    /// Presses Tab until the control with this name has the focus.
    #[track_caller]
    pub(crate) fn tab_to(&self, name: &str) -> &Self {
        self.tab_until(name, |label| label == name)
    }

    /// The same for a name that starts so.
    #[track_caller]
    pub(crate) fn tab_to_start(&self, start: &str) -> &Self {
        self.tab_until(start, |label| label.starts_with(start))
    }

    #[track_caller]
    fn tab_until(&self, name: &str, is_wanted: impl Fn(&str) -> bool) -> &Self {
        let has_focus = || {
            let active = self.call("GET", "/element/active", Value::Null).unwrap();
            let id = active.as_object().unwrap().values().next().unwrap().as_str().unwrap();
            is_wanted(
                self.call("GET", &format!("/element/{id}/computedlabel"), Value::Null)
                    .unwrap()
                    .as_str()
                    .unwrap()
                    .trim(),
            )
        };
        assert!(
            (0..60).any(|_| has_focus() || (self.press("\u{e004}"), false).1),
            "the keyboard does not reach {name:?}"
        );
        self
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.call("DELETE", "", Value::Null);
    }
}
