#!/usr/bin/env python3
"""Train on half of a corpus, send the other half through the embedded pipeline, and show what came of it.

On a terminal it then serves the console, until Enter is pressed.

usage: demo.py SIFTLINE CORPUS
"""

import contextlib
import email.utils
import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pages

DOMAINS_SHOWN = 10
DELIVERED = 300


def sender(raw: bytes) -> str:
    address = email.utils.parseaddr(str(email.message_from_bytes(raw).get("From", "")))[1]
    return address if re.fullmatch(r"[\w.+-]+@[\w.-]+", address, re.ASCII) else ""


def offer_console(binary: Path, data: str, mail: list[bytes]) -> None:
    with pages.console(binary, data) as console:
        console.deliver((sender(raw), pages.USER, re.sub(rb"\AFrom .*\n", b"", raw)) for raw in mail)
        print(f"\n{len(mail)} of those messages have gone to {pages.USER}, and her spam is held. It is real spam.")
        link = console.siftline("console", "link", pages.USER)
        print(f"To see the console as her, with an operator's rights, open\n\n  {link}\n")
        with contextlib.suppress(EOFError, KeyboardInterrupt):
            input("Press Enter to stop.")


def main(binary: Path, corpus: Path, data: str) -> None:
    def siftline(*arguments: str) -> list[str]:
        command = [str(binary), *arguments, "--data", data]
        return subprocess.run(command, cwd=corpus, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()

    print("Training on the first half of the SpamAssassin public corpus", flush=True)
    siftline("train", "--index", "first-half")

    print("Sending the second half through the pipeline", flush=True)
    labels = {path: label for label, path in map(str.split, (corpus / "second-half").read_text().splitlines())}
    started = time.monotonic()
    verdicts = [json.loads(line) for line in siftline("submit", "--json", *labels)]
    seconds = time.monotonic() - started

    outcomes = Counter((labels[verdict["path"]], verdict["verdict"]) for verdict in verdicts)
    totals = Counter(labels.values())
    print(f"\n{'':6}{'ok':>8}{'unsure':>8}{'spam':>8}")
    for label in ("ham", "spam"):
        print(f"{label:6}" + "".join(f"{outcomes[label, verdict]:8}" for verdict in ("ok", "unsure", "spam")))
    misfiled, missed = outcomes["ham", "spam"], totals["spam"] - outcomes["spam", "spam"]
    print(f"\nErrors: {misfiled} of {totals['ham']} ham called spam ({misfiled / totals['ham']:.2%}), ", end="")
    print(f"{missed} of {totals['spam']} spam let through ({missed / totals['spam']:.2%})")
    print(f"Speed: {len(verdicts)} messages in {seconds:.2f} s, {len(verdicts) / seconds:.0f} a second")
    print("This is a development build. `make bench` measures the speed of a release build.")

    counts = sorted(siftline("stats", "--daily"), key=lambda line: -sum(map(int, line.split(":")[2:])))
    print(f"\nCounts for the {DOMAINS_SHOWN} busiest of {len(counts)} recipient domains (domain:day:ok:spam:virus)")
    print("\n".join(counts[:DOMAINS_SHOWN]))
    if sys.stdin.isatty():
        offer_console(binary, data, [(corpus / path).read_bytes() for path in list(labels)[:DELIVERED]])
    else:
        print("\nRun `make demo` on a terminal to see this mail in the console.")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]), folder)
