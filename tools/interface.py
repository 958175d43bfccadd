#!/usr/bin/env python3
"""Lists what a Siftline binary offers, one thing a line, by running it.

The list has its commands, flags, settings, routes, metrics, topics, header fields and JSON fields. A release's list is
kept with its fixtures, and a test fails if today's binary lacks a line of it.
"""

import argparse
import email
import email.policy
import json
import re
import secrets
import shutil
import socket
import struct
import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

from installation import Installation, NextHop, Service, eventually, next_hop, request

# A binary cannot be asked for these, so each is tried, and listed if it works.
HIDDEN_COMMANDS = ["manual"]
TABLE_SETTINGS = {
    "dns.lists.NAME.zone": "dns.lists.a.zone = 'a.example'",
    "dns.lists.NAME.kind": "dns.lists.a = { zone = 'a.example', kind = 'links' }",
    "dns.lists.NAME.codes": "dns.lists.a = { zone = 'a.example', codes = ['127.0.0.2/31'] }",
    "dns.lists.NAME.bits": "dns.lists.a = { zone = 'a.example', bits = 2 }",
    "dns.lists.NAME.listed": "dns.lists.a = { zone = 'a.example', listed = 'refuse' }",
} | {
    f"actions.domains.DOMAIN.{name}": f"actions.domains.'example.org'.{name} = 'mark'"
    for name in ("ok", "unsure", "spam", "virus", "blocked", "subject_tag")
}
PATHS = {
    "health": "/healthz /readyz /metrics",
    "http": "/v1/scan /v1/feedback /v1/openapi.json /checkv2 /learnspam /learnham /ping",
    "console": "/ /style.css /icon.svg /signin /signout /link /digest /pass /held /message /recent /preferences /lists "
    "/addresses /quarantine /search /counts /counts.csv /health /campaigns /reporters /explain /audit",
}
SPAMD_COMMANDS = "PING CHECK SYMBOLS REPORT REPORT_IFSPAM PROCESS HEADERS TELL".split()
LISTINGS = "reporters campaigns lists reputation preferences quarantine audit dead status".split()
ANN = "ann@example.org"


def commands(site: Installation, path: tuple[str, ...] = ()) -> Iterator[str]:
    """Reads them from `--help`, with their flags and the words that those take."""
    name = " ".join(("siftline", *path))
    yield f"command {name}"
    text = site.run(*path, "--help")
    for heading, section in re.findall(r"^(\w[^:\n]*):\n((?:(?: .*)?\n)+)", text, re.MULTILINE):
        if heading == "Commands":
            for command in re.findall(r"^  (?!help\b)([a-z-]+)", section, re.MULTILINE):
                yield from commands(site, (*path, command))
            continue
        for entry in re.split(r"^ {2,6}(?=[-<\[])", section, flags=re.MULTILINE)[1:]:
            flags = re.findall(r"-[\w-]+", re.split(r"<|  |\n", entry)[0])
            yield from (f"flag {name} {flag}" for flag in flags)
            words = re.findall(r"^ +- ([\w-]+)", entry, re.MULTILINE)
            for listed in re.findall(r"\[possible values: ([^]]*)]", entry):
                words += listed.replace(",", " ").split()
            yield from (" ".join(("value", name, *flags[-1:], word)) for word in words)


