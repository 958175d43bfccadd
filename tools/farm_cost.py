"""What a message costs a farm, beside the released build.

A virtual machine's speed drifts. So the builds share one broker and take turns, and each figure is the median round's.
"""

import copy
import os
import resource
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from bench import read_index, table
from confluent_kafka.admin import AdminClient, ConfigResource
from local_farm import STAGES, Farm, Setup, cpu_seconds, disk_bytes, new_farm

ROUNDS = 3
MESSAGES = 50_000
MAX_BYTES = 500_000_000
RATE = 500
STEADY_SECONDS = 16
TOGETHER = ("tokenize classify", "learn", "stats")
# Compaction leaves little of these, since each record replaces an earlier one.
REPLACED = ("model", "campaigns", "stats.daily", "stats.monthly", "stats.quality", "state.total")

Figures = dict[str, float]


@dataclass
class Load:
    throughput: float
    latency: Figures
    # For each message: microseconds by process, and bytes by topic.
    cpu: Figures
    written: Figures


def senders_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def load(farm: Farm, pids: dict[str, int], messages: int, *options: str) -> Load:
    logs = farm.folder / "kafka/1/data"
    names = {path.name.rpartition("-")[0] for path in logs.iterdir() if path.name.startswith((farm.prefix, "__"))}

    def sizes() -> dict[str, int]:
        return {name.removeprefix(farm.prefix): disk_bytes(logs, f"{name}-*/*.log") for name in sorted(names)}

    def times() -> Figures:
        return {name: cpu_seconds(pid) for name, pid in pids.items()} | {"The sender": senders_cpu()}

    # What the last load left to be written must not be charged to this one.
    os.sync()
    sizes_before = sizes()
    times_before = times()
    result = farm.bench(f"--messages={messages}", *options)
    cpu = {name: (seconds - times_before[name]) / messages * 1e6 for name, seconds in times().items()}
    written = {topic: (size - sizes_before[topic]) / messages for topic, size in sizes().items()}
    return Load(result["throughput"], result["latency_ms"], cpu, written)


def kept_bytes(farm: Farm, written: Figures) -> Figures:
    """For each daily message, by topic."""
    topics = [topic for topic in written if not topic.startswith("_") and topic not in REPLACED]
    admin = AdminClient({"bootstrap.servers": farm.brokers, "log_level": 4})
    answers = admin.describe_configs([ConfigResource("topic", farm.prefix + topic) for topic in topics])
    days = {one.name: int(answer.result()["retention.ms"].value) / 86_400_000 for one, answer in answers.items()}
    return {topic: written[topic] * max(days[farm.prefix + topic], 0) for topic in topics}


def cold_start(farm: Farm) -> float:
    """The seconds until a learner with an empty disk is ready."""
    farm.settings["SIFTLINE_DATA"] += "-new"
    started = time.monotonic()
    with farm.workers("learn"):
        return time.monotonic() - started


def messages_of(index: Path) -> int:
    """Fewer are sent if they are large."""
    return min(MESSAGES, int(MAX_BYTES / statistics.mean(path.stat().st_size for _, path in read_index(index))))


def size_figures(farm: Farm, full: Load) -> Figures:
    disk = kept_bytes(farm, full.written)
    return {
        "Bytes in the broker's logs for a message": sum(full.written.values()),
        "Brokers' disk for each daily message, in KB": sum(disk.values()) / 1000,
        "Of that, in `features`": disk["features"] / 1000,
    }


