//! The dialogue of the SMTP and LMTP doors. Like amavis, each takes either protocol, by the client's hello.

mod content_filter;

use siftline_bus::metrics::Answer;
use siftline_smtp::syntax::{self as smtp, Command, Unstuffer};
use siftline_smtp::{Reservation, Transaction};

use super::config::Door;
use super::connection::{Connection, Ended, MessageBuffer};
use super::context::DoorContext;
use super::envelope::TOO_MANY_RECIPIENTS;
use siftline_connections::OverBudget;

const FORWARDED: [&str; 7] = ["NAME", "ADDR", "PORT", "PROTO", "HELO", "IDENT", "SOURCE"];
const OK: &str = "250 2.0.0 OK";

pub(super) async fn serve(
    context: &DoorContext,
    connection: &mut Connection,
    door: Door,
    needs_tls: bool,
) -> Result<(), Ended> {
    let mut lmtp = door == Door::Lmtp;
    let mut reservation = Reservation::default();
    let mut greeted = false;
    let mut transaction = Transaction::default();
    let limit = context.config.max_message_size;
    // Postfix takes a greeting with its own name for a loop, so this is not the host's.
    let mut reply = format!("220 siftline {} ready", if lmtp { "LMTP" } else { "ESMTP" });
    loop {
        connection.output.extend([reply.as_bytes(), b"\r\n"].concat());
        connection.in_message = transaction.sender.is_some();
        if !connection.in_message {
            context.next_hop_of(door).cancel(&mut reservation).await;
        }
        let mut line = connection.line().await?;
        if let Some(acceptor) = context.tls.as_ref().filter(|_| !connection.has_tls && !connection.in_message)
            && line.as_ref().is_some_and(|line| line.trim_ascii().eq_ignore_ascii_case(b"STARTTLS"))
        {
            connection.output.extend(b"220 2.0.0 go on\r\n");
            connection.start_tls(acceptor).await?;
            greeted = false;
            transaction = Transaction::default();
            line = connection.line().await?;
        }
        let line = line.ok_or("500 5.5.2 the line is over the limit of 4096 bytes");
        reply = match line.and_then(|line| smtp::command(&line)) {
            Err(fault) => fault.into(),
            Ok(hello @ (Command::Helo | Command::Ehlo | Command::Lhlo)) => {
                greeted = true;
                lmtp = hello == Command::Lhlo;
                transaction = Transaction::default();
                let tls = if context.tls.is_some() && !connection.has_tls { ",STARTTLS" } else { "" };
                let offers = format!("PIPELINING,SIZE {},8BITMIME,SMTPUTF8,DSN,ENHANCEDSTATUSCODES{tls}", limit.0)
                    .replace(',', "\r\n250-");
                match hello {
                    Command::Helo => "250 siftline".into(),
                    _ => format!("250-siftline\r\n250-{offers}\r\n250 XFORWARD {}", FORWARDED.join(" ")),
                }
            }
            Ok(Command::Mail(_) | Command::Xforward(_)) if !greeted => "503 5.5.1 say hello first".into(),
            // A 530 would make the mail server bounce the message.
            Ok(Command::Mail(_) | Command::Xforward(_)) if needs_tls && !connection.has_tls => {
                "454 4.7.0 this client must use STARTTLS (tls.plain_networks)".into()
            }
            Ok(Command::Mail(_) | Command::Xforward(_)) if transaction.sender.is_some() => {
                "503 5.5.1 a message has begun".into()
            }
            Ok(Command::Xforward(attributes)) => {
                let known = |(name, value): (Vec<u8>, _)| {
                    Some((*FORWARDED.iter().find(|known| known.as_bytes() == name)?, value))
                };
                transaction.forwarded.extend(attributes.into_iter().filter_map(known));
                OK.into()
            }
            Ok(Command::Mail(path)) if path.size().is_some_and(|size| size > limit.0) => {
                OverBudget::TooLarge(limit).smtp_reply()
            }
            Ok(Command::Mail(path)) => {
                transaction.sender = Some(path);
                OK.into()
            }
            Ok(Command::Rcpt(_)) if transaction.sender.is_none() => "503 5.5.1 MAIL comes first".into(),
            Ok(Command::Rcpt(_)) if transaction.recipients.len() >= context.config.max_recipients => {
                TOO_MANY_RECIPIENTS.into()
            }
            Ok(Command::Rcpt(path)) => {
                connection.allowance.begin_work();
                let refusal = content_filter::refusal(context, door, &mut reservation, &transaction, &path).await;
                connection.allowance.await_client();
                transaction.recipients.extend(refusal.is_none().then_some(path));
                refusal.unwrap_or_else(|| OK.into())
            }
            Ok(Command::Data) if transaction.recipients.is_empty() => "503 5.5.1 RCPT comes first".into(),
            Ok(Command::Data) => {
                data(context, door, connection, std::mem::take(&mut transaction), &mut reservation, lmtp).await?
            }
            Ok(Command::Rset) => {
                transaction = Transaction::default();
                OK.into()
            }
            Ok(Command::Noop) => OK.into(),
            Ok(Command::Vrfy) => "252 2.0.0 the next hop knows the users".into(),
            Ok(Command::Quit) => {
                connection.output.extend(b"221 2.0.0 goodbye\r\n");
                return connection.flush().await;
            }
        };
    }
}

/// Returns one reply for SMTP, and one for each recipient for LMTP.
async fn data(
    context: &DoorContext,
    door: Door,
    connection: &mut Connection,
    transaction: Transaction,
    reservation: &mut Reservation,
    lmtp: bool,
) -> Result<String, Ended> {
    connection.output.extend(b"354 end with <CR><LF>.<CR><LF>\r\n");
    let mut content = MessageBuffer::default();
    let mut reader = Unstuffer::default();
    let mut end = None;
    while end.is_none() {
        let bytes = connection.more().await?;
        end = reader.feed(bytes, &mut content.bytes);
        let used = end.unwrap_or(bytes.len());
        connection.consume(used);
        content.settle(&connection.allowance);
    }
    let replies = match content.finish(&connection.allowance) {
        Ok(raw) => {
            let mut arrival = content_filter::arrival(context, door, &transaction, raw);
            arrival.peer = Some(connection.peer);
            content_filter::deliver(context, door, &transaction, reservation, arrival, lmtp).await
        }
        Err(fault) => vec![fault.smtp_reply(); transaction.recipients.len()],
    };
    connection.allowance.release();
    let worst = replies.iter().find(|reply| !reply.starts_with('2')).or(replies.first()).cloned().unwrap_or_default();
    Answer::of_smtp(&worst).count();
    Ok(if lmtp { replies.join("\r\n") } else { worst })
}
