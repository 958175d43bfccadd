#!/usr/bin/python3
"""Sign and judge mail with dkimpy and pyspf, for tests to compare Siftline with. Messages are on standard input.

usage: authenticate.py DNS_PORT spf IP SENDER HELO
       authenticate.py DNS_PORT verify [N] | chain | sign KEY DOMAIN simple|relaxed [l] | seal KEY DOMAIN
       authenticate.py DNS_PORT sign-files KEY DOMAIN FILE... | verify-files FILE...

sign-files signs each in place, with the four pairs of forms in turn. verify-files prints a line for each.
"""

import contextlib
import itertools
import sys
from pathlib import Path

import dkim
import dns.resolver
import spf


def verify(message: bytes, place: int = 0) -> bytes:
    with contextlib.suppress(dkim.DKIMException):
        if dkim.DKIM(message).verify(place):
            return b"pass"
    return b"fail"


def sign_files(key: str, domain: str, *names: str) -> None:
    forms = itertools.cycle(itertools.product([b"simple", b"relaxed"], repeat=2))
    for path, form in zip(map(Path, names), forms, strict=False):
        message = path.read_bytes()
        path.write_bytes(dkim.sign(message, b"s", domain.encode(), Path(key).read_bytes(), canonicalize=form) + message)


def main(port: str, action: str, *arguments: str) -> bytes:
    resolver = dns.resolver.default_resolver = dns.resolver.Resolver(configure=False)
    resolver.nameservers, resolver.port = ["127.0.0.1"], int(port)
    if action == "spf":
        return str(spf.check2(*arguments)[0]).encode()
    if action == "sign-files":
        sign_files(*arguments)
        return b""
    if action == "verify-files":
        return b"\n".join(verify(Path(name).read_bytes()) for name in arguments)
    message = sys.stdin.buffer.read()
    if action == "verify":
        return verify(message, int(arguments[0]) if arguments else 0)
    if action == "chain":
        return bytes(dkim.arc_verify(message)[0])
    key, domain = Path(arguments[0]).read_bytes(), arguments[1].encode()
    if action == "seal":
        message = b"Authentication-Results: " + domain + b"; spf=pass; arc=none\r\n" + message
        return b"".join([*dkim.arc_sign(message, b"s", domain, key, domain), message])
    canonical = [arguments[2].encode()] * 2
    return bytes(dkim.sign(message, b"s", domain, key, canonicalize=canonical, length="l" in arguments[3:])) + message


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    sys.stdout.buffer.write(main(*sys.argv[1:]))