def paths(value: object, path: str = "") -> Iterator[str]:
    """Names every field in a tree of objects and arrays."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield f"{path}.{name}"
            yield from paths(inner, f"{path}.{name}")
    elif isinstance(value, list):
        for inner in value:
            yield from paths(inner, f"{path}[]")


def fields(source: str, text: str) -> Iterator[str]:
    for line in text.splitlines():
        yield from (f"json {source} {path}" for path in paths(json.loads(line)))


def settings(site: Installation) -> Iterator[str]:
    yield from (f"setting {path[1:]}" for path in paths(tomllib.loads(site.run("config", "default"))))
    for name, text in TABLE_SETTINGS.items():
        (site.folder / "tried.toml").write_text(text)
        if site.attempt("config", "check", "tried.toml").returncode == 0:
            yield f"setting {name}"


def printed_fields(site: Installation) -> Iterator[str]:
    for command in LISTINGS:
        yield from fields(command, site.run(command, "--json"))
    for command in ("check", "submit"):
        yield from fields(command, site.run(command, "--json", "--rcpt", ANN, "--client-ip=198.51.100.7", "mail"))
    for period in ("--daily", "--monthly"):
        yield from fields(f"stats {period}", site.run("stats", period, "--format=json"))
    yield from fields("recalls", site.run("recalls"))
    yield from fields("bench", site.run("bench", "--json", "--messages=2", "mail"))


def challenge_link(service: Service, message: str) -> str:
    """Has the milter refuse a message, and returns the link in its reply."""
    head, body = message.split("\n\n", 1)
    packets = [b"O" + struct.pack(">III", 6, 0x1FF, 0), b"M<bob@example.net>\0", b"R<di@challenge.example>\0"]
    packets += [b"L" + line.replace(": ", "\0", 1).encode() + b"\0" for line in head.splitlines()]
    packets += [b"N", b"B" + body.encode(), b"E", b"Q"]
    host, port = service.address("milter").split(":")
    with socket.create_connection((host, int(port))) as stream:
        stream.sendall(b"".join(struct.pack(">I", len(packet)) + packet for packet in packets))
        return str(re.findall(rb"/pass\?[\w=-]+", stream.makefile("rb").read())[0].decode())


def digest_link(site: Installation, service: Service, hop: NextHop) -> str:
    service.send(ANN, (site.folder / "mail/blocked.eml").read_text())
    site.run("preferences", "set", ANN, "digest=yes")
    site.run("quarantine", "digest")
    digest = eventually("a digest", lambda: [one for one in hop.deliveries if "/digest?" in one["content"]])[0]
    body = email.message_from_string(digest["content"], policy=email.policy.default).get_body(("plain",))
    return str(re.findall(r"/digest\?\S+", body.get_content() if body else "")[0])


def routes(site: Installation, service: Service, hop: NextHop) -> Iterator[str]:
    # Without a token that is good, these pages answer as if there were none.
    links = {
        "/link": "/link?" + site.run("console", "link").strip().split("?")[1],
        "/digest": digest_link(site, service, hop),
        "/pass": challenge_link(service, (site.folder / "mail/mixed.eml").read_text()),
    }
    for listener, known in PATHS.items():
        for path in known.split():
            for method in ("GET", "POST"):
                if request(service.address(listener), f"{method} {links.get(path, path)}").status not in (404, 405):
                    yield f"route {listener} {method} {path}"


def spamd_commands(service: Service, message: str) -> Iterator[str]:
    path = service.address("spamd").removeprefix("unix:")
    head = f"User: {ANN}\r\nMessage-class: ham\r\nSet: local\r\nContent-length: {len(message)}\r\n\r\n"
    for command in SPAMD_COMMANDS:
        with socket.socket(socket.AF_UNIX) as stream:
            stream.connect(path)
            stream.sendall(f"{command} SPAMC/1.5\r\n{'' if command == 'PING' else head + message}".encode())
            if stream.makefile("rb").readline().split()[1:2] == [b"0"]:
                yield f"route spamd {command}"


def answered_fields(service: Service, message: str) -> Iterator[str]:
    door = service.address("http")
    headers = {"Password": "fixture"}
    for path in ("/v1/scan", f"/v1/feedback?user={ANN}&label=spam", "/checkv2", "/learnspam"):
        yield from fields(path.split("?")[0], request(door, f"POST {path}", message, headers).body)
    yield from fields("/v1/scan", request(door, "POST /v1/scan").body)
    # This user's spam is marked, which gives it a new subject.
    yield from fields("/checkv2", request(door, "POST /checkv2", message, {"Rcpt": "cy@example.org"}).body)
    for path, methods in json.loads(request(door, "GET /v1/openapi.json").body)["paths"].items():
        for operation in methods.values():
            yield from (f"parameter {path} {parameter['name']}" for parameter in operation.get("parameters", []))
    # A listed client is deferred, which is a check for the metrics to count.
    request(door, f"POST /v1/scan?client_ip=192.0.2.66&rcpt={ANN}", message)


def header_fields(site: Installation, message: str) -> Iterator[str]:
    """SPF is checked too, for the field that it adds. Its resolver never answers."""
    with socket.socket(type=socket.SOCK_DGRAM) as resolver:
        resolver.bind(("127.0.0.1", 0))
        site = site.having(SIFTLINE_DNS_SERVERS=f"127.0.0.1:{resolver.getsockname()[1]}", SIFTLINE_DNS_TIMEOUT="100ms")
        site = site.having(SIFTLINE_AUTHENTICATION_ENABLED="true")
        marked = site.run("filter", "--client-ip=198.51.100.7", "--mail-from=bob@example.net", stdin=message)
    added = set(email.message_from_string(marked)) - set(email.message_from_string(message))
    yield from (f"header mail {name}" for name in added)


def metrics(service: Service) -> Iterator[str]:
    text = request(service.address("health"), "GET /metrics").body
    for name, labels in re.findall(r"^(\w+)(?:{(.*)})? ", text, re.MULTILINE):
        yield f"metric {name}"
        yield from (f"metric {name} {label}" for label in re.findall(r'(\w+)="', labels))


def embedded(site: Installation, fixtures: Path) -> Iterator[str]:
    message = (site.folder / "mail/spam.eml").read_text()
    site.run("restore", str(fixtures / "backup"))
    with (site.folder / "settings.toml").open("a") as file:
        file.write("\n[console]\nurl = 'http://spam.example.org'\n")
    with next_hop() as hop:
        site = site.having(SIFTLINE_DOORS_NEXT_HOP=hop.address, SIFTLINE_ACTIONS_UNSURE="challenge")
        # Only there does it take reports.
        site = site.having(SIFTLINE_DOORS_SPAMD=f"unix:{site.folder}/spamd.sock")
        with site.having(SIFTLINE_TELEMETRY_LOG_FORMAT="json", SIFTLINE_ACTIONS_SUBJECT_TAG="[SPAM]").serving(
            "run"
        ) as service:
            yield from fields("log", service.log.read_text().splitlines()[0])
            yield from printed_fields(site)
            yield from routes(site, service, hop)
            yield from spamd_commands(service, message)
            yield from answered_fields(service, message)
            yield from metrics(service)
    yield from header_fields(site, message)


def farm(site: Installation, brokers: str) -> Iterator[str]:
    prefix = f"interface{secrets.token_hex(4)}."
    site = site.having(SIFTLINE_BROKERS=brokers, SIFTLINE_KAFKA_PREFIX=prefix, SIFTLINE_KAFKA_PARTITIONS="1")
    site = site.having(SIFTLINE_KAFKA_TIMEOUT="30s")
    site.run("topics", "create")

    def kcat(*arguments: str, stdin: str = "") -> str:
        return subprocess.check_output(["kcat", "-q", "-b", brokers, *arguments], input=stdin, text=True)

    def first_record(topic: str, part: str) -> str:
        return eventually(topic, lambda: kcat("-C", "-e", "-c1", "-t", prefix + topic, "-f", part))

    names = [topic["topic"] for topic in json.loads(kcat("-L", "-J"))["topics"]]
    yield from (f"topic {name.removeprefix(prefix)}" for name in names if name.startswith(prefix))
    with site.serving("worker", "tokenize"), site.serving("worker", "classify") as classifier:
        kcat("-P", "-t", prefix + "features", stdin="not a record\n")
        site.run("submit", "--client-ip=198.51.100.7", "mail/blocked.eml")
        yield from fields("verdicts", first_record("verdicts", "%s"))
        yield from (f"header dead {name}" for name in re.findall(r"(dead-\w+)=", first_record("dead", "%h")))
        eventually("a heartbeat", lambda: any(worker["model"] for worker in site.json("status")[0]["workers"]))
        yield from fields("status", site.run("status", "--json"))
        yield from metrics(classifier)


def describe(binary: Path, fixtures: Path, brokers: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        site = Installation(binary, Path(folder), {"SIFTLINE_CONFIG": "settings.toml"})
        shutil.copytree(fixtures / "mail", site.folder / "mail")
        shutil.copy(fixtures / "settings.toml", site.folder)
        found = {*commands(site), *settings(site), *embedded(site, fixtures), *farm(site, brokers)}
        for command in HIDDEN_COMMANDS:
            found.update(commands(site, (command,)))
    return "".join(f"{line}\n" for line in sorted(found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("fixtures", type=Path, help="a folder in tests/releases, which gives the commands data to show")
    parser.add_argument("brokers", help="a Kafka in which to make topics")
    arguments = parser.parse_args()
    print(describe(arguments.binary.resolve(), arguments.fixtures.resolve(), arguments.brokers), end="")


if __name__ == "__main__":
    main()
