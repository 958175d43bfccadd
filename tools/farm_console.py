"""A console worker and the commands, behind a large quarantine and history, and then ten times that."""

import json
import re
import statistics
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import generate
import pages
import servers
from bench import table
from confluent_kafka import Consumer, Producer, TopicPartition
from local_farm import Farm, disk_bytes, disk_used, megabytes

# Held messages. There are ten verdicts, and one daily total, for each.
SIZES = (100_000, 1_000_000)
DOMAINS = 10_000
MAILBOXES = 200_000
REQUESTS = 9
# Its copies have other digits in the same places.
FIRST_RECIPIENT = "user000000@d0000.example"


def recipient(number: int) -> str:
    return f"user{number % MAILBOXES:06}@d{number % DOMAINS:04}.example"


def message_id(number: int) -> str:
    return f"{number * 0x9E3779B97F4A7C15F39CC0605CEDC835 % (1 << 128):032x}"


def first_record(farm: Farm, topic: str) -> tuple[bytes, bytes]:
    consumer = Consumer({"bootstrap.servers": farm.brokers, "group.id": "bench"})
    consumer.assign([TopicPartition(f"siftline.{topic}", partition, 0) for partition in range(8)])
    record = consumer.poll(60)
    consumer.close()
    assert record is not None
    return record.key() or b"", record.value() or b""


class Filler:
    """Writes copies of the records that one real message left, each with its own id and recipient."""

    def __init__(self, farm: Farm) -> None:
        with farm.workers("tokenize", "classify", "ingest"):
            text = f"{generate.HEAD}\n{pages.GTUBE}\n" + "Some more words, to make it as long as most spam.\n" * 100
            pages.Console(farm.binary, farm.settings).deliver([("bob@example.net", FIRST_RECIPIENT, text.encode())])
        self.records = {topic: first_record(farm, topic) for topic in ("held", "quarantine", "verdicts")}
        self.first_id = self.records["verdicts"][0]
        settings = {"partitioner": "murmur2_random", "linger.ms": "50", "log_level": "2", "compression.type": "lz4"}
        self.producer = Producer({"bootstrap.servers": farm.brokers, **settings})

    def write(self, topic: str, numbers: range, record: Callable[[int], list[bytes]]) -> None:
        for number in numbers:
            key, value = record(number)
            self.producer.produce(f"siftline.{topic}", value, key=key)
            if number % 50_000 == 0:
                self.producer.flush()
        self.producer.flush()

    def copy(self, topic: str, number: int) -> list[bytes]:
        own_id = message_id(number).encode()
        own_recipient = recipient(number).encode()
        return [
            part.replace(self.first_id, own_id).replace(FIRST_RECIPIENT.encode(), own_recipient)
            for part in self.records[topic]
        ]

    def fill(self, start: int, end: int) -> None:
        def total(number: int) -> list[bytes]:
            domain = f"d{number % DOMAINS:04}.example"
            day = datetime.now(UTC) - timedelta(number // DOMAINS)
            counts = {"version": 1, "domain": domain, "day": f"{day:%Y-%m-%d}", "ok": 9, "spam": 1, "virus": 0}
            return [f"{domain}:{day:%Y%m%d}".encode(), json.dumps(counts).encode()]

        for topic, each in (("held", 1), ("quarantine", 1), ("verdicts", 10)):
            self.write(topic, range(start * each, end * each), partial(self.copy, topic))
        self.write("stats.daily", range(start, end), total)


def milliseconds(work: Callable[[], object]) -> str:
    seconds = []
    for _ in range(REQUESTS):
        started = time.monotonic()
        work()
        seconds.append(time.monotonic() - started)
    return f"{statistics.median(seconds) * 1000:.0f}, {max(seconds) * 1000:.0f}"


def measure(farm: Farm, worker: servers.Service, size: int) -> dict[str, str]:
    opener = pages.Console(farm.binary, farm.settings).sign_in()

    def get(path: str) -> str:
        return str(opener.open(f"http://{farm.settings['SIFTLINE_CONSOLE_ADDRESS']}{path}").read().decode())

    farm.await_stage("console")
    user = recipient(7)
    while f"of {size + 1:,}" not in get("/quarantine") or "Not spam" not in get(
        f"/search?q={message_id(size * 10 - 1)}"
    ):
        time.sleep(1)
    # For RocksDB to finish what the load has left it.
    time.sleep(30)
    domain = user.partition("@")[2]
    message = re.findall(r'href="(/message[^"]+)', get("/quarantine"))[0]
    paths = ["/held", "/quarantine", f"/quarantine?q={user}", "/quarantine?q=no+such+words", "/recent"]
    paths += [f"/search?q={user}", f"/search?q={message_id(7)}", "/counts", f"/counts?domain={domain}", "/health"]
    figures = {f"`{path}`".replace(message_id(7), "ID"): milliseconds(partial(get, path)) for path in paths}
    figures["`/message`"] = milliseconds(partial(get, message))
    for command in (
        f"stats --daily --for {domain}",
        f"quarantine --for {user}",
        f"quarantine --for {domain}",
        f"quarantine show {message_id(7)}",
    ):
        assert farm.siftline(*command.split())
        figures[f"`siftline {command}`".replace(message_id(7), "ID")] = milliseconds(
            partial(farm.siftline, *command.split())
        )
    caches = Path(farm.settings["SIFTLINE_DATA"], "cache")
    sizes = {
        "The content of held mail": size * len(first_record(farm, "held")[1]),
        "The console's disk for that": disk_used(caches / "held-0"),
        "Its disk for the list of held mail": disk_used(caches / "quarantine-0"),
        "Its disk for the verdicts": disk_used(caches / "history-0"),
        "`history` on the broker": disk_bytes(farm.folder, "kafka/1/data/siftline.history-*/*.log"),
    }
    figures |= {name: f"{count / 1e6:,.0f} MB" for name, count in sizes.items()}
    return figures | {"Its memory": f"{megabytes(worker.process.pid, 'RssAnon'):,.0f} MB"}


def console(farm: Farm) -> None:
    farm.settings |= {
        "SIFTLINE_ACTIONS_SPAM": "quarantine",
        "SIFTLINE_CONSOLE_OPERATORS": pages.USER,
        **{f"SIFTLINE_{name}": servers.free_address() for name in ("DOORS_SMTP", "DOORS_NEXT_HOP", "CONSOLE_ADDRESS")},
    }
    filler = Filler(farm)
    columns = []
    with farm.workers("console") as (worker,):
        for start, end in zip((0, *SIZES), SIZES, strict=False):
            filler.fill(start, end)
            columns.append(measure(farm, worker, end))
    heading = " | ".join(["Median and longest, in ms", *(f"{size:,} held" for size in SIZES)])
    table("The console", heading, ([name, *(column[name] for column in columns)] for name in columns[0]))
