//! The question that a user asks challenged senders.

use maud::{Markup, html};
use siftline_records::{Address, Held, Question, Scope, Setting, Topic};
use siftline_translations::Phrase;

use super::layout::{back_to_preferences, form};
use crate::Fault;
use crate::request::{PageResult, Request};
use crate::text::shown;

const MAX_CHARS: usize = 200;

pub(super) fn form_for(request: &Request, user: &Address) -> Result<Markup, Fault> {
    let Question { text, answer } = request.console.view.lists.question(user)?.unwrap_or_default();
    Ok(html! {
        @if request.console.pipeline.challenges() {
            h2 #question { (request.say("question-title")) }
            p.lead { (request.say("question-lead")) }
            (form(request, "/question", &[("for", user.as_str())], html! { div.row {
                input type="text" name="question" value=(text) aria-label=(request.say("question")) placeholder=(request.say("question")) maxlength=(MAX_CHARS);
                input type="text" name="answer" value=(answer) aria-label=(request.say("answer")) placeholder=(request.say("answer")) maxlength=(MAX_CHARS);
                button { (request.say("set-question")) }
            } }))
        }
    })
}

pub(super) fn save(request: &Request) -> PageResult {
    let scope = request.scope()?;
    let Scope::User(user) = &scope else { return Err(Fault::Missing) };
    let question = Question { text: request.get("question").into(), answer: request.get("answer").into() };
    if [&question.text, &question.answer].iter().any(|text| text.chars().count() > MAX_CHARS) {
        return Err(Fault::declined(Phrase::new("because-question-long").with("most", MAX_CHARS)));
    }
    let expected = Some(question.clone()).filter(|question| !question.text.is_empty());
    if expected.is_some() && !question.is_answered_by(&question.answer) {
        return Err(Fault::declined("because-no-answer"));
    }
    request.audit("set the question for senders", &scope)?;
    let setting = Setting::Question(user.clone(), question);
    let record = if expected.is_some() { setting.to_record() } else { setting.removal() };
    request.link.keep(Topic::Preferences, vec![record])?;
    let view = &request.console.view;
    view.await_echo(|| Ok(view.lists.question(user)? == expected));
    back_to_preferences(&scope, "saved")
}

/// A box for the answer, if the copy's recipient has a question.
pub(super) fn asked(request: &Request, held: &Held) -> Result<Markup, Fault> {
    Ok(html! {
        @if let Some(Question { text, .. }) = request.console.view.lists.question(&held.recipient)? {
            p { label { (request.say(Phrase::new("challenge-asks").with("user", &held.recipient))) " " bdi { (shown(&text)) } " " input type="text" name=(held.recipient) required; } }
        }
    })
}

/// An error says what the sender can do. Wrong answers are counted by recipient and client, since a sender can send again.
pub(super) fn check_answer(request: &Request, held: &Held) -> Result<(), Fault> {
    let Some(question) = request.console.view.lists.question(&held.recipient)? else { return Ok(()) };
    let counted_as = format!("question {} {}", held.recipient.mailbox(), request.client);
    if !request.attempts.admit(&request.client, Some(&counted_as)) {
        return Err(Fault::declined("because-many-answers"));
    }
    if !question.is_answered_by(request.get(held.recipient.as_str())) {
        return Err(Fault::declined("because-wrong-answer"));
    }
    request.attempts.forgive(&request.client, Some(&counted_as));
    Ok(())
}
