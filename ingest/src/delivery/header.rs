//! Adds Siftline's fields to a message, and leaves every other byte as it is.

use std::borrow::Cow;
use std::ops::Range;

use super::tag::tagged;

/// A name, and a value that is ASCII and is folded with bare line feeds.
pub(crate) type Field = (Cow<'static, str>, String);

/// Tells the fields of incoming mail that could pass for ours. By default those are only `X-Siftline-*`.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct OwnFields {
    pub(crate) names: Vec<String>,
    /// Our name in authentication results.
    pub(crate) server: Option<String>,
}

impl OwnFields {
    /// Mail programs go by these whoever has written them.
    pub(crate) fn of_live_site(chosen: Vec<String>, server: Option<String>) -> Self {
        let usual = ["X-Spam-Flag", "X-Spam-Status", "X-Spam-Level"].map(str::to_owned);
        Self { names: usual.into_iter().chain(chosen).collect(), server }
    }

    pub(crate) fn has_name(&self, name: &[u8]) -> bool {
        let name = name.trim_ascii().to_ascii_lowercase();
        name.starts_with(b"x-siftline-") || self.names.iter().any(|own| name.eq_ignore_ascii_case(own.as_bytes()))
    }

    /// Whether it is an `Authentication-Results` in our name.
    pub(crate) fn has_results(&self, name: &[u8], value: &[u8]) -> bool {
        name.trim_ascii().eq_ignore_ascii_case(RESULTS.as_bytes())
            && self.server.as_ref().is_some_and(|own| is_by(value, own))
    }
}

pub(crate) const RESULTS: &str = "Authentication-Results";

/// Whether the value of such a field says that `server` wrote it, however it dresses the name up.
fn is_by(value: &[u8], server: &str) -> bool {
    let mut bare = Vec::new();
    let mut depth = 0usize;
    let mut escaped = false;
    for &byte in value {
        match byte {
            _ if std::mem::take(&mut escaped) => bare.extend((depth == 0).then_some(byte)),
            b'\\' => escaped = true,
            b'(' => depth += 1,
            b')' if depth > 0 => {
                depth -= 1;
                bare.push(b' ');
            }
            _ if depth > 0 || byte == b'"' => {}
            b';' => break,
            _ => bare.push(byte),
        }
    }
    let name = bare.trim_ascii().split(u8::is_ascii_whitespace).next().unwrap_or_default();
    name.strip_suffix(b".").unwrap_or(name).eq_ignore_ascii_case(server.trim_end_matches('.').as_bytes())
}

/// Where a header is, between any mbox `From ` line and the first empty line.
pub(crate) struct Header<'a> {
    raw: &'a [u8],
    pub(crate) span: Range<usize>,
    /// Each with its continuation lines and its line end. A line that is no field counts as one with no name.
    fields: Vec<Range<usize>>,
}

impl<'a> Header<'a> {
    pub(crate) fn of(raw: &'a [u8]) -> Self {
        let line_end = |from: usize| memchr::memchr(b'\n', &raw[from..]).map_or(raw.len(), |length| from + length + 1);
        let is_mbox = raw.strip_prefix(b"From ").is_some_and(|rest| !rest.trim_ascii_start().starts_with(b":"));
        let start = if is_mbox && raw[..line_end(0)].ends_with(b"\n") { line_end(0) } else { 0 };
        let mut fields = Vec::new();
        let mut at = start;
        while !matches!(&raw[at..], [] | [b'\n', ..] | [b'\r', b'\n', ..]) {
            let mut end = line_end(at);
            while matches!(raw.get(end), Some(b' ' | b'\t')) {
                end = line_end(end);
            }
            fields.push(std::mem::replace(&mut at, end)..end);
        }
        Self { raw, span: start..at, fields }
    }

