//! The plain assignments in amavis's files, which are Perl.

mod statements;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::Regex;
use siftline_records::Scope;

use self::statements::{Statement, Token};
use crate::source::{self, Line};
use crate::{Imported, NOT_CARRIED_OVER};

const COMPUTED: &str = "its value is worked out as amavis starts, and an import runs nothing";

/// A pattern for the end of a name, such as `.\.(exe|vbs)$`, or `N=.*\.(exe|vbs)$` in a part's description.
static EXTENSIONS: LazyLock<Regex> = LazyLock::new(|| {
    let start = r"(?:\.?|(?:\(\?#[^)]*\))?(?:\^\(\.\*\\t\)\?)?N=(?:\.\*|\[\^\\t\\n\]\*))";
    let end = r"(?:\\\.\?)?(?:\$|\(\\t\.\*\)\?\$|\(,\|\\t\))";
    Regex::new(&format!(r"^{start}\\\.\(?(?:\?:)?([^()]+?)\)?{end}$")).expect("the pattern is valid")
});

/// Where Siftline has the like of a variable that is not carried over, by words in its name.
const COUNTERPARTS: [(&[&str], &str); 16] = [
    (&["av_scanners", "bypass_virus_checks"], "set clamd.address to scan for viruses"),
    (&["local_domains", "mydomain"], "name the site's domains in policy.domains"),
    (&["policy_bank", "interface_policy"], "see doors.outgoing and [actions.outgoing]"),
    (&["myhostname", "myauthservid"], "see authentication.name"),
    (&["dkim_signature", "signed_header"], "see [signing]"),
    (&["dkim_verification"], "see authentication.enabled"),
    (&["inet_socket_bind", "inet_acl", "unix_socketname"], "see doors.smtp and doors.networks"),
    (&["max_servers", "smtpd_recipient_limit", "message_size_limit", "child_timeout"], "see the limits in [doors]"),
    (&["notify_method", "requeue_method"], "Siftline sends its notices to doors.next_hop"),
    (&["_admin", "mailfrom_notify", "warn"], "see console.operators, and the console's notices"),
    (&["quarantine", "storage_sql"], "Siftline has a quarantine of its own: see [actions] and [retention]"),
    (&["lookup_sql", "sql_select", "ldap"], "see [recipients]"),
    (&["log_", "syslog"], "see [telemetry]"),
    (&["sa_tag_level", "x_header", "header_fields", "spam_report_header"], "choose the fields in [headers]"),
    (&["_lovers", "bypass_spam_checks"], "give those users thresholds of their own with `siftline preferences`"),
    (&["score_sender", "maxfiles", "maxlevels", "banned"], "see rules.toml and [content]"),
];

/// The last value of each variable, by its name with any key.
type Variables = BTreeMap<String, (Line, Vec<Token>)>;

fn scalar(value: &[Token]) -> Result<&str, String> {
    match value {
        [Token::Text(text)] => Ok(text),
        [Token::Word(word)] if !word.starts_with(['$', '@', '%']) => Ok(word),
        _ => Err(COMPUTED.into()),
    }
}

fn points(value: &[Token]) -> Result<Option<f64>, String> {
    let text = scalar(value)?;
    (text != "undef").then(|| text.parse().map_err(|_| COMPUTED.to_owned())).transpose()
}

/// The texts in a list, or the keys of a table whose values are all 1.
fn texts(value: &[Token]) -> Result<Vec<&str>, String> {
    let texts = value.iter().filter_map(|token| match token {
        Token::Text(text) => Some(Ok(&**text)),
        Token::Mark('(' | ')' | '[' | ']' | '{' | '}' | ',' | '=' | '>') => None,
        Token::Word(word) if word == "1" => None,
        _ => Some(Err(COMPUTED.to_owned())),
    });
    texts.collect()
}

/// amavis lists the envelope sender alone. A first dot takes the subdomains in too.
fn list_sender(imported: &mut Imported, key: &str, allowed: bool) -> Result<(), String> {
    let globs = match (key.strip_prefix('.'), key.split_once('@')) {
        _ if key.contains(['*', '?']) => return Err(format!("{key:?} matches no address in amavis either")),
        (Some(domain), _) => vec![format!("*@{domain}"), format!("*@*.{domain}")],
        (_, None) => vec![format!("*@{key}")],
        (_, Some(("", _))) => vec![format!("*{key}")],
        (_, Some((_, ""))) => vec![format!("{key}*")],
        _ => vec![key.to_owned()],
    };
    globs.iter().try_for_each(|glob| imported.list(&Scope::Site, &format!("envelope:{glob}"), allowed))
}

