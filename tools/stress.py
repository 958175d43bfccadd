#!/usr/bin/env python3
"""Measure what costly mail, a slow clamd and an overload do to other mail, beside a released build. It needs Linux.

usage: stress.py SIFTLINE RELEASED_SIFTLINE [costly|waits|overload]...
"""

import asyncio
import base64
import contextlib
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import generate
import servers
from bench import table

COSTLY = sorted((servers.ROOT / "tests/costly").iterdir())
SMALL = f"{generate.HEAD}\n{generate.salad(random.Random(1), 600)}\n".encode()
SCAN = "scan?rcpt=ann@example.org&client_ip=198.51.100.7"
SMALL_RATE = 50
WAIT_SECONDS = 20
CLAMD_THREADS = 10
CLAMD_SECONDS = 0.2
CAPACITY = CLAMD_THREADS / CLAMD_SECONDS
OVERLOAD_SECONDS = 120
# The released build can take all the memory that there is.
MEMORY_CAP = "--data=4000000000"


@dataclass
class Answer:
    is_judged: bool
    sent: float
    wait: float


def costly(binaries: dict[str, Path]) -> None:
    def cost(binary: Path, path: Path) -> str:
        command: list[str | Path] = ["prlimit", MEMORY_CAP, "--core=0", binary, "tokens", "--config=/dev/null", path]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        return "aborts" if status else f"{usage.ru_utime + usage.ru_stime:.2f} s, {usage.ru_maxrss / 1000:.0f} MB"

    rows = ([path.stem, *(cost(binary, path) for binary in binaries.values())] for path in COSTLY)
    table("CPU and peak memory for one message", " | ".join(["Message", *binaries]), rows)


