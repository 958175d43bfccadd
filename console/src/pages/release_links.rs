//! Pages that a link alone opens: from a digest, and from a challenge. Each only asks, until its button is pressed.

use maud::html;
use siftline_records::{Held, Verdict};
use subtle::ConstantTimeEq;

use super::held::{facts, release_buttons};
use super::layout::{form, page};
use super::question;
use super::signin::with_token;
use crate::access::Purpose;
use crate::request::{PageResult, Request};
use crate::{Fault, Identity, Shelf};

fn with_digest(request: &Request, then: impl FnOnce(Identity, Held) -> PageResult) -> PageResult {
    let user = || Ok(request.console.view.grant(Purpose::Digest, request.get("token"))?.and_then(|grant| grant.user));
    with_token(request, user, |user| {
        request.address(Some(&user));
        let identity = Identity::mailbox(user);
        let held = request.console.held_mail(&request.index, &request.link, &identity).find(request.get("item"))?;
        then(identity, held)
    })
}

pub(super) fn digest_page(request: &Request) -> PageResult {
    with_digest(request, |_, held| {
        page(
            request,
            &request.say("release-title"),
            form(
                request,
                "/digest",
                &[("token", request.get("token")), ("item", request.get("item"))],
                html! {
                    (facts(request, &held, true))
                    div.row { (release_buttons(request)) }
                },
            ),
        )
    })
}

pub(super) fn digest_release(request: &Request) -> PageResult {
    with_digest(request, |identity, held| {
        request
            .console
            .held_mail(&request.index, &request.link, &identity)
            .release_all(&[held], request.get("action") == "learn")?;
        page(request, &request.say("released-title"), html! { p { (request.say("released-text")) } })
    })
}

/// The copies that a challenge's token can pass.
fn with_challenge(request: &Request, then: impl FnOnce(Vec<Held>) -> PageResult) -> PageResult {
    let copies = || {
        let Some((Ok(id), token)) = request.get("t").rsplit_once('-').map(|(id, token)| (id.parse(), token)) else {
            return Ok(None);
        };
        let mut copies = request.index.whole().copies([&id], Shelf::Held)?;
        copies.retain(|held| {
            held.verdict != Verdict::Virus
                && held.challenge.as_ref().is_some_and(|own| own.as_bytes().ct_eq(token.as_bytes()).into())
        });
        Ok::<_, Fault>(Some(copies).filter(|copies| !copies.is_empty()))
    };
    with_token(request, copies, then)
}

pub(super) fn challenge_page(request: &Request) -> PageResult {
    with_challenge(request, |copies| {
        page(
            request,
            &request.say("challenge-title"),
            form(
                request,
                "/pass",
                &[("t", request.get("t"))],
                html! {
                    p { (request.say("challenge-lead")) }
                    @for held in &copies { (question::asked(request, held)?) }
                    label.choice { input type="checkbox" name="person" value="yes" required; (request.say("challenge-person")) }
                    div.row { button.primary { (request.say("challenge-deliver")) } }
                },
            ),
        )
    })
}

pub(super) fn challenge_release(request: &Request) -> PageResult {
    with_challenge(request, |copies| {
        if request.get("person") != "yes" {
            return Err(Fault::declined("because-unticked"));
        }
        copies.iter().try_for_each(|held| question::check_answer(request, held))?;
        for held in copies {
            let identity = Identity::sender_of(&held.recipient);
            request.console.held_mail(&request.index, &request.link, &identity).release_all(&[held], false)?;
        }
        page(request, &request.say("challenge-done-title"), html! { p { (request.say("challenge-done")) } })
    })
}
