//! The tag that a spam filter puts before a subject.

/// Drops a tag such as `[SPAM]` or `***SPAM***` that a filter put before the subject.
pub(crate) fn without_verdict_tag(subject: &[u8]) -> &[u8] {
    let subject = subject.trim_ascii_start();
    let opening = subject.iter().take_while(|byte| b"[{(* ".contains(byte)).count();
    if opening == 0 || !subject.get(opening..opening + 4).is_some_and(|word| word.eq_ignore_ascii_case(b"spam")) {
        return subject;
    }
    let rest = &subject[opening + 4..];
    let score = rest.iter().take_while(|byte| byte.is_ascii_digit() || b"?:=.( ".contains(byte)).count();
    match rest[score..].iter().take_while(|byte| b"]})*".contains(byte)).count() {
        0 => subject,
        closing => {
            let rest = &rest[score + closing..];
            rest.strip_prefix(b" ***").unwrap_or(rest)
        }
    }
}
