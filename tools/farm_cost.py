"""What a message costs a farm, beside the released build."""

import os
import resource
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from bench import read_index, table
from confluent_kafka.admin import AdminClient, ConfigResource
from local_farm import STAGES, Farm, Setup, cpu_seconds, disk_bytes, new_farm

MESSAGES = 100_000
MAX_BYTES = 1_200_000_000
RATE = 500
PERCENTILES = ("p50", "p90", "p99", "max")
TOGETHER = ("tokenize classify", "learn", "stats")
# Compaction leaves little of these, since each record replaces an earlier one.
REPLACED = ("model", "campaigns", "stats.daily", "stats.monthly", "state.total")


@dataclass
class Load:
    throughput: float
    latency: dict[str, float]
    # For each message: microseconds by process, and bytes by topic.
    cpu: dict[str, float]
    written: dict[str, float]


@dataclass
class Cost:
    full: Load
    steady: Load
    # Bytes kept for each daily message, by topic.
    disk: dict[str, float]
    threads: dict[str, int]
    learner_start: float
    floor: dict[str, float]


def senders_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def load(farm: Farm, pids: dict[str, int], messages: int, *options: str) -> Load:
    logs = farm.folder / "kafka/1/data"
    topics = sorted({path.name.rpartition("-")[0] for path in logs.iterdir() if path.is_dir()})

    def sizes() -> dict[str, int]:
        return {topic.removeprefix("siftline."): disk_bytes(logs, f"{topic}-*/*.log") for topic in topics}

    def times() -> dict[str, float]:
        return {name: cpu_seconds(pid) for name, pid in pids.items()} | {"The sender": senders_cpu()}

    # What the last load left to be written must not be charged to this one.
    os.sync()
    sizes_before = sizes()
    times_before = times()
    result = farm.bench(f"--messages={messages}", *options)
    cpu = {name: (seconds - times_before[name]) / messages * 1e6 for name, seconds in times().items()}
    written = {topic: (size - sizes_before[topic]) / messages for topic, size in sizes().items()}
    return Load(result["throughput"], result["latency_ms"], cpu, written)


def kept_bytes(farm: Farm, written: dict[str, float]) -> dict[str, float]:
    topics = [topic for topic in written if not topic.startswith("_") and topic not in REPLACED]
    admin = AdminClient({"bootstrap.servers": farm.brokers})
    answers = admin.describe_configs([ConfigResource("topic", f"siftline.{topic}") for topic in topics])
    days = {one.name: int(answer.result()["retention.ms"].value) / 86_400_000 for one, answer in answers.items()}
    return {topic: written[topic] * max(days[f"siftline.{topic}"], 0) for topic in topics}


def cold_start(farm: Farm) -> float:
    """The seconds until a learner with an empty disk is ready."""
    farm.settings["SIFTLINE_DATA"] += "-new"
    started = time.monotonic()
    with farm.workers("learn"):
        return time.monotonic() - started


def mean_size(index: Path) -> float:
    return statistics.mean(path.stat().st_size for _, path in read_index(index))


def amounts(index: Path) -> tuple[int, int]:
    """How many messages are sent at full speed, and the steady rate. Both are lower for large mail."""
    messages = min(MESSAGES, int(MAX_BYTES / mean_size(index)))
    return messages, RATE * messages // MESSAGES


def measure(binary: Path, index: Path, stages: tuple[str, ...], with_floor: bool = False) -> Cost:
    messages, rate = amounts(index)
    with new_farm(binary, index) as farm:
        farm.train()
        with farm.workers(*stages) as workers:
            pids = {stage: worker.process.pid for stage, worker in zip(stages, workers, strict=True)}
            pids["Kafka"] = int((farm.folder / "kafka/1/pid").read_text())
            # Each is run once before it is measured, for the broker's compiler.
            farm.bench(f"--messages={messages // 2}")
            farm.bench(f"--messages={rate * 40}", f"--rate={rate}")
            full = load(farm, pids, messages)
            steady = load(farm, pids, rate * 60, f"--rate={rate}")
            threads = {stage: len(os.listdir(f"/proc/{pids[stage]}/task")) for stage in stages}
        disk = kept_bytes(farm, full.written)
        learner_start = cold_start(farm)
        floor = {}
        if with_floor:
            result = farm.bench("--floor", f"--messages={messages}")
            floor = {
                "The same records": result["throughput"],
                "A message and its verdict": result["bare"]["throughput"],
            }
    return Cost(full, steady, disk, threads, learner_start, floor)


def figures(cost: Cost) -> dict[str, float]:
    return {
        "Messages a second, until the last is counted": cost.full.throughput,
        "CPU for a message, in µs": sum(cost.full.cpu.values()),
        "Bytes in the broker's logs for a message": sum(cost.full.written.values()),
        "Brokers' disk for each daily message, in KB": sum(cost.disk.values()) / 1000,
        "Of that, in `features`": cost.disk["features"] / 1000,
        **{f"At the steady rate: {name}, in ms": cost.steady.latency[name] for name in PERCENTILES},
        "At the steady rate: CPU, in µs": sum(cost.steady.cpu.values()),
        "At the steady rate: bytes": sum(cost.steady.written.values()),
        "A learner's threads": cost.threads["learn"],
        "A learner's start on an empty disk, in seconds": cost.learner_start,
    }


def compare(title: str, heading: str, columns: list[dict[str, float]], least: float = 0) -> None:
    """The first column is the release's, and the second today's."""

    def cell(value: float | None) -> str:
        return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.1f}"

    def row(name: str) -> list[str]:
        values = [column.get(name) for column in columns]
        ratio = f"{values[1] / values[0]:.2f}" if values[0] and values[1] is not None else ""
        return [name, *map(cell, values[:2]), ratio, *map(cell, values[2:])]

    names = dict.fromkeys(name for column in columns for name, value in column.items() if value >= least)
    table(title, f"{heading} | Released | Now | Ratio | Now, with two stages in one worker", map(row, names))


def cost(setup: Setup) -> None:
    released = measure(setup.release, setup.index, STAGES)
    today = measure(setup.binary, setup.index, STAGES, with_floor=True)
    costs = [released, today, measure(setup.binary, setup.index, TOGETHER)]
    title = f"Mail of {mean_size(setup.index) / 1000:.1f} KB. The steady rate is {amounts(setup.index)[1]} a second"
    compare(title, "Measure", [figures(one) for one in costs])
    compare("CPU for a message, in µs", "Process", [one.full.cpu for one in costs])
    compare("CPU for a message at the steady rate, in µs", "Process", [one.steady.cpu for one in costs])
    compare("Bytes for a message", "Topic", [one.full.written for one in costs], least=20)
    rows = ([name, f"{rate:,.0f}", f"{today.full.throughput / rate:.0%}"] for name, rate in today.floor.items())
    table("Kafka alone, with no work done", "It carries | Messages a second | The pipeline's share", rows)
