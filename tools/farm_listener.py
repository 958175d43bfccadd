"""What a message costs a farm through a milter, with separate workers and with one MX worker."""

import statistics
import time

import servers
from bench import read_index, table
from farm_cost import RATE, ROUNDS, STEADY_SECONDS, Figures, messages_of
from local_farm import STAGES, Farm, Setup, cpu_seconds, disk_bytes, new_farm
from milter_load import Load, content, milliseconds

SEPARATE = ("ingest", *STAGES)
MX = ("ingest tokenize classify", "learn", "stats")


def one_round(farm: Farm, stages: tuple[str, ...], contents: list[bytes]) -> Figures:
    door = farm.settings["SIFTLINE_DOORS_MILTER"] = servers.free_address()
    with farm.workers(*stages) as workers:
        broker = int((farm.folder / "kafka/1/pid").read_text())

        def spent() -> list[float]:
            own = sum(cpu_seconds(worker.process.pid) for worker in workers)
            logs = disk_bytes(farm.folder, "kafka/1/data/*/*.log")
            return [own + cpu_seconds(broker) + time.process_time(), cpu_seconds(broker), logs]

        def measure(count: int, rate: int | None) -> tuple[list[float], list[float]]:
            before = spent()
            waits = Load(door, contents, count, rate).run()
            # For the steps that gather their input.
            time.sleep(1.5)
            return [(after - earlier) / count for earlier, after in zip(before, spent(), strict=True)], waits

        measure(4 * RATE, RATE)
        full, _ = measure(messages_of(farm.index) // 4, None)
        steady, waits = measure(RATE * STEADY_SECONDS, RATE)
    return {
        "CPU at full speed, in µs": full[0] * 1e6,
        f"CPU at {RATE} a second, in µs": steady[0] * 1e6,
        "Of that, the broker's": steady[1] * 1e6,
        "The median wait at that rate, in ms": milliseconds(waits, 50),
        "Its 99th percentile": milliseconds(waits, 99),
        "Bytes in the broker's logs": steady[2],
    }


def listener(setup: Setup) -> None:
    contents = [content(path.read_bytes()) for _, path in read_index(setup.index)]
    plain = {"SIFTLINE_AUTHENTICATION_ENABLED": "false"}
    with new_farm(setup.binary, setup.index, **plain) as today:
        released = Farm(setup.release, setup.index, today.folder, today.brokers, "released.", **plain)
        for farm in (released, today):
            farm.train()
        # For the broker's compiler.
        one_round(today, SEPARATE, contents)
        turns = [(released, SEPARATE), (today, SEPARATE), (today, MX)]
        rounds = [[one_round(farm, stages, contents) for farm, stages in turns] for _ in range(ROUNDS)]

    def row(name: str) -> list[str]:
        old, *new = (statistics.median(each[turn][name] for each in rounds) for turn in range(len(turns)))
        return [name, f"{old:,.1f}", *(f"{value:,.1f} ({value / old:.2f})" for value in new)]

    heading = "For a message | Released | Separate workers | One MX worker"
    table(f"Through a milter, the median of {ROUNDS} rounds", heading, map(row, rounds[0][0]))
