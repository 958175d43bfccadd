#!/usr/bin/env python3
"""Measure a farm on a local Kafka, and print the tables of docs/scaling.md. It needs Linux, and 40 GB of disk.

usage: farm.py SIFTLINE RELEASED_SIFTLINE INDEX [PART]...

The parts are cost, listener, size, floor, scaling, backlog, start, console, embedded, journal and hosts.

INDEX lists the mail, with a line `ham PATH` or `spam PATH` for each message. `hosts` needs root.
"""

import random
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

import generate
import servers
from bench import table
from farm_console import console, embedded
from farm_cost import cold_start, cost, floor, size
from farm_hosts import hosts
from farm_journal import journal
from farm_listener import listener
from local_farm import Farm, Setup, cpu_seconds, disk_bytes, done, megabytes, new_farm

# For each worker: more than it gets through while it is measured.
SCALING_BACKLOG = 30_000
MEMORY_BACKLOG = 1_000_000
CPU_SHARE = 0.1
WINDOW_SECONDS = 10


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
            farm.await_stage("classify")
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


def backlog(farm: Farm) -> None:
    farm.train()
    farm.queue(MEMORY_BACKLOG)
    stages = ("classify", "tokenize")
    rows = [[stage] for stage in stages]
    with farm.workers(*stages) as workers:
        for tenths, field in ((1, "VmRSS"), (5, "VmRSS"), (9, "VmRSS"), (10, "VmHWM")):
            while done(workers, "classify") < MEMORY_BACKLOG * tenths // 10:
                time.sleep(0.5)
            for row, worker in zip(rows, workers, strict=True):
                row.append(f"{megabytes(worker.process.pid, field):.0f} MB")
    table(f"Resident memory over a backlog of {MEMORY_BACKLOG:,}", "Worker | At 10% | At 50% | At 90% | Peak", rows)
    with farm.workers("learn"):
        farm.await_stage("learn")
    table("A learner with an empty disk, after those", "Ready in", [[f"{cold_start(farm):.1f} s"]])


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


def on_new_farm(part: Callable[[Farm], None]) -> Callable[[Setup], None]:
    def run(setup: Setup) -> None:
        with new_farm(setup.binary, setup.index) as farm:
            part(farm)

    return run


PARTS: dict[str, Callable[[Setup], None]] = {
    "cost": cost,
    "listener": listener,
    "size": size,
    **{part.__name__: on_new_farm(part) for part in (floor, scaling, backlog, start, journal)},
    "console": console,
    "embedded": embedded,
    "hosts": hosts,
}

if __name__ == "__main__":
    if len(sys.argv) < 4 or set(sys.argv[4:]) - PARTS.keys():
        sys.exit(__doc__)
    for name in sys.argv[4:] or PARTS:
        PARTS[name](Setup(*(Path(argument).resolve() for argument in sys.argv[1:4])))
