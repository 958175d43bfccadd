"""Sends mail to a milter as Postfix does, as fast as it answers or at a set rate, and times each answer."""

import asyncio
import re
import statistics
import struct
import time
from dataclasses import dataclass

CONNECTIONS = 64
# Postfix's version, actions and steps.
OFFER = struct.pack(">III", 6, 0x1FF, 0x1FFFFF)
BODY_BYTES = 65535
LAST_REPLIES = b"acdrty"


def packet(letter: bytes, data: bytes = b"") -> bytes:
    return struct.pack(">I", len(data) + 1) + letter + data


def content(raw: bytes) -> bytes:
    """The packets of a message's header and body."""
    header, _, body = raw.replace(b"\r\n", b"\n").replace(b"\0", b" ").partition(b"\n\n")
    fields = (field.partition(b":") for field in re.split(rb"\n(?![ \t])", header) if not field.startswith(b"From "))
    body = body.replace(b"\n", b"\r\n")
    packets = [packet(b"L", name + b"\0" + value + b"\0") for name, colon, value in fields if colon]
    pieces = (packet(b"B", body[start : start + BODY_BYTES]) for start in range(0, len(body), BODY_BYTES))
    return b"".join([*packets, packet(b"N"), *pieces, packet(b"E")])


async def reply(reader: asyncio.StreamReader, ends: bytes = LAST_REPLIES) -> None:
    while True:
        answer = await reader.readexactly(struct.unpack(">I", await reader.readexactly(4))[0])
        if answer.startswith((b"y4", b"t")):
            raise RuntimeError(f"the milter has deferred a message: {answer!r}")
        if answer[0] in ends:
            return


@dataclass
class Load:
    door: str
    contents: list[bytes]
    count: int
    # In messages a second. With none, each connection sends its next message as soon as it can.
    rate: float | None = None

    def run(self) -> list[float]:
        """Returns the seconds from when each message was due until its answer."""
        return asyncio.run(self.send_all())

    async def send_all(self) -> list[float]:
        started = time.monotonic() + 0.2
        each = await asyncio.gather(*(self.send_share(first, started) for first in range(CONNECTIONS)))
        return [wait for waits in each for wait in waits]

    async def send_share(self, first: int, started: float) -> list[float]:
        host, port = self.door.split(":")
        reader, writer = await asyncio.open_connection(host, port)
        writer.write(packet(b"O", OFFER))
        await reply(reader, b"O")
        client = b"mail.example.net\0" + b"4" + struct.pack(">H", 25) + f"198.51.100.{first + 1}\0".encode()
        writer.write(packet(b"C", client) + packet(b"H", b"mail.example.net\0"))
        waits = []
        for number in range(first, self.count, CONNECTIONS):
            due = started + number / self.rate if self.rate else time.monotonic()
            await asyncio.sleep(due - time.monotonic())
            recipient = f"<user{number % 1000}@example.org>\0".encode()
            writer.write(packet(b"M", b"<bob@example.net>\0") + packet(b"R", recipient))
            await reply(reader)
            writer.write(self.contents[number % len(self.contents)])
            await reply(reader)
            waits.append(time.monotonic() - due)
        writer.write(packet(b"Q"))
        writer.close()
        return waits


def milliseconds(waits: list[float], percentile: int) -> float:
    return 1000 * statistics.quantiles(waits, n=100)[percentile - 1]
