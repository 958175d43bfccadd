//! Spares a backtracking search the steps that cannot help it.
//!
//! In `[^\n]+\n`, no byte that the run gives back can be a line end. A run that keeps all it has taken matches the same
//! texts, with one step for each line in place of one for each byte.

use regex_syntax::hir::{Class, ClassBytes, ClassBytesRange, HirKind};

use super::loosening::{atom_length, byte_parser, is_plain};

/// All that an atom can match under any flags, if it matches one byte.
fn bytes_of(atom: &str) -> Option<ClassBytes> {
    let mut class = match byte_parser().dot_matches_new_line(true).build().parse(atom).ok()?.into_kind() {
        HirKind::Class(Class::Bytes(class)) => class,
        HirKind::Literal(literal) if let [byte] = *literal.0 => ClassBytes::new([ClassBytesRange::new(byte, byte)]),
        _ => return None,
    };
    class.case_fold_simple();
    Some(class)
}

/// Whether `rest` must start with a byte that a run of the class cannot have.
fn ends_run(class: &str, rest: &str) -> Option<bool> {
    let (next, after) = rest.split_at(atom_length(rest));
    let mut common = bytes_of(next).filter(|_| !after.starts_with(['?', '*', '{']))?;
    common.intersect(&bytes_of(class)?);
    Some(common.ranges().is_empty())
}

pub(super) fn rewritten(source: &str) -> String {
    // A look-behind may be matched backwards.
    if !is_plain(source) || source.contains("(?<") {
        return source.into();
    }
    let mut pattern = String::with_capacity(source.len());
    let mut rest = source;
    while !rest.is_empty() {
        let (atom, after) = rest.split_at(atom_length(rest));
        let repeat_length = match after.as_bytes() {
            _ if !atom.starts_with('[') => 0,
            [b'+' | b'*', ..] => 1,
            [b'{', b'0'..=b'9', ..] => after.find('}').map_or(0, |end| end + 1),
            _ => 0,
        };
        let (repeat, after) = after.split_at(repeat_length);
        let can_keep = !repeat.is_empty() && ends_run(atom, after) == Some(true);
        pattern.extend([atom, repeat, if can_keep { "+" } else { "" }]);
        rest = after;
    }
    pattern
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_run_that_its_sequel_cannot_be_in_keeps_its_bytes() {
        assert_eq!(rewritten(r"(?:[^\n]+\n+)*[a-c]{1,9}:\1"), r"(?:[^\n]++\n+)*[a-c]{1,9}+:\1");
        for same in ["[a-c]+B", "[a-c]+:?a", "[a-c]+?:", "[a-c]++:", "([a-c]+):", r"[\n]+.", "(?x)[a-c]+ a", "[a-c]+$"]
        {
            assert_eq!(rewritten(same), same);
        }
    }
}
