//! Adds Siftline's fields to a message, and leaves every other byte as it is.

use siftline_header::subject_tag::tagged;
use siftline_header::{Field, Header, NewField, Results};

/// Tells the fields of incoming mail that could pass for ours. By default those are only `X-Siftline-*`.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct OwnFields {
    pub(crate) names: Vec<String>,
    /// Our name in authentication results.
    pub(crate) server: Option<String>,
}

pub(crate) fn written(fields: &[NewField], line_end: &str) -> Vec<u8> {
    String::from_iter(fields.iter().map(|(name, value)| format!("{name}: {value}\n"))).replace('\n', line_end).into()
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
        name.trim_ascii().eq_ignore_ascii_case(Results::NAME.as_bytes())
            && self.server.as_ref().is_some_and(|own| Results::parse(value).is_by(own))
    }

    pub(crate) fn has(&self, field: &Field) -> bool {
        self.has_name(field.name.as_bytes()) || self.has_results(field.name.as_bytes(), field.value)
    }

    /// What replaces everything before the header's end: our fields, and then the message's without any copies of them.
    pub(crate) fn marked(&self, header: &Header, ours: &[NewField], mut tag: Option<&str>) -> Vec<u8> {
        let mut marked = header.raw[..header.span.start].to_vec();
        let line_end = header.line_end();
        if let Some(tag) = tag.take_if(|_| header.get("Subject").is_none()) {
            marked.extend([b"Subject:", &tagged(b"", tag, line_end)[..], line_end.as_bytes()].concat());
        }
        marked.extend(written(ours, line_end));
        if !ours.is_empty() && header.is_text() {
            return [&marked, line_end.as_bytes(), &header.raw[header.span.clone()]].concat();
        }
        for field in header.fields().filter(|field| !self.has(field)) {
            match tag.take_if(|_| field.is("Subject")) {
                Some(tag) => marked.extend([field.start(), &tagged(field.value, tag, line_end)].concat()),
                None => marked.extend_from_slice(field.whole),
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
        let marked = own.marked(&header, &[("X-Spam-Flag".into(), "NO,\n\treally".into())], tag);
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
    fn a_message_with_no_header_gets_a_blank_line_before_its_text() {
        for text in ["hello\n", "Dear Ann,\nNote: this\n\nBye\n", " indented\n", "http://example.com/\n"] {
            assert_eq!(mark(text, None), format!("X-Spam-Flag: NO,\n\treally\n\n{text}"));
        }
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
            assert_eq!(OwnFields::default().marked(&header, &[], None), raw.as_bytes()[..header.span.end], "{raw:?}");
        }
    }
}
