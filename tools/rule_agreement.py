#!/usr/bin/env python3
"""Import SpamAssassin's stock rules, and compare the messages that each one hits here and there.

usage: rule_agreement.py SIFTLINE INDEX [HITS]

Prints one JSON object. HITS is a file in which SpamAssassin's results are kept for the next run.
"""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import defaultdict
from pathlib import Path

TOOLS = Path(__file__).resolve().parent
CACHE = Path(os.environ.get("SIFTLINE_CACHE", Path.home() / ".cache" / "siftline"))
STOCK = CACHE / "spamd" / "usr" / "share" / "spamassassin"
PATTERN_RULE = re.compile(rb"^\s*(?:header|body|rawbody|uri|full)\s+(\w+)\s+(?!eval:)\S", re.MULTILINE)
HITS_FIELD = re.compile(rb"^X-Spam-Hits:(.*(?:\n[ \t].*)*)", re.MULTILINE)


def ask_spamassassin(paths: list[Path], home: Path) -> list[str]:
    """For each message, its score and then the names of the rules that it hits."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = ["--cf=report_safe 0", "--cf=add_header all Hits _SCORE_ _TESTS( )_ _SUBTESTS( )_"]
    daemon = subprocess.Popen([TOOLS / "spamd", str(port), *settings], cwd=home)
    try:
        while socket.socket().connect_ex(("127.0.0.1", port)):
            if daemon.poll() is not None:
                sys.exit("rule_agreement.py: spamd did not start")
            time.sleep(0.2)
        command = ["spamc", "-x", "--headers", "-s", "50000000", "-d", "127.0.0.1", "-p", str(port)]
        marked = (subprocess.check_output(command, input=path.read_bytes()) for path in paths)
        return [" ".join(HITS_FIELD.findall(message)[0].decode().split()) for message in marked]
    finally:
        daemon.terminate()
        daemon.wait()


def import_stock_rules(siftline: Path, home: Path) -> Path:
    """Returns the rule file."""
    sources = [CACHE / "spamd" / "etc" / "spamassassin", home / "offline.cf"]
    sources[1].write_text("use_bayes 0\ndns_available no\n")
    command: list[str | Path] = [siftline, "import", "spamassassin", STOCK, *sources, "--into", home / "imported"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return home / "imported" / "rules.toml"


def all_scored(imported: Path) -> Path:
    """Returns a rule file in which every rule has a score, and so shows in a verdict."""
    rules = imported.read_text().split("[[rule]]\n")[1:]
    scored = (rule if re.search("^score = ", rule, re.MULTILINE) else f"score = 0.0\n{rule}" for rule in rules)
    path = imported.with_name("scored.toml")
    path.write_text("".join(f"[[rule]]\n{rule}" for rule in scored))
    return path


def ask_siftline(siftline: Path, index: Path, rules: Path) -> list[list[str]]:
    variables = {"SIFTLINE_CONFIG": "/dev/null", "SIFTLINE_CONTENT_RULES": str(rules)}
    command: list[str | Path] = [siftline, "check", "--json", "--data", rules.parent / "data", "--index", index]
    verdicts = map(json.loads, subprocess.check_output(command, env=variables).splitlines())
    return [[reason["name"].removeprefix("rule-").upper() for reason in one["reasons"]] for one in verdicts]


def messages_by_rule(hits: list[list[str]]) -> dict[str, set[int]]:
    messages = defaultdict(set)
    for number, names in enumerate(hits):
        for name in names:
            messages[name.upper()].add(number)
    return messages


def main(siftline: Path, index: Path, kept: Path | None) -> None:
    paths = [index.parent / line.split()[1] for line in index.read_text().splitlines()]
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        kept = kept or home / "hits"
        if not kept.exists():
            kept.write_text("\n".join(ask_spamassassin(paths, home)))
        theirs = messages_by_rule([line.split()[1:] for line in kept.read_text().splitlines()])
        rules = all_scored(import_stock_rules(siftline, home))
        ours = messages_by_rule(ask_siftline(siftline, index, rules))
        imported = {rule["name"].upper() for rule in tomllib.loads(rules.read_text())["rule"]}
    stock = {name.decode().upper() for path in STOCK.glob("*.cf") for name in PATTERN_RULE.findall(path.read_bytes())}
    compared = imported & stock
    differing = {name: sorted(ours[name] ^ theirs[name]) for name in sorted(imported) if ours[name] != theirs[name]}
    hitting = {name for name in compared if ours[name] or theirs[name]}
    summary = {
        "messages": len(paths),
        "stock_pattern_rules": len(stock),
        "imported": len(compared),
        "same_messages": len(compared - differing.keys()),
        "hitting_any": len(hitting),
        "same_messages_of_those": len(hitting - differing.keys()),
        "other_rules": len(imported - stock),
        "same_messages_of_other_rules": len(imported - stock - differing.keys()),
        "differing": {name: [len(numbers), str(paths[numbers[0]])] for name, numbers in differing.items()},
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), Path(sys.argv[3]) if sys.argv[3:] else None)