fn list_senders(imported: &mut Imported, line: &Line, value: &[Token], allowed: bool) -> Result<(), String> {
    let reads_file = |token: &Token| matches!(token, Token::Word(word) if word == "read_hash");
    let mut keys = Vec::new();
    if value.iter().any(reads_file) {
        let rest = Vec::from_iter(value.iter().filter(|token| !reads_file(token)).cloned());
        let [file] = texts(&rest)?[..] else { return Err(COMPUTED.into()) };
        keys = source::list(Path::new(file))?;
    } else {
        keys.extend(texts(value)?.into_iter().map(|key| (line.clone(), key.to_owned())));
    }
    let is_exception = |key: &str| key.starts_with('!') || key.split_whitespace().nth(1) == Some("0");
    if keys.iter().any(|(_, key)| is_exception(key)) {
        return Err("it has exceptions, without which it would list more senders".into());
    }
    for (line, key) in &keys {
        imported.attempt(line, key, |imported| {
            list_sender(imported, key.split_whitespace().next().unwrap_or_default(), allowed)
        });
    }
    Ok(())
}

fn ban_types(imported: &mut Imported, name: &str, line: &Line, value: &[Token]) {
    for (place, token) in value.iter().enumerate() {
        let Token::Pattern(pattern, _) = token else { continue };
        let is_exception = value.get(place + 3) == Some(&Token::Word("0".into()));
        match EXTENSIONS.captures(&pattern.split_whitespace().collect::<String>()).filter(|_| !is_exception) {
            Some(found) => {
                for one in found[1].split('|') {
                    match !one.is_empty() && one.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
                        true => imported.block_type(one.to_lowercase()),
                        false => imported.leave(line, format!("{name}: {one} is not a plain extension")),
                    }
                }
            }
            None => imported.leave(line, format!("{name}: {pattern}: only lists of extensions are carried over")),
        }
    }
}

/// amavis keeps a copy of what it discards.
fn action(destiny: &[Token]) -> Result<&'static str, String> {
    match scalar(destiny)? {
        "D_PASS" => Ok("pass"),
        "D_DISCARD" => Ok("quarantine"),
        "D_REJECT" | "D_BOUNCE" => Ok("refuse"),
        _ => Err(COMPUTED.into()),
    }
}

fn set_kill_level(imported: &mut Imported, value: &[Token], variables: &Variables) -> Result<(), String> {
    let destiny = variables.get("$final_spam_destiny").map_or(Ok("pass"), |(_, destiny)| action(destiny))?;
    match destiny {
        "pass" => Err("spam is passed at any level ($final_spam_destiny)".into()),
        "refuse" => imported.set_threshold(&Scope::Site, "refuse_from", points(value)?),
        _ => imported.set_threshold(&Scope::Site, "quarantine_from", points(value)?),
    }
}

/// Whether a policy bank has `setting => 1`.
fn turns_on(bank: &[Token], setting: &str) -> bool {
    bank.windows(4).any(|four| scalar(&four[..1]) == Ok(setting) && scalar(&four[3..]) == Ok("1"))
}

/// A port is for outgoing mail if its policy bank says that its mail is `originating`.
fn open_doors(imported: &mut Imported, line: &Line, value: &[Token], variables: &Variables) -> Result<(), String> {
    let words = value.iter().filter(|token| !matches!(token, Token::Mark(_))).map(std::slice::from_ref).map(scalar);
    let mut ports = BTreeMap::new();
    for port in words {
        let port: u16 = port?.parse().map_err(|_| COMPUTED)?;
        let name = variables.get(&format!("$interface_policy {port}")).and_then(|(_, name)| scalar(name).ok());
        let bank =
            name.and_then(|name| variables.get(&format!("$policy_bank {name}"))).map_or(&[][..], |(_, bank)| bank);
        let door = if turns_on(bank, "originating") { "doors.outgoing" } else { "doors.smtp" };
        if *ports.entry(door).or_insert(port) != port {
            imported.leave(
                line,
                format!("port {port}: Siftline has one SMTP listener for incoming mail, and one for outgoing"),
            );
        }
    }
    ports.into_iter().for_each(|(door, port)| imported.set(door, format!("127.0.0.1:{port}")));
    Ok(())
}

fn set_next_hop(imported: &mut Imported, value: &[Token]) -> Result<(), String> {
    let address = scalar(value)?.strip_prefix("smtp:").filter(|address| !address.contains('*'));
    let (host, port) =
        address.and_then(|address| address.rsplit_once(':')).ok_or("the next hop must be one SMTP server")?;
    imported.set(
        "doors.next_hop",
        format!("{}:{port}", if host.contains(':') { host } else { host.trim_matches(['[', ']']) }),
    );
    Ok(())
}

