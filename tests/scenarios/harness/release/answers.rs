//! Runs the commands that a release was given, and compares what they print.

use serde::Deserialize;
use serde_json::Value;

use super::Release;
use crate::harness::{Sink, Site, eventually, text};

/// Scores go through the platform's floating-point library.
const TOLERANCE: f64 = 1e-4;

#[derive(Deserialize)]
#[serde(untagged)]
enum Step {
    /// It changes nothing, so it is repeated until the stages have caught up.
    Look {
        look: String,
        output: Vec<Value>,
    },
    Change {
        change: String,
        output: Vec<Value>,
        summary: String,
        delivered: Vec<Delivered>,
    },
}

#[derive(Debug, PartialEq, Deserialize)]
struct Delivered {
    envelope: String,
    content: String,
}

pub(crate) struct Answers {
    steps: Vec<Step>,
    next_hop: Sink,
}

impl Answers {
    /// `fixture` is `data`, `topics` or `model`. The site is given a next hop, to see what is released.
    pub(crate) fn read(release: Release, fixture: &str, site: &mut Site) -> Self {
        let lines = release.read(&format!("{fixture}.answers.jsonl"));
        let next_hop = Sink::start();
        site.set("DOORS_NEXT_HOP", &next_hop.address);
        Self { steps: lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect(), next_hop }
    }

    /// Only those that show the fixture as it was written, which need no workers.
    pub(crate) fn before_any_change(mut self) -> Self {
        self.steps = self.steps.into_iter().take_while(|step| matches!(step, Step::Look { .. })).collect();
        self
    }

    pub(crate) fn assert_given_by(&self, site: &Site) {
        assert!(!self.steps.is_empty());
        let mut has_learnt = false;
        for step in &self.steps {
            match step {
                Step::Look { look, output } if has_learnt && (look.starts_with("check ") || look == "model status") => {
                    await_output(site, look, &Vec::from_iter(output.iter().map(without_weights)));
                }
                Step::Look { look, output } => await_output(site, look, output),
                Step::Change { change, output, summary, delivered } => {
                    has_learnt |= change.starts_with("report ");
                    let (printed, noted) = site.output(&words(change));
                    assert!(has_lines(&printed, output), "{change}: expected {output:#?}, and got\n{printed}");
                    assert!(noted.contains(summary), "{change}: expected {summary}, and got {noted}");
                    // 0.1.0 released mail without its id.
                    let own_id = format!("X-Siftline-Id: {}\r\n", words(change).last().unwrap());
                    let expected = delivered.iter().map(|Delivered { envelope, content }| Delivered {
                        envelope: envelope.clone(),
                        content: own_id.clone() + content.strip_prefix(&own_id).unwrap_or(content),
                    });
                    let taken = self.next_hop.take(delivered.len()).into_iter();
                    let taken = taken.map(|one| Delivered { envelope: one.envelope, content: text(&one.content) });
                    assert_eq!(Vec::from_iter(taken), Vec::from_iter(expected), "{change}");
                }
            }
        }
    }
}

/// A model gives the release's scores only until it learns more, since reports are not weighed as they were then.
fn without_weights(released: &Value) -> Value {
    match released {
        Value::String(line) if line.starts_with("spam ") => Value::Null,
        Value::Array(items) => items.iter().map(without_weights).collect(),
        Value::Object(fields) => {
            let kept = fields.iter().filter(|(name, _)| !["score", "verdict"].contains(&name.as_str()));
            kept.map(|(name, value)| (name.clone(), without_weights(value))).collect()
        }
        other => other.clone(),
    }
}

fn words(command: &str) -> Vec<&str> {
    command.split(' ').collect()
}

fn await_output(site: &Site, command: &str, expected: &[Value]) {
    let mut last = None;
    eventually(&format!("`{command}` to print {}", Value::from(expected)), || {
        let printed = site.run(&words(command));
        if has_lines(&printed, expected) {
            return Some(());
        }
        if last.as_ref() != Some(&printed) {
            eprintln!("`{command}` so far:\n{printed}");
        }
        last = Some(printed);
        None
    });
}

/// In any order, since that depends on the partitions.
fn has_lines(printed: &str, expected: &[Value]) -> bool {
    let parse = |line: &str| serde_json::from_str(line).ok().filter(Value::is_object).unwrap_or(line.into());
    let mut lines: Vec<Value> = printed.lines().map(parse).collect();
    // A null stands for any line.
    let all_found = expected.iter().filter(|line| !line.is_null()).all(|expected| {
        let found = lines.iter().position(|line| agrees(line, expected));
        found.map(|index| lines.remove(index)).is_some()
    });
    all_found && printed.lines().count() == expected.len()
}

/// Today's objects may have more fields, and its lists more items, such as the reasons of new checks.
fn agrees(today: &Value, released: &Value) -> bool {
    match (today, released) {
        (Value::Object(today), Value::Object(released)) => {
            released.iter().all(|(name, released)| today.get(name).is_some_and(|today| agrees(today, released)))
        }
        (Value::Array(today), Value::Array(released)) => {
            released.iter().all(|released| today.iter().any(|today| agrees(today, released)))
        }
        _ => match today.as_f64().zip(released.as_f64()) {
            Some((today, released)) => (today - released).abs() < TOLERANCE,
            None => today == released,
        },
    }
}