@contextlib.contextmanager
def site(binary: Path, on_kafka: bool, **settings: str) -> Iterator[str]:
    """Returns the address of its HTTP door."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        door = servers.free_address()
        settings |= {"SIFTLINE_DATA": folder, "SIFTLINE_DOORS_HTTP": door, "SIFTLINE_DOORS_TOKEN": "token"}
        if on_kafka:
            settings["SIFTLINE_BROKERS"] = stack.enter_context(servers.kafka(Path(folder, "kafka")))
            patient = settings | {"SIFTLINE_KAFKA_TIMEOUT": "60s"}
            subprocess.run([binary, "topics", "create"], env=patient, check=True, capture_output=True)
        stack.enter_context(servers.serving([binary, "run"], settings))
        yield door


async def post(door: str, route: str, message: bytes) -> Answer:
    sent, (host, port) = time.monotonic(), door.split(":")
    response = b""
    with contextlib.suppress(OSError):
        reader, writer = await asyncio.open_connection(host, int(port))
        writer.write(f"POST /v1/{route} HTTP/1.0\r\nPassword: token\r\nContent-Length: {len(message)}\r\n\r\n".encode())
        for start in range(0, len(message), 1 << 16):
            writer.write(message[start : start + (1 << 16)])
            await writer.drain()
            await asyncio.sleep(0)
        response = await reader.read()
        writer.close()
    return Answer(response[9:12] == b"200", sent, time.monotonic() - sent)


async def at_rate(rate: float, seconds: float, send: Callable[[int], Awaitable[Answer]]) -> list[Answer]:
    """Each message goes at its own time, however the earlier ones fare."""
    started, tasks = time.monotonic(), []
    for number in range(int(rate * seconds)):
        await asyncio.sleep(started + number / rate - time.monotonic())
        tasks.append(asyncio.ensure_future(send(number)))
    return list(await asyncio.gather(*tasks))


def small_mail(door: str, rate: float, seconds: float) -> Awaitable[list[Answer]]:
    return at_rate(rate, seconds, lambda number: post(door, SCAN, b"X-N: %d\n" % number + SMALL))


def with_file(size: int) -> bytes:
    content = base64.encodebytes(random.Random(1).randbytes(size * 57 // 77))
    return f"{generate.HEAD}Content-Type: image/jpeg\nContent-Transfer-Encoding: base64\n\n".encode() + content


def signed_in_part(size: int) -> bytes:
    tags = "v=1; a=rsa-sha256; c=relaxed/relaxed; d=example.net; s=s; h=from; bh=AAAA; b=AAAA"
    return "".join(f"DKIM-Signature: {tags}; l={size - n}\n" for n in range(20)).encode() + with_file(size)


async def waits_at(door: str) -> dict[str, str]:
    # The one that takes gigabytes would end the released build.
    slow = [path.read_bytes() for path in COSTLY if "one-link" not in path.name]
    large, signed = with_file((50 << 20) - 1000), signed_in_part(10_000_000)
    report = "feedback?user=cy@example.org&label=spam"
    disturbances: dict[str, Callable[[], Awaitable[object]]] = {
        "Nothing else": lambda: asyncio.sleep(0),
        "A costly message each second": lambda: at_rate(1, WAIT_SECONDS, lambda n: post(door, SCAN, slow[n % 3])),
        "A costly report each second": lambda: at_rate(1, WAIT_SECONDS, lambda n: post(door, report, slow[n % 3])),
        "Eight of 50 MiB at once": lambda: asyncio.gather(*(post(door, SCAN, large) for _ in range(8))),
        "10 MB with twenty signatures, each 2 seconds": lambda: at_rate(
            0.5, WAIT_SECONDS, lambda _: post(door, SCAN, signed)
        ),
    }
    await small_mail(door, 4 * SMALL_RATE, WAIT_SECONDS)
    cells = {}
    for name, disturb in disturbances.items():
        answers, _ = await asyncio.gather(small_mail(door, SMALL_RATE, WAIT_SECONDS), disturb())
        cuts = statistics.quantiles((1000 * answer.wait for answer in answers), n=100)
        deferred = sum(not answer.is_judged for answer in answers)
        cells[name] = f"{cuts[49]:,.1f}, {cuts[98]:,.1f}" + (f" ({deferred} deferred)" if deferred else "")
    return cells


async def empty_resolver() -> asyncio.DatagramTransport:
    class Resolver(asyncio.DatagramProtocol):
        def datagram_received(self, data: bytes, addr: tuple[str, int]) -> None:
            transport.sendto(data[:2] + b"\x81\x83" + data[4:], addr)

    transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(Resolver, ("127.0.0.1", 0))
    return transport


def waits(binaries: dict[str, Path]) -> None:
    async def measure(binary: Path, on_kafka: bool) -> dict[str, str]:
        with contextlib.closing(await empty_resolver()) as resolver:
            dns = f"127.0.0.1:{resolver.get_extra_info('sockname')[1]}"
            with site(binary, on_kafka, SIFTLINE_AUTHENTICATION_ENABLED="true", SIFTLINE_DNS_SERVERS=dns) as door:
                return await waits_at(door)

    for on_kafka in (False, True):
        columns = [asyncio.run(measure(binary, on_kafka)) for binary in binaries.values()]
        title = f"Small mail's median and 99th percentile in ms, {'on Kafka' if on_kafka else 'embedded'}"
        table(
            title, " | ".join(["Beside it", *binaries]), ([row, *(one[row] for one in columns)] for row in columns[0])
        )


async def slow_clamd() -> asyncio.Server:
    threads = asyncio.Semaphore(CLAMD_THREADS)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        command = await reader.readuntil(b"\0")
        answer = f"THREADS: live 1 idle 0 max {CLAMD_THREADS}" if command == b"zSTATS\0" else "PONG"
        if command == b"zINSTREAM\0":
            while length := int.from_bytes(await reader.readexactly(4), "big"):
                await reader.readexactly(length)
            async with threads:
                await asyncio.sleep(CLAMD_SECONDS)
            answer = "stream: OK"
        writer.write(answer.encode() + b"\0")
        writer.close()

    return await asyncio.start_server(serve, "127.0.0.1", 0)


def overload(binaries: dict[str, Path]) -> None:
    async def measure(binary: Path, on_kafka: bool) -> list[str]:
        clamd = await slow_clamd()
        with site(binary, on_kafka, SIFTLINE_CLAMD_ADDRESS=f"127.0.0.1:{clamd.sockets[0].getsockname()[1]}") as door:
            flood = asyncio.ensure_future(small_mail(door, 3 * CAPACITY, OVERLOAD_SECONDS))
            await asyncio.sleep(OVERLOAD_SECONDS)
            ended = time.monotonic()
            after = await small_mail(door, CAPACITY / 5, 40)
            during = await flood
        judged = sum(one.is_judged and one.sent + one.wait < ended for one in during) / OVERLOAD_SECONDS
        refusals = statistics.quantiles([one.wait for one in during if not one.is_judged], n=100)
        troubled = [one.sent - ended for one in after if not one.is_judged or one.wait > 1]
        return [f"{judged:.1f} ({judged / CAPACITY:.0%})", f"{refusals[98]:.3f} s", f"{max(troubled, default=0):.1f} s"]

    rows = (
        [f"{name}, {'on Kafka' if on_kafka else 'embedded'}", *asyncio.run(measure(binary, on_kafka))]
        for name, binary in binaries.items()
        for on_kafka in (False, True)
    )
    title = f"{3 * CAPACITY:.0f} messages a second, and a clamd that can scan {CAPACITY:.0f}"
    table(title, "Build | Judged each second | 99th percentile of a deferral | Recovered after", rows)


PARTS = {part.__name__: part for part in (costly, waits, overload)}

if __name__ == "__main__":
    if len(sys.argv) < 3 or set(sys.argv[3:]) - PARTS.keys():
        sys.exit(__doc__)
    for part in sys.argv[3:] or PARTS:
        PARTS[part]({"This build": Path(sys.argv[1]).resolve(), "The release": Path(sys.argv[2]).resolve()})
