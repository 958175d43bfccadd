//! The start of a name, a tag or a link, whatever its letter case.

/// What follows `prefix`, if `bytes` start with it.
#[inline]
pub(crate) fn after_prefix<'a>(bytes: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = bytes.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix.as_bytes()).then_some(rest)
}

#[inline]
pub(crate) fn has_prefix(bytes: &[u8], prefix: &str) -> bool {
    after_prefix(bytes, prefix).is_some()
}
