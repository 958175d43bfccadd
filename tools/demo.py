#!/usr/bin/env python3
"""Train on half of a corpus, send the other half through the embedded pipeline, and show what came of it.

usage: demo.py SIFTLINE CORPUS
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

DOMAINS_SHOWN = 10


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

    counts = sorted(siftline("stats", "--daily"), key=lambda line: -sum(map(int, line.split(":")[2:])))
    print(f"\nCounts for the {DOMAINS_SHOWN} busiest of {len(counts)} recipient domains (domain:day:ok:spam:virus)")
    print("\n".join(counts[:DOMAINS_SHOWN]))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]), folder)
