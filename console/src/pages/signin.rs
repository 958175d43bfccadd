//! Signing in and out.

use hyper::StatusCode;
use maud::html;
use siftline_records::Address;
use siftline_translations::Phrase;

use super::layout::{self, form, frame, trouble};
use crate::Fault;
use crate::access::{Purpose, hash, issue, random_token};
use crate::claims::once;
use crate::request::{Answer, PageResult, Request};

fn sign_in_form(request: &Request, status: StatusCode, complaint: Option<&str>) -> Answer {
    let config = &request.console.config;
    let content = html! {
        @if let Some(complaint) = complaint { p.notice.bad role="alert" { (complaint) } }
        @if config.ldap || config.links {
            p { (request.say("sign-in-lead")) }
            (form(request, "/signin", &[], html! {
                label for="user" { (request.say("sign-in-address")) }
                input #user type="text" inputmode="email" name="user" value=(request.get("user")) autocomplete="username" autocapitalize="none" required autofocus;
                @if config.ldap {
                    label for="password" { (request.say("sign-in-password")) }
                    input #password type="password" name="password" autocomplete="current-password";
                }
                div.row {
                    @if config.ldap { button.primary name="by" value="password" { (request.say("sign-in")) } }
                    @if config.links { button.primary[!config.ldap] name="by" value="link" { (request.say("sign-in-by-link")) } }
                }
            }))
        } @else {
            p { (request.say("sign-in-elsewhere")) }
        }
    };
    Answer::Page(status, frame(request, &request.say("sign-in"), content))
}

pub(super) fn page(request: &Request) -> PageResult {
    Ok(if request.is_signed_in { Answer::Go("/".into()) } else { sign_in_form(request, StatusCode::OK, None) })
}

/// The session has a new token, so one that was planted beforehand is worth nothing.
fn start_session(request: &Request, user: Option<Address>) -> PageResult {
    let console = request.console;
    let token = issue(&request.link, Purpose::Session, user, console.config.session)?;
    console.view.await_echo(|| Ok(matches!(console.view.grant(Purpose::Session, &token), Ok(Some(_)))));
    Ok(Answer::SignedIn(token))
}

pub(super) fn submit(request: &Request) -> PageResult {
    let console = request.console;
    let by = request.get("by");
    if !(by == "password" && console.config.ldap || by == "link" && console.config.links) {
        return Err(Fault::Missing);
    }
    let Ok(user) = Address::qualified(request.get("user")).map(|user| user.mailbox()) else {
        return Ok(sign_in_form(request, StatusCode::BAD_REQUEST, Some(&request.say("sign-in-whole-address"))));
    };
    let counted = format!("{by} {user}");
    // Asking for a link is no failure, so it must not shut an office out of the links that it has asked for.
    let client = if by == "link" { format!("links {}", request.client) } else { request.client.clone() };
    if !request.attempts.admit(&client, Some(&counted)) {
        return Ok(sign_in_form(request, StatusCode::TOO_MANY_REQUESTS, Some(&request.say("fault-too-many"))));
    }
    if by == "link" {
        let own = console.clone();
        let accepted_languages = request.accepted_languages.to_owned();
        let sent = html! { p { (request.say(Phrase::new("sign-in-sent").with("user", &user))) } };
        // The answer does not wait, so its timing does not tell which addresses exist.
        console.mailer.runtime.spawn_blocking(move || {
            own.mail_link(&user, &accepted_languages)
                .inspect_err(|fault| tracing::warn!("a sign-in link was not sent: {fault}"))
        });
        return layout::page(request, &request.say("sign-in-check-mail"), sent);
    }
    let password = request.all("password").next().unwrap_or_default();
    let Some(user) =
        console.mailer.runtime.block_on(console.directory.sign_in(&user, password)).map_err(Fault::Failed)?
    else {
        tracing::info!(client = request.client, "a sign-in failed");
        return Ok(sign_in_form(request, StatusCode::UNAUTHORIZED, Some(&request.say("sign-in-mismatch"))));
    };
    request.attempts.forgive(&request.client, Some(&counted));
    start_session(request, Some(user))
}

/// Runs `page` with what a token in the request is good for. A token that is good for nothing counts as an attempt.
pub(super) fn with_token<T>(
    request: &Request,
    find: impl FnOnce() -> Result<Option<T>, Fault>,
    page: impl FnOnce(T) -> PageResult,
) -> PageResult {
    if !request.attempts.admit(&request.client, None) {
        return Ok(trouble(request, StatusCode::TOO_MANY_REQUESTS, &request.say("fault-too-many")));
    }
    let Some(found) = find()? else {
        return Ok(trouble(request, StatusCode::NOT_FOUND, &request.say("fault-link")));
    };
    request.attempts.forgive(&request.client, None);
    page(found)
}

/// Opening the link only asks, so a scanner of links does not use it up.
pub(super) fn link_page(request: &Request) -> PageResult {
    let token = request.get("token");
    with_token(
        request,
        || request.console.view.grant(Purpose::Link, token),
        |grant| {
            request.address(grant.user.as_ref());
            let name = grant.user.map_or(request.say("the-operator"), |user| user.to_string());
            layout::page(
                request,
                &request.say("sign-in"),
                form(
                    request,
                    "/link",
                    &[("token", token)],
                    html! {
                        p { (request.say(Phrase::new("sign-in-as").with("user", name))) }
                        button.primary autofocus { (request.say("sign-in")) }
                    },
                ),
            )
        },
    )
}

pub(super) fn use_link(request: &Request) -> PageResult {
    let token = request.get("token");
    let view = &request.console.view;
    let claim = || {
        let Some(grant) = view.grant(Purpose::Link, token)? else { return Ok(None) };
        once(&request.link, &hash("claim", token), || view.revoke(&request.link, token).map(|()| grant))
    };
    with_token(request, claim, |grant| start_session(request, grant.user))
}

pub(super) fn sign_out(request: &Request) -> PageResult {
    request.console.view.revoke(&request.link, &request.token)?;
    Ok(Answer::SignedIn(random_token()?))
}
