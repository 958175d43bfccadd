//! Splits a file that starts with a `From ` line into its messages, holding one at a time.

use std::io::{self, BufRead, Read};

/// Longer lines are taken in pieces.
const MAX_LINE_BYTES: u64 = 64 << 10;

pub(crate) struct Mbox<R> {
    input: R,
    limit: usize,
    /// Read, but not yet placed.
    line: Vec<u8>,
    /// How many messages have been returned.
    pub(crate) count: usize,
    /// Whether the file has proved to hold more than one message.
    pub(crate) several: bool,
}

impl<R: BufRead> Mbox<R> {
    pub(crate) fn new(mut input: R, limit: usize) -> io::Result<Self> {
        let line = read_line(&mut input)?;
        Ok(Self { input, limit, line, count: 0, several: false })
    }

    /// A message that is over the limit is cut off just past it. A file's only message is returned as it is.
    pub(crate) fn next_message(&mut self) -> io::Result<Option<Vec<u8>>> {
        if self.line.is_empty() {
            return Ok(None);
        }
        let mut message = Vec::new();
        let mut after_blank = false;
        let mut at_line_start = true;
        while !self.line.is_empty() {
            let line = std::mem::replace(&mut self.line, read_line(&mut self.input)?);
            let begun = self.count > 0 || !message.trim_ascii_start().is_empty();
            if begun
                && at_line_start
                && is_separator(&line, after_blank || is_usual_first_field(&self.line))
                && is_field(&self.line)
            {
                self.several = true;
                break;
            }
            after_blank = line.trim_ascii().is_empty();
            at_line_start = line.ends_with(b"\n");
            if message.len() <= self.limit {
                message.extend_from_slice(&line);
            }
        }
        self.count += 1;
        Ok(Some(if self.several && message.len() <= self.limit { unquote(&message, self.count == 1) } else { message }))
    }
}

fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
    Ok(line)
}

/// Prose can start a line with "From " too, so a separator has a sender and a date. Where the lines around it make one
/// likely, it can have a sender alone, or neither, as Thunderbird writes it.
fn is_separator(line: &[u8], is_likely: bool) -> bool {
    let Some(rest) = line.strip_prefix(b"From ") else { return false };
    let words: Vec<_> = rest.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect();
    let is_time =
        |word: &&[u8]| word.len() >= 4 && word.contains(&b':') && word.iter().all(|b| b.is_ascii_digit() || *b == b':');
    let is_year = |word: &&[u8]| word.len() == 4 && word.iter().all(u8::is_ascii_digit);
    match words[..] {
        [] => is_likely,
        [sender] => is_likely && (sender.contains(&b'@') || is_no_one(sender)),
        [sender, ..] => {
            words.len() <= 10
                && words.iter().any(is_year)
                && (words.iter().any(is_time) || is_likely && is_no_one(sender))
        }
    }
}

fn is_no_one(sender: &[u8]) -> bool {
    matches!(sender, b"-" | b"<>" | b"MAILER-DAEMON" | b"nobody")
}

fn is_usual_first_field(line: &[u8]) -> bool {
    const STARTS: &str = "X- Return-Path: Received: Delivered-To: Envelope-To: From: To: Date: Subject: Message-ID: \
        MIME-Version: Content-Type: DKIM-Signature: Authentication-Results: Status:";
    STARTS.split(' ').any(|start| line.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start.as_bytes())))
}

fn is_field(line: &[u8]) -> bool {
    memchr::memchr(b':', line).is_some_and(|colon| colon > 0 && line[..colon].iter().all(u8::is_ascii_graphic))
}

/// Drops what the mbox added: the `From ` line, a `>` before each later one, and the closing blank line.
fn unquote(message: &[u8], has_separator: bool) -> Vec<u8> {
    let mut plain = Vec::with_capacity(message.len());
    let message = if has_separator { message.trim_ascii_start() } else { message };
    for line in message.split_inclusive(|byte| *byte == b'\n').skip(has_separator.into()) {
        let quotes = line.iter().take_while(|byte| **byte == b'>').count();
        plain.extend_from_slice(&line[usize::from(quotes > 0 && line[quotes..].starts_with(b"From "))..]);
    }
    if let Some(blank) = ["\r\n", "\n"].iter().find(|end| plain.ends_with(end.repeat(2).as_bytes())) {
        plain.truncate(plain.len() - blank.len());
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    const SEPARATOR: &str = "From ann@example.org Mon Oct  5 10:00:00 2026";

    fn split(file: &str, limit: usize) -> Vec<String> {
        let mut mbox = Mbox::new(file.as_bytes(), limit).unwrap();
        std::iter::from_fn(|| mbox.next_message().unwrap()).map(|bytes| String::from_utf8(bytes).unwrap()).collect()
    }

    #[test]
    fn prose_that_starts_with_from_does_not_split_a_message() {
        let file = format!(
            "{SEPARATOR}\nSubject: a\n\nFrom here on\nNote: none\nFrom bob@example.com on 3 March 2025\nSubject: b\n\nFrom 10:00 in 2026 we open\nfor all\n>From x\n"
        );
        assert_eq!(split(&file, 1000), [file]);
    }

    #[test]
    fn messages_need_no_blank_line_between_them() {
        for separator in [SEPARATOR, "From - ", "From ", "From ann@example.org", "From MAILER-DAEMON 1 Dec 2026"] {
            let messages = ["From: a@example.org\n\none\n", "Received: by x\n\ntwo\n", "subject: c\r\n\r\nthree\r\n"];
            let file = String::from_iter(messages.map(|message| format!("{separator}\n{message}")));
            assert_eq!(split(&file, 1000), messages, "{separator}");
        }
    }

    #[test]
    fn a_message_over_the_limit_does_not_hide_the_next() {
        let file = format!("{SEPARATOR}\nSubject: a\n\n{}\n{SEPARATOR}\nSubject: b\n\nsmall\n", "long\n".repeat(1000));
        let messages = split(&file, 100);
        assert!((101..200).contains(&messages[0].len()));
        assert_eq!(messages[1..], ["Subject: b\n\nsmall\n"]);
    }

    #[test]
    fn any_messages_written_to_an_mbox_are_read_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        let lines = ["", "text", "From me", ">From you", SEPARATOR, "Subject: inner", ">>From afar", "> quoted"];
        for _ in 0..500 {
            let end = if rng.bool() { "\n" } else { "\r\n" };
            let mut file = String::new();
            let mut messages = Vec::new();
            for _ in 0..rng.usize(2..5) {
                let body = (0..rng.usize(..8)).map(|_| lines[rng.usize(..lines.len())]);
                let message: Vec<_> = ["Subject: outer", ""].into_iter().chain(body).collect();
                let quoted = |line: &&str| {
                    format!("{}{line}{end}", if line.trim_start_matches('>').starts_with("From ") { ">" } else { "" })
                };
                file += &format!("{SEPARATOR}{end}{}{end}", message.iter().map(quoted).collect::<String>());
                messages.push(message.join(end) + end);
            }
            assert_eq!(split(&file, 10_000), messages);
        }
    }
}
