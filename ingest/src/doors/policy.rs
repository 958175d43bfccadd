//! Postfix's policy protocol: lines of `name=value` and an empty line, answered with one action.

use std::collections::HashMap;

use siftline_records::{Address, Envelope, parse_client_ip};

use super::connection::{Connection, Ended};
use super::context::DoorContext;
use crate::checks::Session;

const MAX_ATTRIBUTES: usize = 100;

async fn request(connection: &mut Connection) -> Result<HashMap<String, String>, Ended> {
    let mut attributes = HashMap::new();
    for _ in 0..MAX_ATTRIBUTES {
        let line = connection.line().await?.ok_or(Ended::Cut("a line is over the limit of 4096 bytes"))?;
        connection.in_message = true;
        match String::from_utf8_lossy(line.trim_ascii()) {
            line if line.is_empty() => return Ok(attributes),
            line => {
                let (name, value) = line.split_once('=').ok_or(Ended::Cut("this is not the policy protocol"))?;
                attributes.insert(name.to_owned(), value.to_owned());
            }
        }
    }
    Err(Ended::Cut("a request has too many attributes"))
}

pub(super) async fn serve(context: &DoorContext, connection: &mut Connection) -> Result<(), Ended> {
    // One connection is one smtpd, which has one transaction at a time and names it by `instance`.
    let mut current: Option<(String, Session)> = None;
    loop {
        let attributes = request(connection).await?;
        let get = |name: &str| attributes.get(name).filter(|value| !value.is_empty()).cloned();
        connection.allowance.begin_work();
        // Never OK, which would skip the restrictions that follow and could open a relay.
        let mut action = "DUNNO".to_owned();
        if get("protocol_state").is_some_and(|state| state == "RCPT") {
            let envelope = Envelope {
                mail_from: get("sender")
                    .and_then(|sender| Address::of_unquoted(&sender).ok().or(Envelope::sender(&sender))),
                bounce: get("sender").is_none(),
                recipients: Vec::new(),
                client_ip: get("client_address").and_then(|ip| parse_client_ip(&ip).ok()?),
                helo: get("helo_name"),
                auth_user: get("sasl_username"),
            };
            let same = current.take().filter(|(instance, _)| Some(instance) == get("instance").as_ref());
            let (_, session) = current.insert(
                same.unwrap_or_else(|| (get("instance").unwrap_or_default(), Session::new("policy", &envelope))),
            );
            session.queue_id = get("queue_id");
            let recipient = get("recipient").and_then(|recipient| Address::of_unquoted(&recipient).ok());
            action = context.scanner.admit(session, recipient.as_ref()).await.err().unwrap_or(action);
        }
        connection.output.extend(format!("action={action}\n\n").as_bytes());
        connection.allowance.release();
        connection.in_message = false;
    }
}
