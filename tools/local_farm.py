"""A farm on one local broker, and what the benchmarks read of its processes."""

import contextlib
import json
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import servers
from bench import read_index
from confluent_kafka import Producer

STAGES = ("tokenize", "classify", "learn", "stats")
# The heap and the collector with which Kafka's own script starts a broker.
JAVA_FLAGS = "-Xms1g -Xmx1g -XX:+UseG1GC -XX:MaxGCPauseMillis=20 -XX:InitiatingHeapOccupancyPercent=35"


@dataclass
class Setup:
    binary: Path
    # The build that it is compared with.
    release: Path
    index: Path


def cpu_seconds(pid: int) -> float:
    """With the readers that it has now."""
    readers = [int(one) for file in Path(f"/proc/{pid}/task").glob("*/children") for one in file.read_text().split()]
    return sum(time.clock_gettime(~one << 3 | 2) for one in (pid, *readers))  # Linux's number for a process's CPU clock


def megabytes(pid: int, field: str) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def disk_bytes(folder: Path, pattern: str) -> int:
    return sum(file.stat().st_size for file in folder.glob(pattern))


def disk_used(folder: Path) -> int:
    return sum(file.stat().st_blocks * 512 for file in folder.rglob("*"))


class Farm:
    def __init__(
        self, binary: Path, index: Path, folder: Path, brokers: str, prefix: str = "siftline.", **more: str
    ) -> None:
        self.binary = binary
        self.index = index
        self.folder = folder
        self.brokers = brokers
        self.prefix = prefix
        self.settings = {
            "SIFTLINE_BROKERS": brokers,
            "SIFTLINE_DATA": str(folder / f"{prefix}data"),
            "SIFTLINE_KAFKA_PREFIX": prefix,
            **more,
        }
        self.siftline("topics", "create")

    def siftline(self, *arguments: str | Path) -> str:
        result = subprocess.run([self.binary, *arguments], env=self.settings, capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError(f"siftline {arguments[0]}: {result.stderr}")
        return result.stdout

    def bench(self, *options: str) -> dict[str, Any]:
        return dict(json.loads(self.siftline("bench", "--json", "--index", self.index, *options)))

    def await_stage(self, stage: str) -> None:
        while json.loads(self.siftline("status", "--json"))["stages"][stage]["lag"]:
            time.sleep(1)

    @contextlib.contextmanager
    def workers(self, *stages: str) -> Iterator[list[servers.Service]]:
        """Each names a worker's stage, or its stages with spaces between them."""
        commands: list[list[str | Path]] = [[self.binary, "worker", *one.split()] for one in stages]
        with contextlib.ExitStack() as stack:
            yield [stack.enter_context(servers.serving(command, self.settings)) for command in commands]

    def train(self, *arguments: str | Path) -> None:
        with self.workers("learn"):
            self.siftline("train", *(arguments or ("--index", self.index)))
            self.await_stage("learn")

    def queue(self, count: int) -> None:
        """Puts so many messages on the `mail` topic."""
        corpus = [path.read_bytes() for _, path in read_index(self.index)]
        producer = Producer({"bootstrap.servers": self.brokers})
        for number in range(count):
            producer.produce("siftline.mail", corpus[number % len(corpus)], key=str(number))
            if number % 5000 == 0:
                producer.flush()
        producer.flush()


def done(workers: list[servers.Service], step: str) -> int:
    pattern = f'siftline_records_total{{step="{step}",outcome="done"}} (\\d+)'
    return sum(int(count) for worker in workers for count in re.findall(pattern, worker.get("metrics")))


@contextlib.contextmanager
def new_farm(binary: Path, index: Path, **settings: str) -> Iterator[Farm]:
    with tempfile.TemporaryDirectory() as folder, servers.kafka(Path(folder, "kafka"), JAVA_FLAGS) as brokers:
        yield Farm(binary, index, Path(folder), brokers, **settings)
