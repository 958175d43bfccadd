"""A running console, for the demo and for its benchmark."""

import contextlib
import http.cookiejar
import re
import smtplib
import socketserver
import subprocess
import threading
import time
import urllib.parse
import urllib.request
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import ClassVar

import generate
import servers

USER = "ann@example.org"
GTUBE = "XJS*C4JDBQADN1.NSBN3*2IDNEN*GTUBE-STANDARD-ANTI-UBE-TEST-EMAIL*C.34X"
HELD, DOMAINS, DAYS, REQUESTS, SENDERS = 100_000, 10_000, 365, 20, 8


class Sink(socketserver.StreamRequestHandler):
    """A next hop that takes every message, and keeps only its time."""

    arrivals: ClassVar[list[float]] = []

    def handle(self) -> None:
        self.wfile.write(b"220 sink\r\n")
        for line in self.rfile:
            if line.startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                while self.rfile.readline() not in (b".\r\n", b""):
                    pass
                self.arrivals.append(time.monotonic())
            self.wfile.write(b"" if line.startswith(b"QUIT") else b"250 OK\r\n")


@contextlib.contextmanager
def sink() -> Iterator[str]:
    socketserver.ThreadingTCPServer.request_queue_size = 128
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Sink) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_address[1]}"
        server.shutdown()


@dataclass
class Console:
    binary: Path
    settings: dict[str, str]

    def deliver(self, mail: Iterable[tuple[str, str, bytes]]) -> None:
        """Each has a sender and a recipient."""
        host, port = self.settings["SIFTLINE_DOORS_SMTP"].split(":")
        with smtplib.SMTP(host, int(port), "client.example") as door:
            for sender, recipient, raw in mail:
                door.sendmail(sender, recipient, re.sub(rb"\r?\n", b"\r\n", raw))

    def siftline(self, *arguments: str | Path) -> str:
        return (
            subprocess.run([self.binary, *arguments], env=self.settings, check=True, capture_output=True)
            .stdout.decode()
            .strip()
        )

    def sign_in(self, user: str = USER) -> urllib.request.OpenerDirector:
        cookies = urllib.request.HTTPCookieProcessor(http.cookiejar.CookieJar())
        opener, link = (
            urllib.request.build_opener(urllib.request.ProxyHandler({}), cookies),
            self.siftline("console", "link", user),
        )
        fields = re.findall('name="(csrf|token)" value="(.+?)"', opener.open(link).read().decode())
        opener.open(link, urllib.parse.urlencode(fields).encode())
        return opener


@contextlib.contextmanager
def console(binary: Path, data: str) -> Iterator[Console]:
    """It quarantines spam, and USER is its operator."""
    with sink() as next_hop:
        settings = {
            "SIFTLINE_CONFIG": "/dev/null",
            "SIFTLINE_DATA": data,
            "SIFTLINE_DOORS_SMTP": servers.free_address(),
            "SIFTLINE_DOORS_NEXT_HOP": next_hop,
            "SIFTLINE_ACTIONS_SPAM": "quarantine",
            "SIFTLINE_CONSOLE_ADDRESS": servers.free_address(),
            "SIFTLINE_CONSOLE_OPERATORS": USER,
            "SIFTLINE_TRACE_SUBJECTS": "true",
        }
        with servers.serving([binary, "run"], settings):
            yield Console(binary, settings)


def fill(served: Console, folder: Path) -> None:
    """A tenth of the held mail is USER's."""

    def mail(first: int) -> Iterator[tuple[str, str, bytes]]:
        for number in range(first, HELD, SENDERS):
            recipient = f"user{number % 7}@d{number % DOMAINS}.example" if number % 10 else USER
            raw = f"Subject: Offer {number}, for you alone\n{generate.HEAD}\n{GTUBE}\n"
            yield f"sender{number}@example.net", recipient, raw.encode()

    with ThreadPoolExecutor(SENDERS) as pool:
        list(pool.map(served.deliver, map(mail, range(SENDERS))))
    days = [f"{datetime.now(UTC) - timedelta(back):%Y%m%d}" for back in range(DAYS)]
    with (folder / "counts").open("w") as counts:
        counts.writelines(
            f"d{number}.example:{day}:{number}:{number // 3}:1\n" for number in range(DOMAINS) for day in days
        )
    served.siftline("stats", "import", folder / "counts")


def times(binary: Path, folder: Path) -> Iterator[tuple[str, list[float]]]:
    """For each page, the sorted seconds from a request to its last byte."""
    with console(binary, str(folder / "console")) as served:
        fill(served, folder)
        opener, base = served.sign_in(), f"http://{served.settings['SIFTLINE_CONSOLE_ADDRESS']}"
        quarantine = opener.open(f"{base}/quarantine").read().decode()
        assert f"of {HELD:,}" in quarantine
        message = re.findall(r'href="(/message[^"]+)', quarantine)[0]
        paths = ["/held", "/held?q=offer+77", "/quarantine", "/quarantine?q=sender777+alone", message, "/recent"]
        paths += [f"/search?q={USER}", "/preferences", "/counts", "/counts?span=365d", "/counts?span=12m"]
        paths += [
            "/counts?domain=d77.example&span=365d",
            "/counts.csv?span=365d",
            "/overview",
            "/labels",
            "/health",
            "/campaigns",
            "/reporters",
            "/audit",
        ]
        for path in paths:
            seconds = []
            for _ in range(REQUESTS):
                started = time.monotonic()
                opener.open(base + path).read()
                seconds.append(time.monotonic() - started)
            yield "/message" if path == message else path, sorted(seconds)
