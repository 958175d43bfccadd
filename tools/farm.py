#!/usr/bin/env python3
"""Measure a farm on a local Kafka, and print the tables of docs/scaling.md. It needs Linux, and 40 GB of disk.

usage: farm.py SIFTLINE CORPUS [throughput|scaling|memory|start]...
"""

import contextlib
import json
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import generate
import servers
from bench import read_index, table
from confluent_kafka import Producer

STAGES = ("tokenize", "classify", "learn", "stats")
MESSAGES = 100_000
# For each worker: more than it gets through while it is measured.
SCALING_BACKLOG = 30_000
MEMORY_BACKLOG = 1_000_000
CPU_SHARE = 0.1
WINDOW_SECONDS = 10


def cpu_seconds(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # Linux's number for that process's CPU clock


def megabytes(pid: int, field: str) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def disk_bytes(folder: Path, pattern: str) -> int:
    return sum(file.stat().st_size for file in folder.glob(pattern))


class Farm:
    def __init__(self, binary: Path, index: Path, folder: Path, brokers: str) -> None:
        self.binary, self.index, self.folder, self.brokers = binary, index, folder, brokers
        self.settings = {"SIFTLINE_BROKERS": brokers, "SIFTLINE_DATA": str(folder / "data")}
        self.siftline("topics", "create")

    def siftline(self, *arguments: str | Path) -> str:
        return subprocess.run(
            [self.binary, *arguments], env=self.settings, check=True, capture_output=True
        ).stdout.decode()

    @contextlib.contextmanager
    def workers(self, *stages: str) -> Iterator[list[servers.Service]]:
        with contextlib.ExitStack() as stack:
            yield [stack.enter_context(servers.serving([self.binary, "worker", one], self.settings)) for one in stages]

    def train(self, *arguments: str | Path) -> None:
        with self.workers("learn"):
            self.siftline("train", *(arguments or ("--index", self.index)))
            while json.loads(self.siftline("status", "--json"))["stages"]["learn"]["lag"]:
                time.sleep(1)

    def queue(self, count: int) -> None:
        """Puts so many messages on the `mail` topic."""
        corpus, producer = (
            [path.read_bytes() for _, path in read_index(self.index)],
            Producer({"bootstrap.servers": self.brokers}),
        )
        for number in range(count):
            producer.produce("siftline.mail", corpus[number % len(corpus)], key=str(number))
            if number % 5000 == 0:
                producer.flush()
        producer.flush()


def done(workers: list[servers.Service], step: str) -> int:
    pattern = f'siftline_records_total{{step="{step}",outcome="done"}} (\\d+)'
    return sum(int(count) for worker in workers for count in re.findall(pattern, worker.get("metrics")))


def throughput(farm: Farm) -> None:
    def bench(*options: str) -> tuple[float, list[str]]:
        result = json.loads(farm.siftline("bench", "--json", "--index", farm.index, *options))
        return result["throughput"], [f"{result['latency_ms'][name]:.1f} ms" for name in ("p50", "p90", "p99", "max")]

    farm.train()
    logs, broker = farm.folder / "kafka/1/data", int((farm.folder / "kafka/1/pid").read_text())
    with farm.workers(*STAGES) as workers:
        bench("--messages=30000")  # for the broker's compiler
        pids = {stage: worker.process.pid for stage, worker in zip(STAGES, workers, strict=True)} | {"Kafka": broker}
        topics = sorted({path.name.rpartition("-")[0] for path in logs.glob("siftline.*")})
        cpu = {name: cpu_seconds(pid) for name, pid in pids.items()}
        sizes = {topic: disk_bytes(logs, f"{topic}-*/*.log") for topic in topics}
        whole = bench(f"--messages={MESSAGES}")[0]
        costs = [[name, f"{(cpu_seconds(pid) - cpu[name]) / MESSAGES * 1e6:.0f} µs"] for name, pid in pids.items()]
        written = {topic: (disk_bytes(logs, f"{topic}-*/*.log") - sizes[topic]) // MESSAGES for topic in topics}
        latency = bench("--rate=500", "--messages=30000")[1]
    floor = bench("--floor", f"--messages={MESSAGES}")[0]
    table("Messages a second", "Pipeline | Floor | Share", [[f"{whole:,.0f}", f"{floor:,.0f}", f"{whole / floor:.0%}"]])
    table("From ingest to verdict, at 500 a second", "Median | 90th percentile | 99th percentile | Longest", [latency])
    table("CPU per message", "Process | CPU", costs)
    table("Bytes per message", "Topic | Bytes", ([topic, f"{size:,}"] for topic, size in written.items() if size > 0))


def hold(workers: list[servers.Service], share: float, seconds: float) -> None:
    """Lets each worker have that share of a CPU for so long, by stopping it whenever it is ahead."""
    started, used = time.monotonic(), [cpu_seconds(worker.process.pid) for worker in workers]
    while (elapsed := time.monotonic() - started) < seconds:
        for worker, before in zip(workers, used, strict=True):
            ahead = cpu_seconds(worker.process.pid) - before > share * elapsed
            worker.process.send_signal(signal.SIGSTOP if ahead else signal.SIGCONT)
        time.sleep(0.01)
    for worker in workers:
        worker.process.send_signal(signal.SIGCONT)


def scaling(farm: Farm) -> None:
    def measure(count: int) -> tuple[float, float]:
        # They join while there is no mail, so the group has settled before the clock starts.
        with farm.workers(*["classify"] * count) as workers:
            time.sleep(5)
            for worker in workers:
                worker.process.send_signal(signal.SIGSTOP)
            tokenize(SCALING_BACKLOG * count)
            hold(workers, CPU_SHARE, 3)
            first, cpu = done(workers, "classify"), sum(cpu_seconds(worker.process.pid) for worker in workers)
            hold(workers, CPU_SHARE, WINDOW_SECONDS)
            cpu = sum(cpu_seconds(worker.process.pid) for worker in workers) - cpu
            messages = done(workers, "classify") - first
            while json.loads(farm.siftline("status", "--json"))["stages"]["classify"]["lag"]:
                time.sleep(1)
            return messages / WINDOW_SECONDS, cpu / messages

    def tokenize(count: int) -> None:
        farm.queue(count)
        with farm.workers("tokenize", "tokenize") as workers:
            while done(workers, "tokenize") < count:
                time.sleep(0.5)

    farm.train()
    farm.settings["SIFTLINE_KAFKA_SESSION_TIMEOUT"] = "5m"
    results = {count: measure(count) for count in (1, 2, 4, 8)}
    rows = (
        [count, f"{rate:,.0f}", f"{rate / results[1][0]:.2f}x", f"{cpu * 1e6:.0f} µs"]
        for count, (rate, cpu) in results.items()
    )
    table(
        f"Classifiers with {CPU_SHARE:.0%} of a CPU each", "Workers | Messages a second | Gain | CPU per message", rows
    )


def memory(farm: Farm) -> None:
    def watch(stage: str) -> list[str]:
        with farm.workers(stage) as workers:
            pid, row = workers[0].process.pid, [stage]
            for tenths in (1, 5, 9):
                while done(workers, stage) < MEMORY_BACKLOG * tenths // 10:
                    time.sleep(0.5)
                row.append(f"{megabytes(pid, 'VmRSS'):.0f} MB")
            while done(workers, stage) < MEMORY_BACKLOG:
                time.sleep(0.5)
            return [*row, f"{megabytes(pid, 'VmHWM'):.0f} MB"]

    farm.train()
    farm.queue(MEMORY_BACKLOG)
    rows = map(watch, ("tokenize", "classify"))
    table(f"Resident memory over a backlog of {MEMORY_BACKLOG:,}", "Worker | At 10% | At 50% | At 90% | Peak", rows)


def start(farm: Farm) -> None:
    boxes, rng = [farm.folder / label for label in ("ham", "spam")], random.Random(1)
    for box in boxes:
        box.write_bytes(generate.random_mbox(rng, 30_000))
    farm.train("--ham", boxes[0], "--spam", boxes[1])
    farm.siftline("model", "export", farm.folder / "model")
    sizes = [(farm.folder / "model").stat().st_size, disk_bytes(farm.folder, "kafka/1/data/siftline.model-*/*.log")]
    started = time.monotonic()
    with farm.workers("classify") as (worker,):
        row = [f"{time.monotonic() - started:.1f} s", f"{megabytes(worker.process.pid, 'VmHWM'):.0f} MB"]
    table(
        "A classifier with an empty disk",
        "Cells in use | On the topic | Ready in | Peak memory",
        [[*(f"{size / 1e6:.0f} MB" for size in sizes), *row]],
    )


def main(binary: Path, corpus: Path, names: list[str]) -> None:
    parts: list[Callable[[Farm], None]] = [throughput, scaling, memory, start]
    if set(names) - {part.__name__ for part in parts}:
        sys.exit(__doc__)
    for part in parts:
        if not names or part.__name__ in names:
            with tempfile.TemporaryDirectory() as folder, servers.kafka(Path(folder, "kafka")) as brokers:
                part(Farm(binary, corpus / "index", Path(folder), brokers))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), sys.argv[3:])
