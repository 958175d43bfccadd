//! The queue of held mail whose labels would teach most.

use std::time::Duration;

use maud::html;
use siftline_records::trail::Key;
use siftline_records::{Held, MessageId, Observation, Record, Reply, Statement, Topic};

use super::held::{from, subject};
use super::layout::{empty, form, named, number, page, when};
use crate::request::{Answer, PageResult, Request};
use crate::text::url;
use crate::{Fault, Shelf};

/// The latest are considered.
const MAX_DOUBTS: usize = 5000;
const MAX_SHOWN: usize = 50;
const TIMEOUT: Duration = Duration::from_secs(10);

struct Question {
    /// The first is the one that is asked about.
    members: Vec<Held>,
    copies: u64,
}

fn queue(request: &Request) -> Result<Vec<Question>, Fault> {
    let (candidates, doubts): (Vec<_>, Vec<_>) = request.index.in_doubt(MAX_DOUBTS)?.into_iter().unzip();
    let requests = request.console.pipeline.label_queue(&doubts).into_iter();
    let members = |places: Vec<usize>| places.into_iter().map(|place| candidates[place].clone()).collect();
    Ok(requests.map(|asked| Question { members: members(asked.members), copies: asked.copies }).collect())
}

pub(super) fn list(request: &Request) -> PageResult {
    let queue = queue(request)?;
    let content = html! {
        p.lead { "Held mail that the filter was not sure about, with the most copies first. Your answer is learnt as the operator's. Not spam also releases the message that is shown." }
        @if queue.is_empty() {
            (empty("Nothing to label", "No mail that the filter was not sure about is held and waiting for a label. Where such mail is delivered, its recipients are asked on their Recent page."))
        } @else {
            ul.list {
                @for Question { members, copies } in queue.iter().take(MAX_SHOWN) {
                    @let held = &members[0];
                    @let subject = subject(request, &held.subject);
                    li {
                        div.grow {
                            a.subject dir="auto" href=(url("/message", &[("item", &held.key())])) { (subject) }
                            div.detail { bdi { (from(request, held)) } " → " (held.recipient) }
                        }
                        div.meta { span.badge { (number(copies)) @if *copies == 1 { " copy" } @else { " copies" } } (when(request, held.time)) }
                        (form(request, "/labels", &[("id", held.id.as_str())], html! {
                            button.small name="label" value="spam" aria-label=(named(request, "spam", &subject)) { "Spam" }
                            button.small name="label" value="ham" aria-label=(named(request, "not-spam", &subject)) { "Not spam" }
                        }))
                    }
                }
            }
            @if queue.len() > MAX_SHOWN { p.detail { "These are the first " (MAX_SHOWN) " of " (number(queue.len())) "." } }
        }
    };
    page(request, "Labels", content)
}

pub(super) fn answer(request: &Request) -> PageResult {
    let id: MessageId = request.get("id").parse()?;
    let label: Statement = request.get("label").parse()?;
    let question = queue(request)?.into_iter().find(|one| one.members.iter().any(|held| held.id == id));
    let members = question.ok_or(Fault::Missing)?.members;
    let mut copies = request.index.whole().copies([&id], Shelf::Held)?;
    let held_mail = request.held_mail();
    let action = if label == Statement::Spam { "label as spam" } else { "label as not spam" };
    held_mail.audit(action, copies.iter().map(|held| (&id, &held.recipient)))?;
    let ruling = Observation::Ruling(id.clone(), label).to_record();
    if let Some(Reply::Refused(cause)) = request.link.call(Topic::Features, ruling, TIMEOUT)? {
        return Err(Fault::Refused(cause));
    }
    copies.retain(|held| label == Statement::Ham && held.verdict == members[0].verdict);
    held_mail.release_all(&copies, false)?;
    let doubts = request.index.under(Topic::Trail, members.iter().map(|held| Key::doubts_of(&held.id)), usize::MAX)?;
    held_mail.keep(Topic::Trail, doubts.into_iter().map(|(key, _)| Record::new(key, "")))?;
    Ok(Answer::Go(url("/labels", &[("done", if label == Statement::Ham { "learnt" } else { "reported" })])))
}
