"""Fills a site with held mail, verdicts and list entries, much faster than real mail would."""

import json
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial

import generate
import pages
from confluent_kafka import Consumer, Producer, TopicPartition
from local_farm import Farm
from xxhash import xxh3_64_intdigest

# So that three consoles have equal shares.
PARTITIONS = 12
DOMAINS = 10_000
MAILBOXES = 200_000
DAYS = 30
VERDICTS_PER_HELD = 10
# Its copies have other digits in the same places.
FIRST_RECIPIENT = "user000000@d0000.example"
FILLING = "Some more words, to make it as long as most spam.\n" * 100
SPAM = f"{generate.HEAD}\n{pages.GTUBE}\n{FILLING}"
RECIPIENTS_PER_MESSAGE = 100
SENDERS = 4


def recipient(number: int) -> str:
    return f"user{number % MAILBOXES:06}@d{number % DOMAINS:04}.example"


def message_id(number: int) -> str:
    return f"{number * 0x9E3779B97F4A7C15F39CC0605CEDC835 % (1 << 128):032x}"


def list_entries(numbers: range) -> str:
    return "".join(f"block pest{number}.example {recipient(number)} never\n" for number in numbers)


def first_record(farm: Farm, topic: str) -> tuple[bytes, bytes]:
    consumer = Consumer({"bootstrap.servers": farm.brokers, "group.id": "bench"})
    consumer.assign([TopicPartition(f"siftline.{topic}", partition, 0) for partition in range(PARTITIONS)])
    record = consumer.poll(60)
    consumer.close()
    assert record is not None
    return record.key() or b"", record.value() or b""


class TopicFiller:
    """Writes copies of the records that one real message left, each with its own id and recipient."""

    def __init__(self, farm: Farm) -> None:
        pages.Console(farm.binary, farm.settings).deliver([("bob@example.net", FIRST_RECIPIENT, SPAM.encode())])
        self.farm = farm
        self.records = {topic: first_record(farm, topic) for topic in ("held", "quarantine", "verdicts")}
        self.first_id = self.records["verdicts"][0]
        farm.siftline("quarantine", "delete", "--now", self.first_id.decode())
        settings = {"partitioner": "murmur2_random", "linger.ms": "50", "log_level": "2", "compression.type": "lz4"}
        self.producer = Producer({"bootstrap.servers": farm.brokers, **settings})
        self.write("stats.daily", range(DOMAINS * DAYS), self.total)

    def write(self, topic: str, numbers: range, record: Callable[[int], list[bytes]]) -> None:
        for number in numbers:
            key, value = record(number)
            # A held copy is in its mailbox's shard. With -1, the key chooses.
            shard = xxh3_64_intdigest(recipient(number)) % PARTITIONS if topic == "quarantine" else -1
            self.producer.produce(f"siftline.{topic}", value, key=key, partition=shard)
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

    @staticmethod
    def total(number: int) -> list[bytes]:
        domain = f"d{number % DOMAINS:04}.example"
        day = datetime.now(UTC) - timedelta(number // DOMAINS)
        counts = {"version": 1, "domain": domain, "day": f"{day:%Y-%m-%d}", "ok": 9, "spam": 1, "virus": 0}
        return [f"{domain}:{day:%Y%m%d}".encode(), json.dumps(counts).encode()]

    def fill(self, start: int, end: int) -> None:
        for topic, each in (("held", 1), ("quarantine", 1), ("verdicts", VERDICTS_PER_HELD)):
            self.write(topic, range(start * each, end * each), partial(self.copy, topic))
        self.farm.await_stage("console")


def send_mail(door: str, start: int, end: int) -> None:
    """Without Kafka there is no way round the listeners, so each message has many recipients."""

    def send(numbers: range) -> None:
        host, port = door.split(":")
        with socket.create_connection((host, int(port))) as connection, connection.makefile("rb") as replies:

            def say(text: str, count: int) -> None:
                connection.sendall(text.replace("\n", "\r\n").encode())
                answers = [replies.readline() for _ in range(count)]
                assert all(answer[:1] in b"23" for answer in answers), answers

            say("HELO client.example\n", 2)
            for number in numbers:
                first = number // VERDICTS_PER_HELD * RECIPIENTS_PER_MESSAGE
                names = "".join(f"RCPT TO:<{recipient(first + own)}>\n" for own in range(RECIPIENTS_PER_MESSAGE))
                say(f"MAIL FROM:<bob@example.net>\n{names}DATA\n", RECIPIENTS_PER_MESSAGE + 2)
                text = f"{generate.HEAD}\n{FILLING}" if number % VERDICTS_PER_HELD else SPAM
                say(f"{text}{number}\n.\n", 1)

    first, last = (size * VERDICTS_PER_HELD // RECIPIENTS_PER_MESSAGE for size in (start, end))
    with ThreadPoolExecutor(SENDERS) as pool:
        list(pool.map(send, (range(first + offset, last, SENDERS) for offset in range(SENDERS))))
