//! A message's links, each as it is written and as a browser would complete it.

use std::collections::BTreeSet;

use percent_encoding::percent_decode_str;

const MAX_LINKS: usize = 5000;
const SCHEMES: [&str; 4] = ["http://", "https://", "ftp://", "mailto:"];

fn is_public_name(host: &str) -> bool {
    let host = host.trim_end_matches('.').to_ascii_lowercase();
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    host.split('.').all(is_label) && psl::domain(host.as_bytes()).is_some_and(|domain| domain.suffix().is_known())
}

/// The link in a word of the text, with a scheme.
fn in_word(word: &str) -> Option<String> {
    let word = word.trim_end_matches(|last: char| last.is_ascii_punctuation() && !"/=_%&$".contains(last));
    // Most words with a dot in them only end a sentence.
    if !word.contains(['.', ':', '%']) {
        return None;
    }
    let lower = word.to_ascii_lowercase();
    let start = SCHEMES.iter().filter_map(|scheme| lower.find(scheme)).min();
    let bare = word.trim_start_matches(|first: char| !first.is_ascii_alphanumeric());
    let link = match start {
        Some(start) => word[start..].to_owned(),
        None if bare.split('/').next()?.contains('@') => format!("mailto:{}", bare.rsplit([':', '(']).next()?),
        None if bare.to_ascii_lowercase().starts_with("ftp.") => format!("ftp://{bare}"),
        None => format!("http://{bare}"),
    };
    let authority = link.split_once(':')?.1.trim_start_matches('/').split(['/', '?', '#', '\\']).next()?;
    let host = percent_decode_str(authority.rsplit('@').next()?.split(':').next()?).decode_utf8_lossy();
    let is_numeric =
        start.is_some() && !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    (is_numeric || is_public_name(&host)).then_some(link.clone())
}

fn variants(link: &str) -> Vec<String> {
    let mut all = vec![link.to_owned()];
    if link.len() < 2 || link.starts_with(['#', '?', '&']) || link.starts_with('/') && !link.starts_with("//") {
        return all;
    }
    let before_colon = link.split(':').next().unwrap_or_default();
    if before_colon.eq_ignore_ascii_case("mailto") || before_colon.contains('@') {
        all.extend(link.split_once('?').map(|(address, _)| address.to_owned()));
        return all;
    }
    let slashed = link.replace('\\', "/");
    let decoded = percent_decode_str(&slashed).decode_utf8_lossy().replace(' ', "%20");
    let has_scheme =
        link.contains(':') && before_colon.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let whole = if has_scheme { decoded } else { format!("http://{decoded}") };
    // A link that leads on to another stands for that one too.
    let inner = whole.match_indices("http://").chain(whole.match_indices("https://")).find(|(at, _)| *at > 0);
    all.extend(inner.map(|(at, _)| whole[at..].to_owned()));
    all.push(whole);
    all
}

fn words_with_dots(text: &str) -> impl Iterator<Item = &str> {
    let is_gap = |one: char| {
        one.is_whitespace() || matches!(one, '<' | '>' | '"' | '\'' | '`' | ',' | '{' | '}' | '[' | ']' | '|')
    };
    let mut rest = text;
    std::iter::from_fn(move || {
        let (before, after) = rest.split_at(rest.find('.')?);
        let start = before.trim_end_matches(|one| !is_gap(one)).len();
        let (taken, left) = rest.split_at(before.len() + after.find(is_gap).unwrap_or(after.len()));
        rest = left;
        Some(&taken[start..])
    })
}

/// `in_pages` are from attributes.
pub(super) fn all(in_pages: Vec<String>, text: &str) -> BTreeSet<String> {
    let in_pages = in_pages.into_iter().map(|link| link.trim().replace(['\r', '\n'], ""));
    let links = in_pages.filter(|link| !link.is_empty()).chain(words_with_dots(text).filter_map(in_word));
    links.take(MAX_LINKS).flat_map(|link| variants(&link)).collect()
}
