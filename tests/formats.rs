//! docs/settings.md is made from src/default.toml. Run with `UPDATE_GOLDEN=1` to write it.
#![cfg(test)]

const INTRODUCTION: &str = "# Settings

These are all the settings, with their defaults. `doors.lmtp` can also be written as the key `lmtp` in the section `[doors]`.
[Configuration](configuration.md) says where to put them. This page is generated from what `siftline config default` prints.
";

/// Each section is a heading, and each setting has its whole name, so that a search finds it.
fn reference(defaults: &str) -> String {
    let mut page = format!("{INTRODUCTION}\n```toml\n");
    let mut prefix = String::new();
    // The first is the file's own introduction.
    for paragraph in defaults.split("\n\n").skip(1) {
        let lines = Vec::from_iter(paragraph.lines());
        let header = lines.iter().position(|line| line.starts_with('['));
        let name = header.map(|at| lines[at].trim_matches(['[', ']']));
        match name.filter(|name| !name.contains('.')) {
            Some(name) => page += &format!("```\n\n## {name}\n\n```toml\n"),
            None if page.ends_with("toml\n") => {}
            None => page.push('\n'),
        }
        prefix = name.map_or(prefix, |name| format!("{name}."));
        for line in lines {
            page += &match line.split_once(" = ").filter(|(key, _)| !key.trim_start_matches("# ").contains(' ')) {
                Some(_) if line.starts_with("# ") => format!("# {prefix}{}\n", &line[2..]),
                Some(_) => format!("{prefix}{line}\n"),
                None if line.starts_with('[') && !line.contains('.') => continue,
                None if line.starts_with('[') => format!("{} = {{}}\n", name.unwrap_or_default()),
                None => format!("{line}\n"),
            };
        }
    }
    page + "```\n"
}

#[test]
fn the_reference_of_settings_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/settings.md");
    let page = reference(include_str!("../src/default.toml"));
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    assert_eq!(std::fs::read_to_string(path).unwrap(), page);
    let settings = String::from_iter(page.split("```").skip(1).step_by(2).map(|block| &block["toml".len()..]));
    assert_eq!(settings.parse::<toml::Table>().unwrap(), include_str!("../src/default.toml").parse().unwrap());
}
