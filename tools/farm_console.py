"""Consoles and commands, behind much held mail and many verdicts and list entries, and then ten times that."""

import contextlib
import itertools
import re
import statistics
import tempfile
import time
import urllib.error
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pages
import servers
from bench import table
from farm_fill import PARTITIONS, TopicFiller, list_entries, recipient, send_mail
from local_farm import Setup, disk_used, megabytes, new_farm

# Held copies. There are ten verdicts and one list entry for each.
SIZES = (100_000, 1_000_000)
CONSOLES = 3
REQUESTS = 5
RELEASES = 2000
# Each has 20 users.
DIGEST_DOMAINS = 100
# For RocksDB to finish what the load has left it.
SETTLING_SECONDS = 20

Figures = dict[str, str]


def milliseconds(work: Callable[[], object]) -> str:
    seconds = []
    for _ in range(REQUESTS):
        started = time.monotonic()
        work()
        seconds.append(time.monotonic() - started)
    return f"{statistics.median(seconds) * 1000:.0f}, {max(seconds) * 1000:.0f}"


def site_settings(next_hop: str) -> dict[str, str]:
    return {
        "SIFTLINE_ACTIONS_SPAM": "quarantine",
        "SIFTLINE_ACTIONS_UNSURE": "discard",
        "SIFTLINE_CONSOLE_OPERATORS": pages.USER,
        "SIFTLINE_DOORS_NEXT_HOP": next_hop,
        "SIFTLINE_DOORS_SMTP": servers.free_address(),
        "SIFTLINE_CONSOLE_ADDRESS": servers.free_address(),
    }


class Site:
    def __init__(self, console: pages.Console, folder: Path) -> None:
        self.siftline = console.siftline
        self.folder = folder
        self.address = console.settings["SIFTLINE_CONSOLE_ADDRESS"]
        self.user = recipient(7)
        self.openers = {name: console.sign_in(name) for name in (pages.USER, self.user)}
        # Users whom no other figure is about.
        self.erased = map(recipient, itertools.count(9000))

    def get(self, path: str, visitor: str = pages.USER) -> str:
        return str(self.openers[visitor].open(f"http://{self.address}{path}").read().decode())

    def await_whole_index(self) -> None:
        while True:
            with contextlib.suppress(urllib.error.HTTPError):
                if "incomplete" not in self.get("/quarantine") + self.get(f"/search?q={self.user}"):
                    return
            time.sleep(1)

    def add_list_entries(self, numbers: range) -> None:
        (self.folder / "entries").write_text(list_entries(numbers))
        self.siftline("lists", "load", self.folder / "entries")

    def times(self) -> Figures:
        user = self.user
        own_id = self.siftline("quarantine", "--for", user).split()[0]
        message = re.findall(r'href="(/message[^"]+)', self.get("/held", user))[0]
        work: dict[str, Callable[[], object]] = {
            f"A user's `{path.partition('?')[0]}`": partial(self.get, path, user)
            for path in ("/held", "/recent", "/preferences", message)
        }
        searches = ["/quarantine", f"/quarantine?q={user}", "/quarantine?q=no+such+words", f"/search?q={user}"]
        searches += [f"/search?q={own_id}", "/search?q=bob@example.net", "/overview", "/counts"]
        work |= {f"`{path}`": partial(self.get, path) for path in searches}
        commands = [f"quarantine --for {user}", f"quarantine show {own_id}", f"trace {own_id}"]
        commands += [f"lists allow --user {user} friend.example", f"preferences set {user} strictness=strict"]
        work |= {f"`siftline {command}`": partial(self.siftline, *command.split()) for command in commands}
        work["`siftline erase USER`"] = lambda: self.siftline("erase", next(self.erased))
        return {name.replace(own_id, "ID").replace(user, "USER"): milliseconds(one) for name, one in work.items()}

    def sending_rates(self) -> Iterator[tuple[str, str]]:
        def rate(*command: str) -> str:
            pages.Sink.arrivals.clear()
            started = time.monotonic()
            self.siftline(*command)
            return f"{len(pages.Sink.arrivals) / (time.monotonic() - started):.0f}, of {len(pages.Sink.arrivals):,}"

        domains = [recipient(number).partition("@")[2] for number in range(100, 100 + DIGEST_DOMAINS)]
        (self.folder / "digests").write_text("".join(f"{domain} digest=yes\n" for domain in domains))
        self.siftline("preferences", "load", self.folder / "digests")
        yield "Digests", rate("quarantine", "digest")
        ids: set[str] = set()
        while len(ids) < RELEASES and domains:
            ids |= {line.split()[0] for line in self.siftline("quarantine", "--for", domains.pop()).splitlines()}
        yield "Releases", rate("quarantine", "release", *ids)