    /// Each field's name, its value, and the whole of it.
    pub(crate) fn fields(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8], &'a [u8])> {
        self.fields.iter().map(|span| &self.raw[span.clone()]).map(|whole| {
            let (name, value) =
                memchr::memchr(b':', whole).map_or((&[][..], whole), |at| (&whole[..at], &whole[at + 1..]));
            (name.trim_ascii_end(), value, whole)
        })
    }

    pub(crate) fn get(&self, wanted: &str) -> Option<&'a [u8]> {
        self.fields().find(|(name, ..)| name.eq_ignore_ascii_case(wanted.as_bytes())).map(|(_, value, _)| value)
    }

    /// The message's own kind of line end.
    pub(crate) fn line_end(&self) -> &'static str {
        let rest = &self.raw[self.span.start..];
        if memchr::memchr(b'\n', rest).is_none_or(|end| rest[..end].ends_with(b"\r")) { "\r\n" } else { "\n" }
    }

    /// What replaces everything before `span.end`: our fields, and then the message's without any copies of them.
    pub(crate) fn marked(&self, ours: &[Field], mut tag: Option<&str>, own: &OwnFields) -> Vec<u8> {
        let mut marked = self.raw[..self.span.start].to_vec();
        let line_end = self.line_end();
        let subject = tag.take_if(|_| self.get("Subject").is_none());
        subject.inspect(|tag| marked.extend([b"Subject:", &tagged(b"", tag)[..], line_end.as_bytes()].concat()));
        for (name, value) in ours {
            marked.extend(format!("{name}: {value}\n").replace('\n', line_end).as_bytes());
        }
        for (name, value, whole) in
            self.fields().filter(|(name, value, _)| !own.has_name(name) && !own.has_results(name, value))
        {
            match tag.take_if(|_| name.eq_ignore_ascii_case(b"subject")) {
                Some(tag) => marked.extend([&whole[..whole.len() - value.len()], &tagged(value, tag)].concat()),
                None => marked.extend_from_slice(whole),
            }
        }
        marked
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mark(raw: &str, tag: Option<&str>) -> String {
        let header = Header::of(raw.as_bytes());
        let own = OwnFields::of_live_site(Vec::new(), Some("mx.example.org".into()));
        let marked = header.marked(&[("X-Spam-Flag".into(), "NO,\n\treally".into())], tag, &own);
        String::from_utf8(marked).unwrap() + &raw[header.span.end..]
    }

    #[test]
    fn forged_fields_go_and_all_else_stays() {
        let raw =
            "From a@b Mon\nx-SPAM-flag : YES\n more\nTo: a\nstray\nX-Siftline-Id:1\n\nX-Spam-Flag: in the body\r\n";
        assert_eq!(
            mark(raw, None),
            "From a@b Mon\nX-Spam-Flag: NO,\n\treally\nTo: a\nstray\n\nX-Spam-Flag: in the body\r\n"
        );
        assert_eq!(mark("To: a\r\n\r\nb", None), "X-Spam-Flag: NO,\r\n\treally\r\nTo: a\r\n\r\nb");
    }

    #[test]
    fn only_authentication_results_in_our_name_go() {
        let is_kept = |value: &str| mark(&format!("authentication-results:{value}; spf=pass\n"), None).contains("spf");
        assert!(
            !["MX.example.org.", " (a;\\) (b))\n mx.example.org 1", "\"m\\x.example.org\""].into_iter().any(is_kept)
        );
        assert!([" mx.example.org.example", " other (mx.example.org)"].into_iter().all(is_kept));
    }

    #[test]
    fn a_subject_is_tagged_once_and_made_if_it_is_missing() {
        for (raw, end) in [
            ("subject:hi\n", "subject: [S] hi\n"),
            ("Subject: [S] hi\n", "\nSubject: [S] hi\n"),
            ("Subject:\n a\n", ": [S]\n a\n"),
        ] {
            assert!(mark(raw, Some("[S]")).ends_with(end), "{raw}");
        }
        assert!(mark("To: a\n", Some("[S]")).starts_with("Subject: [S]\nX-Spam"));
    }

    #[test]
    fn with_nothing_to_add_or_remove_any_bytes_stay_the_same() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let pieces = ["From ", "\n", "\r", " ", ":", "Subject", "a"];
            let raw: String = (0..rng.usize(..12)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let header = Header::of(raw.as_bytes());
            assert_eq!(header.marked(&[], None, &OwnFields::default()), raw.as_bytes()[..header.span.end], "{raw:?}");
        }
    }
}
