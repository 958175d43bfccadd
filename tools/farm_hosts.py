"""A whole farm on five hosts: three brokers, and two with a worker of each stage. It fails unless every count is exact.

Run as a program on one of the hosts, this is its mail server: `farm_hosts.py INDEX SECONDS`.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import network
import servers
from bench import read_index, table
from local_farm import STAGES, Setup

BROKERS = ("broker1", "broker2", "broker3")
WORKERS = ("mx1", "mx2")
DELAY = 0.005
RATE = 25
SENDERS = 64
DOOR = "127.0.0.1:11333"
# Seconds: before the cut, during it, and after it.
PHASES = (30, 45, 45)
MAX_TRIES = 20


def send(index: Path, seconds: int) -> None:
    """Tries each message until it has a verdict, and prints its verdict, when it was due, its wait and its tries."""
    corpus = [path.read_bytes() for _, path in read_index(index)]
    run = os.getpid()
    started = time.monotonic()

    def deliver(number: int) -> tuple[str, float, float, int]:
        due = number / RATE
        time.sleep(max(started + due - time.monotonic(), 0))
        url = f"http://{DOOR}/v1/scan?rcpt=ann@example.org&queue_id={run}-{number}"
        for tries in range(1, MAX_TRIES + 1):
            with contextlib.suppress(urllib.error.HTTPError):
                verdict = json.load(servers.OPENER.open(url, corpus[number % len(corpus)], 120))["verdict"]
                return verdict, due, time.monotonic() - started - due, tries
            time.sleep(1)
        raise RuntimeError("a message was never accepted")

    with ThreadPoolExecutor(SENDERS) as pool:
        print(json.dumps(list(pool.map(deliver, range(RATE * seconds)))))


class Hosts:
    def __init__(self, setup: Setup, hosts: network.Network, folder: Path, stack: contextlib.ExitStack) -> None:
        self.setup = setup
        self.network = hosts
        self.folder = folder
        self.stack = stack
        script = servers.ROOT / "deploy/local-kafka"
        places = " ".join(f"{hosts.namespace(host)}:{hosts.addresses[host]}" for host in BROKERS)
        stack.callback(lambda: subprocess.run([script, "kill", folder / "kafka"]))
        started = subprocess.check_output(
            [script, "start", folder / "kafka", "--cluster"], env=os.environ | {"LOCAL_KAFKA_HOSTS": places}, text=True
        )
        self.settings = servers.CLOSED | {
            "SIFTLINE_BROKERS": started.split()[-1],
            "SIFTLINE_DOORS_HTTP": DOOR,
            "SIFTLINE_TELEMETRY_LOG": "error",
        }

    def command(self, host: str, *arguments: str | Path) -> list[str | Path]:
        return [*self.network.on(host), self.setup.binary, "--data", self.folder / host, *arguments]

    def siftline(self, *arguments: str | Path) -> str:
        patient = self.settings | {"SIFTLINE_KAFKA_TIMEOUT": "30s"}
        return subprocess.check_output(self.command(WORKERS[0], *arguments), env=patient, text=True)

    def start_workers(self) -> None:
        stages = (*STAGES, "ingest")
        for host in WORKERS:
            for stage in stages:
                worker = subprocess.Popen(self.command(host, "worker", stage), env=self.settings)
                self.stack.callback(worker.wait)
                self.stack.callback(worker.kill)
        for _ in range(120):
            workers = json.loads(self.siftline("status", "--json"))["workers"]
            if sum(not worker["waiting"] for worker in workers) == len(WORKERS) * len(stages):
                return
            time.sleep(1)
        raise RuntimeError("the workers did not start")

    def mail_server(self, seconds: int) -> subprocess.Popen[bytes]:
        command = [*self.network.on(WORKERS[0]), sys.executable, __file__, str(self.setup.index), str(seconds)]
        return subprocess.Popen(command, stdout=subprocess.PIPE)

    def counted(self) -> int:
        totals = map(json.loads, self.siftline("stats", "--monthly", "--format=json").splitlines())
        return sum(total["ok"] + total["spam"] + total["virus"] for total in totals)

    def await_rest(self) -> None:
        for _ in range(120):
            stages = json.loads(self.siftline("status", "--json"))["stages"]
            if not any(stages[stage]["lag"] for stage in STAGES):
                return
            time.sleep(1)
        raise RuntimeError("the farm did not catch up")


def hosts(setup: Setup) -> None:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        farm = Hosts(setup, stack.enter_context(network.joined(BROKERS + WORKERS, DELAY)), folder, stack)
        farm.siftline("topics", "create")
        farm.start_workers()
        farm.siftline("train", "--index", setup.index)
        farm.await_rest()
        warming = json.loads(farm.mail_server(30).communicate()[0])

        sender = farm.mail_server(sum(PHASES))
        time.sleep(PHASES[0] + 1)
        farm.network.cut_off = {BROKERS[-1], WORKERS[-1]}
        time.sleep(PHASES[1])
        farm.network.cut_off = set()
        results = json.loads(sender.communicate()[0])
        farm.await_rest()
        time.sleep(5)
        sent = len(warming) + len(results)
        counted = farm.counted()

    def row(name: str, start: int, end: int) -> list[object]:
        own = [result for result in results if start <= result[1] < end]
        waits = sorted(wait for _, _, wait, _ in own)
        percentiles = (f"{waits[(len(waits) - 1) * share // 100] * 1000:,.0f} ms" for share in (50, 99, 100))
        return [name, *percentiles, sum(tries > 1 for *_, tries in own)]

    cut = PHASES[0]
    healed = cut + PHASES[1]
    rows = [row("Before", 0, cut), row("Cut off", cut, healed), row("Healed", healed, sum(PHASES))]
    title = f"{RATE} messages a second, with {DELAY * 1000:.0f} ms each way between hosts"
    table(title, "Phase | Median | 99th percentile | Longest | Deferred", rows)
    table("Counts", "Sent | Counted", [[f"{sent:,}", f"{counted:,}"]])
    if counted != sent:
        sys.exit("the counts are wrong")


if __name__ == "__main__":
    send(Path(sys.argv[1]), int(sys.argv[2]))
