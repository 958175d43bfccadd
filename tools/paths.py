#!/usr/bin/env python3
"""Measure what a message costs on each path through Siftline without Kafka, beside a released build. It needs Linux.

usage: paths.py SIFTLINE RELEASED_SIFTLINE INDEX

The builds take turns, and each figure is the best of its rounds.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path

import servers
from bench import read_index, table
from local_farm import cpu_seconds
from milter_load import Load, content
from rule_agreement import import_stock_rules

ROUNDS = 3
ONE_BY_ONE = 20
NO_AUTHENTICATION = {"SIFTLINE_AUTHENTICATION_ENABLED": "false"}


class Site:
    """One build, with a model that has learnt all of the mail."""

    def __init__(self, binary: Path, index: Path, folder: Path) -> None:
        self.binary, self.index = binary, index
        self.paths = [path for _, path in read_index(index)]
        self.settings = {"SIFTLINE_CONFIG": "/dev/null", "SIFTLINE_DATA": tempfile.mkdtemp(dir=folder)}
        self.command({}, "train", "--index", index)

    def command(self, settings: dict[str, str], *arguments: str | Path, given: Path = Path("/dev/null")) -> float:
        """Returns its CPU seconds."""
        with given.open("rb") as stdin:
            quiet = subprocess.DEVNULL
            environment = self.settings | settings
            process = subprocess.Popen(
                [self.binary, *arguments], env=environment, stdin=stdin, stdout=quiet, stderr=quiet
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"paths.py: siftline {arguments[0]} has failed")
        return usage.ru_utime + usage.ru_stime

    def check(self, settings: dict[str, str]) -> float:
        return self.command(settings, "check", "--index", self.index) / len(self.paths)

    def filter(self, settings: dict[str, str]) -> float:
        paths = self.paths[:: len(self.paths) // ONE_BY_ONE]
        return statistics.median(self.command(settings, "filter", given=path) for path in paths)

    @contextlib.contextmanager
    def serving(self, settings: dict[str, str], door: str) -> Iterator[tuple[str, int]]:
        """Gives the door's address and the process's id. It has a copy of the data folder, since it learns."""
        address = servers.free_address()
        with tempfile.TemporaryDirectory() as copy:
            subprocess.run(["cp", "-aT", self.settings["SIFTLINE_DATA"], copy], check=True)
            own = {"SIFTLINE_DATA": copy, f"SIFTLINE_DOORS_{door}": address, "SIFTLINE_DOORS_TOKEN": "token"}
            with servers.serving([self.binary, "run"], self.settings | settings | own) as service:
                yield address, service.process.pid

    def milter(self, settings: dict[str, str]) -> float:
        contents = [content(path.read_bytes()) for path in self.paths]
        with self.serving(settings, "MILTER") as (address, pid):
            Load(address, contents[:200], 200).run()
            before = cpu_seconds(pid)
            Load(address, contents, len(contents)).run()
            time.sleep(0.5)
            return (cpu_seconds(pid) - before) / len(contents)

    def learn(self, settings: dict[str, str]) -> float:
        waits = []
        with self.serving(settings, "HTTP") as (address, _):
            for number, path in enumerate(self.paths[:ONE_BY_ONE]):
                raw = path.read_bytes() + f"\nnumber {number}\n".encode()
                started = time.monotonic()
                servers.OPENER.open(urllib.request.Request(f"http://{address}/learnspam", raw, {"Password": "token"}))
                waits.append(time.monotonic() - started)
        return statistics.median(waits)


def main(binary: Path, release: Path, index: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sites = [Site(one, index, Path(folder)) for one in (release, binary)]
        rules = {"SIFTLINE_CONTENT_RULES": str(import_stock_rules(release, Path(folder)))}
        paths: list[tuple[str, Callable[[Site, dict[str, str]], float], dict[str, str]]] = [
            ("`check`", Site.check, {}),
            ("`check`, with the stock rules", Site.check, rules),
            ("The milter", Site.milter, NO_AUTHENTICATION),
            ("The milter, with SPF, DKIM and DMARC", Site.milter, {}),
            ("One message by `filter`", Site.filter, {}),
            ("The same, with the stock rules", Site.filter, rules),
            ("The wait for `/learnspam`", Site.learn, {}),
        ]

        def rows() -> Iterator[list[str]]:
            for name, measure, settings in paths:
                rounds = [[measure(site, settings) for site in sites] for _ in range(ROUNDS)]
                old, new = (1000 * min(own) for own in zip(*rounds, strict=True))
                yield [name, f"{old:.3g}", f"{new:.3g}", f"{new / old:.2f}"]

        table("Milliseconds of CPU for a message", "Path | Released | Now | Ratio", rows())


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