fn assign(imported: &mut Imported, name: &str, variables: &Variables) -> Result<(), String> {
    let (line, value) = &variables[name];
    match name {
        "$sa_tag2_level_deflt" => imported.set_threshold(&Scope::Site, "mark_from", points(value)?)?,
        "$sa_kill_level_deflt" => set_kill_level(imported, value, variables)?,
        "$final_spam_destiny" => drop(action(value)?),
        "$final_virus_destiny" if action(value)? == "pass" => return Err("Siftline never delivers a virus".into()),
        "$final_virus_destiny" => imported.set("actions.virus", action(value)?),
        "$final_banned_destiny" => imported.set("actions.blocked", action(value)?),
        "$sa_spam_subject_tag" => {
            imported.set_subject_tag(Some(scalar(value)?).filter(|tag| *tag != "undef").unwrap_or_default())?
        }
        "$enable_dkim_signing" => {}
        "$banned_filename_re" | "$banned_namepath_re" => ban_types(imported, name, line, value),
        "$inet_socket_port" => open_doors(imported, line, value, variables)?,
        "$forward_method" => set_next_hop(imported, value)?,
        "@mynetworks" => imported.trust(texts(value)?)?,
        "@whitelist_sender_maps" | "@whitelist_sender_acl" | "%whitelist_sender" => {
            list_senders(imported, line, value, true)?
        }
        "@blacklist_sender_maps" | "@blacklist_sender_acl" | "%blacklist_sender" => {
            list_senders(imported, line, value, false)?
        }
        _ => {
            let lower = name.to_ascii_lowercase();
            let counterpart = COUNTERPARTS.iter().find(|(words, _)| words.iter().any(|word| lower.contains(word)));
            return Err(counterpart.map_or(NOT_CARRIED_OVER, |(_, advice)| advice).into());
        }
    }
    Ok(())
}

fn add_key(imported: &mut Imported, arguments: &[Token], variables: &Variables) -> Result<(), String> {
    let is_on = |(_, value): &(Line, Vec<Token>)| scalar(value) == Ok("1");
    let is_on_in_a_bank = variables.values().any(|(_, bank)| turns_on(bank, "enable_dkim_signing"));
    if !variables.get("$enable_dkim_signing").is_some_and(is_on) && !is_on_in_a_bank {
        return Err("$enable_dkim_signing is not 1".into());
    }
    let [domain, selector, file] = texts(arguments)?[..] else { return Err(COMPUTED.into()) };
    imported.add_key(domain, selector, Path::new(file))
}

/// `keys` gets the arguments of each `dkim_key`.
fn take(
    imported: &mut Imported,
    variables: &mut Variables,
    keys: &mut Vec<(Line, Vec<Token>)>,
    line: Line,
    tokens: &[Token],
) {
    use Token::{Mark, Text, Word};
    match tokens {
        [Word(name), Mark('='), value @ ..] => drop(variables.insert(name.clone(), (line, value.to_vec()))),
        [Word(name), Mark('{'), Word(key) | Text(key), Mark('}'), Mark('='), value @ ..] => {
            variables.insert(format!("{name} {key}"), (line, value.to_vec()));
        }
        [Word(name), arguments @ ..] if name == "dkim_key" => keys.push((line, arguments.to_vec())),
        [Word(word), ..] if word == "use" || word == "1" => {}
        _ => imported.leave(&line, "it is not a plain assignment, and an import runs nothing"),
    }
}

/// As Debian's amavis does, it passes over names with a dot in them, which editors and packages leave behind.
fn files(path: &Path) -> Result<Vec<PathBuf>, String> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let inner = path.join("conf.d");
    let mut all = source::entries(if inner.is_dir() { &inner } else { path })?;
    all.retain(|file| {
        file.is_file() && file.extension().is_none_or(|end| end == "conf") && !file.to_string_lossy().ends_with('~')
    });
    if all.is_empty() { Err(format!("{} has no file of amavis's", path.display())) } else { Ok(all) }
}

pub fn import(paths: &[PathBuf]) -> Result<Imported, String> {
    let mut imported = Imported::new("amavis");
    let mut variables = Variables::new();
    let mut keys = Vec::new();
    for file in paths.iter().map(|path| files(path)).collect::<Result<Vec<_>, _>>()?.concat() {
        let first = Line::first_of(&file);
        for Statement { line, tokens } in statements::split(&source::read(&file)?) {
            take(&mut imported, &mut variables, &mut keys, first.at(line), &tokens);
        }
    }
    for (name, (line, _)) in &variables {
        imported.attempt(line, name, |imported| assign(imported, name, &variables));
    }
    for (line, arguments) in &keys {
        imported.attempt(line, "dkim_key", |imported| add_key(imported, arguments, &variables));
    }
    Ok(imported)
}
