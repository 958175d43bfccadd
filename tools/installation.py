"""One installation of any Siftline binary in a folder of its own, and a next hop for it. Everything is on loopback."""

import contextlib
import http.client
import json
import re
import smtplib
import socketserver
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from servers import RESOLVER

PATIENCE = 180
DOORS = ("LMTP", "SMTP", "MILTER", "SPAMD", "HTTP")
T = TypeVar("T")


def eventually(what: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.1)
    return value


@dataclass
class Response:
    status: int
    cookie: str
    body: str


def request(address: str, route: str, body: str = "", headers: dict[str, str] | None = None) -> Response:
    """`route` is a method and a path, such as `GET /ping`."""
    method, path = route.split()
    with contextlib.closing(http.client.HTTPConnection(address, timeout=PATIENCE)) as connection:
        connection.request(method, path, body.encode(), headers or {})
        response = connection.getresponse()
        return Response(response.status, response.getheader("set-cookie", "").split(";")[0], response.read().decode())


class Service:
    """A running `siftline run` or `siftline worker`."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self.process = process
        self.log = log

    def address(self, listener: str) -> str:
        """`listener` is `health`, `console` or a door's name."""
        words = {"health": "health checks at http://", "console": "the console is at "}
        pattern = words.get(listener, f"the {listener} door is at ") + r"([\d.]+:\d+|unix:[^\s\"]+)"

        def find() -> re.Match[str] | None:
            if self.process.poll() is not None:
                raise RuntimeError(self.log.read_text())
            return re.search(pattern, self.log.read_text())

        return eventually(listener, find)[1]

    def send(self, recipient: str, message: str) -> None:
        host, port = self.address("smtp").split(":")
        with smtplib.SMTP(host, int(port), local_hostname="client.example") as client:
            client.sendmail("bob@example.net", [recipient], message)


@dataclass
class Installation:
    binary: Path
    folder: Path
    variables: dict[str, str]

    def environment(self) -> dict[str, str]:
        listeners = {f"SIFTLINE_DOORS_{door}": "127.0.0.1:0" for door in DOORS}
        defaults = {"SIFTLINE_CONFIG": "/dev/null", "SIFTLINE_DATA": "data", "SIFTLINE_CONSOLE_ADDRESS": "127.0.0.1:0"}
        return listeners | defaults | {"SIFTLINE_DNS_SERVERS": RESOLVER} | self.variables

    def having(self, **variables: str) -> "Installation":
        return Installation(self.binary, self.folder, self.variables | variables)

    def attempt(self, *arguments: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
        command = [str(self.binary), *arguments]
        environment = self.environment()
        return subprocess.run(command, cwd=self.folder, env=environment, input=stdin, capture_output=True, text=True)

    def outcome(self, *arguments: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
        result = self.attempt(*arguments, stdin=stdin)
        if result.returncode:
            raise RuntimeError(f"siftline {' '.join(arguments)} failed: {result.stderr}")
        return result

    def run(self, *arguments: str, stdin: str = "") -> str:
        return self.outcome(*arguments, stdin=stdin).stdout

    def json(self, *arguments: str) -> list[Any]:
        return [json.loads(line) for line in self.run(*arguments, "--json").splitlines()]

    @contextlib.contextmanager
    def serving(self, *arguments: str) -> Iterator[Service]:
        command = [str(self.binary), *arguments, "--health=127.0.0.1:0"]
        with (
            tempfile.NamedTemporaryFile() as log,
            subprocess.Popen(command, cwd=self.folder, env=self.environment(), stderr=log) as process,
        ):
            try:
                service = Service(process, Path(log.name))
                eventually("readiness", lambda: request(service.address("health"), "GET /readyz").status == 200)
                yield service
            finally:
                process.terminate()


@dataclass
class NextHop:
    address: str = ""
    # Each one's MAIL and RCPT lines as `envelope`, and its `content`.
    deliveries: list[dict[str, str]] = field(default_factory=list)


@contextlib.contextmanager
def next_hop() -> Iterator[NextHop]:
    hop = NextHop()

    class Session(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            with contextlib.suppress(ConnectionError):
                self.converse()

        def converse(self) -> None:
            self.wfile.write(b"220 next hop\r\n")
            envelope = b""
            for line in self.rfile:
                if line.startswith((b"MAIL", b"RCPT")):
                    envelope += line
                elif line.startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    content = b"".join(one.removeprefix(b".") for one in iter(self.rfile.readline, b".\r\n"))
                    hop.deliveries.append({"envelope": envelope.decode(), "content": content.decode()})
                    envelope = b""
                self.wfile.write(b"250 OK\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Session) as server:
        server.daemon_threads = True
        hop.address = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield hop
        finally:
            server.shutdown()
