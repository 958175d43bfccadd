//! The forms in which fields and bodies are hashed (RFC 6376, 3.4).
//!
//! A line ends at a line feed, since Exim and OpenSMTPD show a filter no carriage returns. A carriage return anywhere else
//! is a byte like any other.

use openssl::sha::Sha256;

/// So many bytes are gathered before they are hashed.
const BATCH_BYTES: usize = 16 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Form {
    Simple,
    Relaxed,
}

pub(crate) type Hash = [u8; 32];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct BodyHash {
    pub(crate) hash: Hash,
    /// Whether the body goes on after what was hashed.
    pub(crate) is_partial: bool,
}

/// Without their ends.
pub(crate) fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let unended = (!bytes.is_empty() && !bytes.ends_with(b"\n")).then_some(bytes.len());
    memchr::memchr_iter(b'\n', bytes).chain(unended).map(move |end| {
        let line = &bytes[std::mem::replace(&mut start, end + 1)..end];
        line.strip_suffix(b"\r").filter(|_| end < bytes.len()).unwrap_or(line)
    })
}

/// Adds `text` with each run of blanks as one space, and with none at its end.
fn add_relaxed(text: &[u8], output: &mut Vec<u8>) {
    let mut start = 0;
    let mut has_gap = false;
    for end in memchr::memchr2_iter(b' ', b'\t', text).chain([text.len()]) {
        if start < end {
            output.extend(has_gap.then_some(b' '));
            output.extend_from_slice(&text[start..end]);
        }
        has_gap = true;
        start = end + 1;
    }
}

impl Form {
    pub(crate) fn named(name: &str) -> Option<Self> {
        [("simple", Self::Simple), ("relaxed", Self::Relaxed)]
            .iter()
            .find(|(own, _)| *own == name)
            .map(|(_, form)| *form)
    }

    /// `whole` has the field's name too. The result has no line end.
    pub(crate) fn field(self, whole: &[u8]) -> Vec<u8> {
        let lines = Vec::from_iter(lines(whole));
        if self == Self::Simple {
            return lines.join(&b"\r\n"[..]);
        }
        let unfolded = lines.concat();
        let (name, value) = unfolded.split_at(memchr::memchr(b':', &unfolded).unwrap_or_default());
        let mut field = [&name.trim_ascii().to_ascii_lowercase()[..], b":"].concat();
        let blanks = value.iter().skip(1).take_while(|byte| b" \t".contains(byte)).count();
        add_relaxed(value.get(1 + blanks..).unwrap_or_default(), &mut field);
        field
    }

    /// Gives the body in this form to `take`, a batch at a time.
    fn write_body(self, body: &[u8], mut take: impl FnMut(&[u8])) {
        let mut batch = Vec::with_capacity(2 * BATCH_BYTES);
        // Those at the end are left out.
        let mut empty_lines = 0;
        let mut has_text = false;
        for line in lines(body) {
            if line.iter().all(|byte| self == Self::Relaxed && b" \t".contains(byte)) {
                empty_lines += 1;
                continue;
            }
            has_text = true;
            (0..std::mem::take(&mut empty_lines)).for_each(|_| batch.extend_from_slice(b"\r\n"));
            match self {
                Self::Simple => batch.extend_from_slice(line),
                Self::Relaxed => add_relaxed(line, &mut batch),
            }
            batch.extend_from_slice(b"\r\n");
            if batch.len() >= BATCH_BYTES {
                take(&batch);
                batch.clear();
            }
        }
        take(if has_text || self == Self::Relaxed { &batch } else { b"\r\n" });
    }

    /// The hash of so many bytes of the body, for each of `lengths`, which rise. They all share one pass over it.
    pub(crate) fn body_hashes(self, body: &[u8], lengths: &[u64]) -> Vec<BodyHash> {
        let mut hashes = Vec::with_capacity(lengths.len());
        let mut hasher = Sha256::new();
        let mut done = 0;
        self.write_body(body, |mut batch| {
            while let Some(length) = lengths.get(hashes.len())
                && length - done < batch.len() as u64
            {
                let (signed, rest) = batch.split_at((length - done) as usize);
                hasher.update(signed);
                hashes.push(BodyHash { hash: hasher.clone().finish(), is_partial: true });
                batch = rest;
                done = *length;
            }
            hasher.update(batch);
            done += batch.len() as u64;
        });
        hashes.resize(lengths.len(), BodyHash { hash: hasher.finish(), is_partial: false });
        hashes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The RFC's steps, one after another.
    fn by_definition(form: Form, body: &str) -> String {
        let mut body = body.replace("\r\n", "\n");
        if form == Form::Relaxed {
            body = body.replace('\t', " ") + "\n";
            while body.contains("  ") || body.contains(" \n") {
                body = body.replace("  ", " ").replace(" \n", "\n");
            }
        }
        match body.trim_end_matches('\n') {
            "" if form == Form::Relaxed => String::new(),
            text => format!("{text}\n").replace('\n', "\r\n"),
        }
    }

    #[test]
    fn a_body_and_each_start_of_it_are_hashed_as_the_rfc_says() {
        let mut rng = fastrand::Rng::with_seed(1);
        let long = "b".repeat(BATCH_BYTES);
        let pieces = ["a", " ", "\t", "\r\n", "\r\n", "\n", "\r", &long];
        for round in 0..10_000 {
            let kinds = pieces.len() - usize::from(round % 100 > 0);
            let body: String = (0..rng.usize(..10)).map(|_| pieces[rng.usize(..kinds)]).collect();
            for form in [Form::Simple, Form::Relaxed] {
                let expected = by_definition(form, &body).into_bytes();
                let lengths = [0, rng.usize(..=expected.len()), expected.len(), usize::MAX];
                let hash_of = |length: usize| BodyHash {
                    hash: openssl::sha::sha256(&expected[..length.min(expected.len())]),
                    is_partial: length < expected.len(),
                };
                let hashes = form.body_hashes(body.as_bytes(), &lengths.map(|length| length as u64));
                assert_eq!(hashes, lengths.map(hash_of), "{form:?} {body:?}");
            }
        }
    }

    #[test]
    fn a_field_is_unfolded_or_left_alone() {
        let field = b"SubJect :\t a \n\t b\r  \r\n";
        assert_eq!(Form::Relaxed.field(field), b"subject:a b\r");
        assert_eq!(Form::Simple.field(field), b"SubJect :\t a \r\n\t b\r  ");
    }
}
