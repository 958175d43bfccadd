#!/usr/bin/python3
"""Sign and judge mail with dkimpy and pyspf, for tests to compare Siftline with. Messages are on standard input.

usage: authenticate.py DNS_PORT spf IP SENDER HELO
       authenticate.py DNS_PORT verify [N] | chain | sign KEY DOMAIN simple|relaxed [l] | seal KEY DOMAIN
"""

import contextlib
import sys
from pathlib import Path

import dkim
import dns.resolver
import spf


def main(port: str, action: str, *arguments: str) -> bytes:
    resolver = dns.resolver.default_resolver = dns.resolver.Resolver(configure=False)
    resolver.nameservers, resolver.port = ["127.0.0.1"], int(port)
    if action == "spf":
        return str(spf.check2(*arguments)[0]).encode()
    message = sys.stdin.buffer.read()
    if action == "verify":
        with contextlib.suppress(dkim.DKIMException):
            if dkim.DKIM(message).verify(int(arguments[0]) if arguments else 0):
                return b"pass"
        return b"fail"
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