def one_round(farm: Farm, stages: tuple[str, ...], steady_sender: Path) -> list[Figures]:
    """The main figures, the CPU by process, and the bytes by topic."""
    with farm.workers(*stages) as workers:
        pids = {stage: worker.process.pid for stage, worker in zip(stages, workers, strict=True)}
        pids["Kafka"] = int((farm.folder / "kafka/1/pid").read_text())
        farm.bench("--messages=2000", f"--rate={RATE}")
        full = load(farm, pids, messages_of(farm.index))
        # The release's sender holds its first messages for half a second, which is no fault of its workers.
        sender = copy.copy(farm)
        sender.binary = steady_sender
        steady = load(sender, pids, RATE * STEADY_SECONDS, f"--rate={RATE}")
        figures = {
            "Messages a second, until the last is counted": full.throughput,
            "CPU for a message, in µs": sum(full.cpu.values()),
            **size_figures(farm, full),
            **{f"At {RATE} a second: {name}, in ms": steady.latency[name] for name in ("p50", "p90", "p99", "max")},
            f"At {RATE} a second: CPU, in µs": sum(steady.cpu.values()),
            "A learner's threads": len(os.listdir(f"/proc/{pids['learn']}/task")),
        }
    return [figures, full.cpu, full.written]


def compare(title: str, heading: str, columns: list[Figures], least: float = 0) -> None:
    """The first column is the release's, and the second today's."""

    def cell(value: float | None) -> str:
        return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.1f}"

    def row(name: str) -> list[str]:
        values = [column.get(name) for column in columns]
        ratio = f"{values[1] / values[0]:.2f}" if values[0] and values[1] is not None else ""
        return [name, *map(cell, values[:2]), ratio, *map(cell, values[2:])]

    names = dict.fromkeys(name for column in columns for name, value in column.items() if value >= least)
    headings = [heading, "Released", "Now", "Ratio", "Two stages in one worker"]
    table(title, " | ".join(headings[: len(columns) + 2]), map(row, names))


def cost(setup: Setup) -> None:
    with new_farm(setup.binary, setup.index) as today:
        released = Farm(setup.release, setup.index, today.folder, today.brokers, "released.")
        for farm in (released, today):
            farm.train()
            # For the broker's compiler.
            with farm.workers(*STAGES):
                farm.bench(f"--messages={messages_of(farm.index) // 2}")
        turns = [(released, STAGES), (today, STAGES), (today, TOGETHER)]
        rounds = [[one_round(farm, stages, setup.binary) for farm, stages in turns] for _ in range(ROUNDS)]

    def medians(kind: int) -> list[Figures]:
        by_turn = [[each[turn][kind] for each in rounds] for turn in range(len(turns))]
        return [{name: statistics.median(one[name] for one in own) for name in own[0]} for own in by_turn]

    compare(f"The median of {ROUNDS} rounds", "Measure", medians(0))
    compare("CPU for a message, in µs", "Process", medians(1))
    compare("Bytes for a message", "Topic", medians(2), least=20)
    rows = ([name, *(f"{each[1][0][name] / each[0][0][name]:.2f}" for each in rounds)] for name in rounds[0][0][0])
    table("Each round's ratio", " | ".join(["Measure", *map(str, range(1, ROUNDS + 1))]), rows)


def size(setup: Setup) -> None:
    """Only the bytes, which is quicker."""
    loads = []
    figures = []
    with new_farm(setup.binary, setup.index) as today:
        for farm in (Farm(setup.release, setup.index, today.folder, today.brokers, "released."), today):
            farm.train()
            with farm.workers(*STAGES):
                farm.bench("--messages=100", "--rate=10")
                loads.append(load(farm, {}, len(read_index(farm.index))))
            figures.append(size_figures(farm, loads[-1]))
    compare("Each message once", "Measure", figures)
    compare("Bytes for a message", "Topic", [one.written for one in loads], least=100)


def floor(farm: Farm) -> None:
    options = ("--floor", f"--messages={2 * messages_of(farm.index)}")
    # The first is for the broker's compiler.
    result = [farm.bench(*options) for _ in range(2)][-1]
    rates = {"The same records": result["throughput"], "A message and its verdict": result["bare"]["throughput"]}
    rows = ([name, f"{rate:,.0f}"] for name, rate in rates.items())
    table("Kafka alone, with no work done", "It carries | Messages a second", rows)
