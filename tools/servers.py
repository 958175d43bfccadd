"""The benchmarks that need servers: Postfix, and Kafka. Everything is on loopback."""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import generate

ROOT = Path(__file__).resolve().parent.parent
MESSAGES = 3000
CAMPAIGNS = 200
CLOSED = {f"SIFTLINE_DOORS_{door}": "" for door in ("LMTP", "SMTP", "MILTER", "SPAMD", "HTTP")}
CLOSED["SIFTLINE_CONSOLE_ADDRESS"] = ""
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def start_resolver() -> str:
    """It knows no names, and says that this may be cached for an hour. Siftline then asks no other host."""
    server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 0))
    # The root's SOA record, with no names, and with every time an hour.
    hour = (3600).to_bytes(4, "big")
    authority = b"\0\0\6\0\1" + hour + b"\0\x16\0\0" + hour * 5

    def answer() -> None:
        while True:
            query, client = server.recvfrom(4096)
            question = query[12 : query.index(b"\0", 12) + 5]
            server.sendto(query[:2] + b"\x81\x83\0\1\0\0\0\1\0\0" + question + authority, client)

    threading.Thread(target=answer, daemon=True).start()
    return f"127.0.0.1:{server.getsockname()[1]}"


RESOLVER = start_resolver()
CLOSED["SIFTLINE_DNS_SERVERS"] = RESOLVER


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


@dataclass
class Service:
    process: subprocess.Popen[bytes]
    health: str

    def get(self, route: str) -> str:
        with OPENER.open(f"http://{self.health}/{route}") as response:
            return str(response.read().decode())


@contextlib.contextmanager
def serving(command: list[str | Path], settings: dict[str, str]) -> Iterator[Service]:
    health, quiet = free_address(), {"SIFTLINE_TELEMETRY_LOG": "error"}
    service = Service(subprocess.Popen([*command, "--health", health], env=CLOSED | quiet | settings), health)
    try:
        while service.process.poll() is None:
            with contextlib.suppress(OSError):
                service.get("readyz")
                break
            time.sleep(0.1)
        yield service
    finally:
        service.process.send_signal(signal.SIGCONT)
        service.process.terminate()
        service.process.wait()


@contextlib.contextmanager
def kafka(folder: Path, java_flags: str = "") -> Iterator[str]:
    script = ROOT / "deploy/local-kafka"
    environment = os.environ | {"LOCAL_KAFKA_JAVA_FLAGS": java_flags}
    brokers = subprocess.check_output([script, "start", folder], env=environment, text=True).split()[-1]
    try:
        yield brokers
    finally:
        subprocess.run([script, "kill", folder], check=True)


def postfix_rate(binary: Path, data: str, kind: str) -> float:
    """Messages a second from smtp-source's first connection until smtp-sink has the last."""
    front, next_hop, door, sink = addresses = [free_address() for _ in range(4)]
    settings = {f"SIFTLINE_DOORS_{'MILTER' if kind == 'milter' else 'LMTP'}": door, "SIFTLINE_DOORS_NEXT_HOP": next_hop}
    root = [] if os.geteuid() == 0 else ["sudo"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home, serving([binary, "run", data], settings):
        script = [*root, str(ROOT / "tools/postfix.py"), home, kind, *(one.split(":")[1] for one in addresses)]
        with subprocess.Popen(script, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as postfix:
            assert postfix.stdout and postfix.stdout.readline()
            message = Path(home, "message")
            message.write_text(
                f"{generate.HEAD}\n" + "\n".join(generate.salad(random.Random(n), 70) for n in range(60))
            )
            with subprocess.Popen([*root, "/usr/sbin/smtp-sink", "-u", "nobody", "-M", str(MESSAGES), sink, "100"]):
                started = time.monotonic()
                source = ["/usr/sbin/smtp-source", "-s", "20", "-m", str(MESSAGES), "-F", str(message)]
                subprocess.run([*source, "-f", "bob@example.net", "-t", "ann@example.org", front], check=True)
            return MESSAGES / (time.monotonic() - started)


def campaign_waits(binary: Path, folder: Path, index: Path) -> list[float]:
    """Seconds from a trusted report until 16 copies in a row are caught. They fall on both classifiers."""
    door, rng, waits = free_address(), random.Random(1), []
    settings = {"SIFTLINE_DATA": str(folder / "farm"), "SIFTLINE_DOORS_TOKEN": "token"}

    def post(route: str, body: str) -> dict[str, Any]:
        request = urllib.request.Request(f"http://{door}/v1/{route}", body.encode(), {"Password": "token"})
        return dict(json.load(OPENER.open(request)))

    with contextlib.ExitStack() as stack:
        settings["SIFTLINE_BROKERS"] = stack.enter_context(kafka(folder / "kafka"))
        subprocess.run([binary, "topics", "create"], env=settings, check=True, capture_output=True)
        for stage in ("tokenize", "classify", "classify", "learn", "stats", "ingest"):
            stack.enter_context(serving([binary, "worker", stage], settings | {"SIFTLINE_DOORS_HTTP": door}))
        for arguments in (["train", "--index", str(index)], ["reporters", "trust", "ann@example.org"]):
            subprocess.run([binary, *arguments], env=settings, check=True, capture_output=True)
        for _ in range(CAMPAIGNS):
            copy = f"{generate.HEAD}\n{generate.salad(rng, 600)}\n"
            report = {"id": post("scan", copy)["id"], "user": "ann@example.org", "label": "spam"}
            started, caught, since = time.monotonic(), 0, 0.0
            post("feedback", json.dumps(report))
            while caught < 16:
                reasons = post("scan?rcpt=bob@example.org", copy)["reasons"]
                caught = caught + 1 if any(reason["name"] == "campaign" for reason in reasons) else 0
                since = time.monotonic() if caught == 1 else since
            waits.append(since - started)
    return waits
