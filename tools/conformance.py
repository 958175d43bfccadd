#!/usr/bin/python3
"""Run the public test suites for SPF and ARC through a Siftline binary, and print each case that it gets wrong.

usage: conformance.py SIFTLINE rfc7208-tests.yml arc-draft-validation-tests.yml

The suites are pyspf's and Valimail's, and are not in this repository. It needs Debian's python3-yaml and
python3-dnspython.
"""

import contextlib
import http.client
import json
import re
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dns.flags
import dns.message
import dns.name
import dns.rcode
import dns.rdata
import dns.rdatatype
import dns.rrset
import yaml
from servers import free_address, serving

Zone = dict[str, list[Any]]
MAX_ALIASES = 4


def name_of(text: str) -> dns.name.Name:
    return dns.name.Name([label.encode() for label in text.rstrip(".").split(".") if label] + [b""])


def record(kind: str, value: str | list[str]) -> dns.rdata.Rdata:
    if kind == "TXT":
        strings = [one.encode("latin-1") for one in ([value] if isinstance(value, str) else value)]
        pieces = [one[at : at + 255] for one in strings for at in range(0, len(one), 255)] or [b""]
        wire = b"".join(bytes([len(piece)]) + piece for piece in pieces)
    elif kind == "MX":
        wire = int(value[0]).to_bytes(2, "big") + name_of(value[1]).to_wire()
    elif kind in ("PTR", "CNAME"):
        wire = name_of(str(value)).to_wire()
    else:
        return dns.rdata.from_text("IN", kind, value)
    return dns.rdata.from_wire("IN", kind, wire, 0, len(wire))


def values(entries: list[Any], kind: str) -> list[Any]:
    """The SPF suite's records of the old type stand for TXT records too, unless the name has some."""
    own = [entry[kind] for entry in entries if isinstance(entry, dict) and kind in entry]
    return values(entries, "SPF") if kind == "TXT" and not own else [value for value in own if value != "NONE"]


def answer(zone: Zone, query: dns.message.Message) -> dns.message.Message | None:
    """None where the suite has the question time out."""
    response = dns.message.make_response(query)
    response.flags |= dns.flags.RA
    name, kind = query.question[0].name, dns.rdatatype.to_text(query.question[0].rdtype)
    for _ in range(MAX_ALIASES):
        entries = zone.get(b".".join(name.labels[:-1]).decode("latin-1").lower())
        if entries is None:
            response.set_rcode(dns.rcode.NXDOMAIN)
            return response
        aliases = values(entries, "CNAME")
        found = [record("CNAME", aliases[0])] if aliases else [record(kind, one) for one in values(entries, kind)]
        # Each in a set of its own, since a set would drop a record that comes twice.
        response.answer += [dns.rrset.from_rdata(name, 0, one) for one in found]
        if not aliases:
            return None if not found and "TIMEOUT" in entries else response
        name = name_of(aliases[0])
    response.set_rcode(dns.rcode.SERVFAIL)
    return response


@contextlib.contextmanager
def site(binary: str, zone: Zone) -> Iterator[str]:
    """Gives the address of its HTTP listener."""
    server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 0))
    names = {name.lower(): entries for name, entries in zone.items()}

    def serve() -> None:
        while True:
            wire, client = server.recvfrom(4096)
            if response := answer(names, dns.message.from_wire(wire)):
                server.sendto(response.to_wire(want_shuffle=False, max_size=4096), client)

    threading.Thread(target=serve, daemon=True).start()
    door = free_address()
    settings = {"DOORS_HTTP": door, "DNS_SERVERS": f"127.0.0.1:{server.getsockname()[1]}", "DNS_TIMEOUT": "2s"}
    settings = {f"SIFTLINE_{name}": value for name, value in settings.items()} | {
        "SIFTLINE_AUTHENTICATION_ENABLED": "true"
    }
    with tempfile.TemporaryDirectory() as data, serving([binary, "run", "--data", data], settings):
        yield door


def result(door: str, method: str, message: str, envelope: dict[str, str]) -> str:
    connection = http.client.HTTPConnection(door)
    connection.request("POST", "/checkv2", message.encode(), envelope)
    fields = json.load(connection.getresponse()).get("milter", {}).get("add_headers", {})
    found = re.search(rf"\s{method}=(\w+)", fields.get("Authentication-Results", {}).get("value", ""))
    return found[1] if found else "none"


def spf_cases(binary: str, suite: str) -> Iterator[tuple[str, str, list[str]]]:
    # Siftline checks no client that has a private address.
    suite = suite.replace("192.168.218.", "198.51.100.").replace("218.168.192", "100.51.198")
    for scenario in yaml.safe_load_all(suite):
        with site(binary, scenario["zonedata"]) as door:
            for name, case in scenario["tests"].items():
                envelope = {"IP": case["host"], "Helo": case["helo"], "From": f"<{case['mailfrom']}>"}
                expected = case["result"] if isinstance(case["result"], list) else [case["result"]]
                yield name, result(door, "spf", "Subject: a\r\n\r\nb\r\n", envelope), expected


def arc_cases(binary: str, suite: str) -> Iterator[tuple[str, str, list[str]]]:
    for scenario in yaml.safe_load_all(suite):
        with site(binary, {name: [{"TXT": text}] for name, text in scenario["txt-records"].items()}) as door:
            for name, case in scenario["tests"].items():
                # The suite gives no result for a chain that has already failed.
                expected = (case["cv"] or "fail").lower()
                yield name, result(door, "arc", case["message"].replace("\n", "\r\n"), {"IP": "192.0.2.1"}), [expected]


def main(binary: str, spf_suite: str, arc_suite: str) -> bool:
    is_right = True
    for title, read, path in [("SPF", spf_cases, spf_suite), ("ARC", arc_cases, arc_suite)]:
        cases = list(read(binary, Path(path).read_text()))
        wrong = [(name, given, expected) for name, given, expected in cases if given not in expected]
        for name, given, expected in wrong:
            print(f"{title} {name}: {given}, and not {' or '.join(expected)}")
        print(f"{title}: {len(cases) - len(wrong)} of {len(cases)}")
        is_right &= not wrong
    return is_right


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    sys.exit(not main(*sys.argv[1:]))
