//! Postfix's placeholders in a query or a filter: `%s` for the address, `%u` and `%d` for its parts, and `%%` for `%`.

pub(crate) fn has_placeholder(template: &str) -> bool {
    template.split("%%").any(|piece| ["%s", "%u", "%d"].iter().any(|placeholder| piece.contains(placeholder)))
}

/// None if the address lacks a part that is asked for.
pub(crate) fn expand(template: &str, address: &str, escape: impl Fn(&str) -> String) -> Option<String> {
    let (user, domain) = address.rsplit_once('@').unwrap_or((address, ""));
    let mut expanded = String::new();
    let mut rest = template;
    while let Some((before, after)) = rest.split_once('%') {
        expanded += before;
        let part = match after.chars().next() {
            Some('s') => address,
            Some('u') => user,
            Some('d') => domain,
            _ => {
                expanded.push('%');
                rest = after.strip_prefix('%').unwrap_or(after);
                continue;
            }
        };
        expanded += &escape(Some(part).filter(|part| !part.is_empty())?);
        rest = &after[1..];
    }
    Some(expanded + rest)
}
