#!/usr/bin/python3
"""Print the digest that Pyzor's own client gives each message of an index, for tests to compare Siftline's with.

usage: pyzor_digests.py INDEX

It prints "none" for a message with nothing to digest, and "fails" for one that the client cannot read.
"""

import email
import hashlib
import sys
from pathlib import Path

from pyzor.digest import DataDigester


def digest(path: Path) -> str:
    try:
        value = str(DataDigester(email.message_from_bytes(path.read_bytes())).value)
    except (AttributeError, AssertionError):
        return "fails"
    return "none" if value == hashlib.sha1().hexdigest() else value


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    index = Path(sys.argv[1])
    for line in index.read_text().splitlines():
        print(digest(index.parent / line.split()[1]))
