#!/usr/bin/env python3
"""Put Siftline, and then the whole of Rspamd with Redis, behind Postfix's milter, and measure what each costs.

usage: beside_rspamd.py SIFTLINE INDEX

Each learns the first half of the mail, and filters all of it, one message at a time. It needs root, since it runs in a
network namespace of its own. Rspamd is the one on the PATH.
"""

import contextlib
import os
import re
import smtplib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import peers
import servers
from bench import Corpus, read_index, table
from milter_load import milliseconds

APART = "BESIDE_RSPAMD_IS_APART"
# Rspamd compiles its patterns in the background when it first starts.
QUIET_SHARE = 0.05


def family(pids: list[int]) -> list[int]:
    files = (file for pid in pids for file in Path(f"/proc/{pid}/task").glob("*/children"))
    children = [int(child) for file in files for child in file.read_text().split()]
    return pids + family(children) if children else pids


def cpu_seconds(pids: list[int]) -> float:
    fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in family(pids))
    return sum(int(ticks) for own in fields for ticks in own[11:15]) / os.sysconf("SC_CLK_TCK")


def megabytes(pids: list[int]) -> float:
    """Pages that they share count once."""
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in family(pids))
    return sum(int(kib) for text in rollups for kib in re.findall(r"^Pss: +(\d+)", text, re.MULTILINE)) * 1024 / 1e6


def await_quiet(pids: list[int]) -> None:
    while True:
        before = cpu_seconds(pids)
        time.sleep(3)
        if cpu_seconds(pids) - before < 3 * QUIET_SHARE:
            return


@contextlib.contextmanager
def siftline(binary: Path, training: Corpus, door: str, home: Path) -> Iterator[list[int]]:
    settings = {"SIFTLINE_CONFIG": "/dev/null", "SIFTLINE_DATA": str(home / "data"), "SIFTLINE_DOORS_MILTER": door}
    (home / "index").write_text("".join(f"{label} {path}\n" for label, path in training))
    subprocess.run([binary, "train", "--index", home / "index"], env=settings, check=True, capture_output=True)
    with servers.serving([binary, "run"], settings) as service:
        yield [service.process.pid]


@contextlib.contextmanager
def rspamd(training: Corpus, door: str, home: Path) -> Iterator[list[int]]:
    proxy = (
        f'bind_socket = "{door}"; milter = true; count = 1; upstream "local" {{ default = true; self_scan = true; }}'
    )
    with peers.with_redis(home, peers.whole_rspamd(home, {"worker-proxy.inc": proxy})) as pids:
        for label, path in training:
            peers.Rspamd(str(home), pids).learn(label, path)
        yield pids


@contextlib.contextmanager
def postfix(kind: str, door: str, home: Path) -> Iterator[str]:
    """Gives its address."""
    front, next_hop, sink = (servers.free_address() for _ in range(3))
    ports = [address.split(":")[1] for address in (front, next_hop, door, sink)]
    script = [str(servers.ROOT / "tools/postfix.py"), str(home / "postfix"), kind, *ports]
    with (
        subprocess.Popen(["/usr/sbin/smtp-sink", "-u", "nobody", sink, "100"]) as sinker,
        subprocess.Popen(script, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server,
    ):
        try:
            assert server.stdout and server.stdout.readline()
            yield front
        finally:
            sinker.terminate()


def send(front: str, corpus: Corpus) -> list[float]:
    """Each comes from a stranger, on a connection of its own. Returns the seconds that each took."""
    waits = []
    for _, path in corpus:
        raw = re.sub(rb"\r?\n", b"\r\n", path.read_bytes())
        started = time.monotonic()
        with smtplib.SMTP(front, local_hostname="mail.example.net") as client:
            client.docmd("XCLIENT ADDR=198.51.100.7 NAME=mail.example.net")
            try:
                client.sendmail("bob@example.net", ["ann@example.org"], raw)
            except smtplib.SMTPDataError as refusal:
                if refusal.smtp_code < 500:
                    raise
        waits.append(time.monotonic() - started)
    return waits


def main(binary: Path, corpus: Corpus) -> None:
    def row(name: str) -> list[str]:
        door, training = servers.free_address(), corpus[: len(corpus) // 2]
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            home = Path(folder)
            home.chmod(0o755)
            filters = {"Siftline": siftline(binary, training, door, home), "Rspamd": rspamd(training, door, home)}
            kind = "milter" if name in filters else "plain"
            with filters.get(name, contextlib.nullcontext([])) as pids, postfix(kind, door, home) as front:
                send(front, corpus[:50])
                await_quiet(pids)
                before = cpu_seconds(pids)
                waits = send(front, corpus)
                cost = [f"{1000 * (cpu_seconds(pids) - before) / len(corpus):.1f} ms", f"{megabytes(pids):.0f} MB"]
        return [name, *cost, *(f"{milliseconds(waits, percentile):.0f} ms" for percentile in (50, 99))]

    heading = "Filter | CPU for a message | Memory | Median wait | 99th percentile"
    table("Behind Postfix's milter", heading, map(row, ["None", "Siftline", "Rspamd"]))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    if APART not in os.environ:
        apart = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable, *sys.argv]
        os.execvpe(apart[0], apart, os.environ | {APART: "1"})
    main(Path(sys.argv[1]).resolve(), read_index(Path(sys.argv[2]).resolve()))
