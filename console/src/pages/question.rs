//! The question that a user asks challenged senders.

use maud::{Markup, html};
use siftline_records::{Address, Held, Question, Scope, Setting, Topic};

use super::layout::form;
use super::preferences::back;
use crate::Fault;
use crate::request::{Outcome, Request};
use crate::text::shown;

const MAX_CHARS: usize = 200;

pub(super) fn form_for(request: &Request, user: &Address) -> Markup {
    let Question { text, answer } = request.console.view.lists.question(user).unwrap_or_default();
    html! {
        @if request.console.pipeline.challenges() {
            h2 #question { "A question for doubtful senders" }
            p.lead { "When the filter is not sure of a message, its sender must answer this. Anyone who writes to you may see it. Leave it empty to ask nothing." }
            (form(request, "/question", &[("for", user.as_str())], html! { div.row {
                input type="text" name="question" value=(text) aria-label="The question" placeholder="The question" maxlength=(MAX_CHARS);
                input type="text" name="answer" value=(answer) aria-label="Its answer" placeholder="Its answer" maxlength=(MAX_CHARS);
                button { "Set the question" }
            } }))
        }
    }
}

pub(super) fn save(request: &Request) -> Outcome {
    let scope = request.scope()?;
    let Scope::User(user) = &scope else { return Err(Fault::Missing) };
    let question = Question { text: request.get("question").into(), answer: request.get("answer").into() };
    if [&question.text, &question.answer].iter().any(|text| text.chars().count() > MAX_CHARS) {
        return Err(Fault::Refused(format!("a question and its answer may each have up to {MAX_CHARS} characters")));
    }
    let expected = Some(question.clone()).filter(|question| !question.text.is_empty());
    if expected.is_some() && !question.is_answered_by(&question.answer) {
        return Err(Fault::Refused("a question needs an answer with a letter or a digit in it".into()));
    }
    request.audit("set the question for senders", &scope)?;
    let setting = Setting::Question(user.clone(), question);
    let record = if expected.is_some() { setting.to_record() } else { setting.removal() };
    request.link.keep(Topic::Preferences, vec![record])?;
    let view = &request.console.view;
    view.await_echo(|| view.lists.question(user) == expected);
    back(&scope, "saved")
}

/// A box for the answer, if the copy's recipient has a question.
pub(super) fn asked(request: &Request, held: &Held) -> Markup {
    html! {
        @if let Some(Question { text, .. }) = request.console.view.lists.question(&held.recipient) {
            p { label { (held.recipient) " asks: " bdi { (shown(&text)) } " " input type="text" name=(held.recipient) required; } }
        }
    }
}

/// An error says what the sender can do. Wrong answers are counted by recipient and client, since a sender can send again.
pub(super) fn check_answer(request: &Request, held: &Held) -> Result<(), Fault> {
    let Some(question) = request.console.view.lists.question(&held.recipient) else { return Ok(()) };
    let counted_as = format!("question {} {}", held.recipient.mailbox(), request.client);
    if !request.attempts.admit(&request.client, Some(&counted_as)) {
        return Err(Fault::Refused("there have been too many wrong answers, so try again in 15 minutes".into()));
    }
    if !question.is_answered_by(request.get(held.recipient.as_str())) {
        return Err(Fault::Refused("that is not the answer, so go back and try again".into()));
    }
    request.attempts.forgive(&request.client, Some(&counted_as));
    Ok(())
}