def memory(workers: dict[str, servers.Service]) -> Figures:
    return {f"Memory of {name}": f"{megabytes(one.process.pid, 'RssAnon'):,.0f} MB" for name, one in workers.items()}


def report(title: str, site: Site, measure: Callable[[int, int], Figures]) -> None:
    for start, end in zip((0, *SIZES), SIZES, strict=False):
        site.add_list_entries(range(start, end))
        table(f"{title}, with {end:,} held", "Median and longest, in ms | ", measure(start, end).items())
    table(title, "To a next hop that keeps up | A second", site.sending_rates())


def console(setup: Setup) -> None:
    with pages.sink() as next_hop, contextlib.ExitStack() as stack:
        farm = stack.enter_context(new_farm(setup.binary, setup.index, SIFTLINE_KAFKA_PARTITIONS=str(PARTITIONS)))
        folders = [farm.folder / f"console{number}" for number in range(CONSOLES)]
        farm.settings |= site_settings(next_hop)

        def start_console(number: int) -> servers.Service:
            own = {"SIFTLINE_DATA": str(folders[number])}
            own |= {"SIFTLINE_CONSOLE_ADDRESS": servers.free_address()} if number else {}
            return stack.enter_context(servers.serving([farm.binary, "worker", "console"], farm.settings | own))

        stages = ("ingest tokenize", "classify", "learn")
        workers = dict(zip((f"`{one}`" for one in stages), stack.enter_context(farm.workers(*stages)), strict=True))
        workers |= {f"console {number + 1}": start_console(number) for number in range(CONSOLES)}
        filler = TopicFiller(farm)
        site = Site(pages.Console(farm.binary, farm.settings), farm.folder)

        def replace_a_console() -> Figures:
            workers[f"console {CONSOLES}"].process.kill()
            started = time.monotonic()
            site.await_whole_index()
            seconds = time.monotonic() - started
            workers[f"console {CONSOLES}"] = start_console(CONSOLES - 1)
            return {"Until the others have a killed console's shards": f"{seconds:.0f} s"}

        def measure(start: int, end: int) -> Figures:
            filler.fill(start, end)
            site.await_whole_index()
            time.sleep(SETTLING_SECONDS)
            figures = site.times() | memory(workers)
            for number, folder in enumerate(folders):
                figures[f"Disk of console {number + 1}'s shards"] = (
                    f"{disk_used(folder / 'cache/answer-0') / 1e6:,.0f} MB"
                )
            return figures | (replace_a_console() if end == SIZES[0] else {})

        report("Three consoles", site, measure)


def embedded(setup: Setup) -> None:
    with tempfile.TemporaryDirectory() as folder, pages.sink() as next_hop:
        # The listener would ask the next hop about each recipient, and the sink would then set the pace.
        settings = site_settings(next_hop) | {"SIFTLINE_CONFIG": "/dev/null", "SIFTLINE_DATA": f"{folder}/data"}
        with servers.serving(
            [setup.binary, "run"], settings | {"SIFTLINE_DOORS_NEXT_HOP": servers.free_address()}
        ) as server:
            site = Site(pages.Console(setup.binary, settings), Path(folder))

            def measure(start: int, end: int) -> Figures:
                send_mail(settings["SIFTLINE_DOORS_SMTP"], start, end)
                time.sleep(SETTLING_SECONDS)
                return memory({"`run`": server}) | site.times()

            report("Without Kafka", site, measure)
