#!/usr/bin/env python3
"""Measure Siftline beside its peers, and print the tables of docs/benchmarks.md.

usage: bench.py SIFTLINE CORPUS [accuracy|live|shuffles|labels|speed|shapes|growth|postfix|campaigns|console]...
"""

import json
import math
import os
import random
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import generate
import pages
import peers
import roc
import servers

Corpus = list[tuple[str, Path]]
PEERS = ("bogofilter", "rspamd")
PASSES = 5
# As `siftline eval --live` has them, and each filter's default threshold.
LIVE_START = 200
REPORTED = {"spam": 0.3, "ham": 0.5}
SPAM_ABOVE = {"siftline": math.log(99), "bogofilter": 0.99, "rspamd": 0.0, "whole rspamd": 5.999}


def read_index(index: Path) -> Corpus:
    return [(label, index.parent / path) for label, path in map(str.split, index.read_text().splitlines())]


def table(title: str, heading: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n{title}\n\n| {heading} |\n|{'---|' * (heading.count('|') + 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def errors(run: Iterable[tuple[str, float]]) -> list[str]:
    scores: dict[str, list[float]] = {"ham": [], "spam": []}
    for label, score in run:
        scores[label].append(score)
    measures = roc.measure(scores["ham"], scores["spam"])
    return [f"{measures['one_minus_roca_pct']:.4f}", f"{measures['spam_missed_pct_at_0.1pct_ham']:.1f}%"]


def scored(line: str) -> tuple[str, float]:
    """The label and the score in a line of `eval`."""
    label, score, *_ = line.split()
    return label, float(score)


def peer_online(name: str, corpus: Corpus) -> list[str]:
    run = []
    with peers.started(name) as peer:
        for label, path in corpus:
            run.append((label, peer.score(path)))
            peer.learn(label, path)
    return errors(run)


def peer_live(name: str, corpus: Corpus, seed: int) -> list[tuple[str, bool]]:
    """As `siftline eval --live`, for a peer that believes every report. Gives each label, and if it was stopped."""
    draws, stream, calls = random.Random(seed), corpus[LIVE_START:], []
    delay = len(stream) // 60
    due: dict[int, tuple[str, Path]] = {}
    with peers.started(name) as peer:
        for label, path in corpus[:LIVE_START]:
            peer.learn(label, path)
        for number, (label, path) in enumerate(stream):
            if number in due:
                peer.learn(*due.pop(number))
            is_stopped = peer.score(path) > SPAM_ABOVE[name]
            calls.append((label, is_stopped))
            if draws.random() < REPORTED[label] and is_stopped != (label == "spam"):
                due[number + delay] = (label, path)
    return calls


class Bench:
    def __init__(self, binary: Path, corpus: Corpus, folder: Path) -> None:
        self.binary, self.corpus, self.folder = binary, corpus, folder

    def siftline(self, *arguments: str | Path) -> tuple[list[str], float, float]:
        """Returns the output's lines, the CPU seconds and the peak memory in MB."""
        return self.logged(*arguments)[:3]

    def logged(self, *arguments: str | Path) -> tuple[list[str], float, float, str]:
        """The same, and then what it wrote to standard error."""
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
            process = subprocess.Popen([self.binary, *arguments], stdout=output, stderr=log, env={})
            _, status, usage = os.wait4(process.pid, 0)
            output.seek(0)
            log.seek(0)
            if status != 0:
                sys.exit(log.read())
            return output.read().splitlines(), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, log.read()

    def index(self, corpus: Corpus) -> Path:
        path = Path(tempfile.mkdtemp(dir=self.folder), "index")
        path.write_text("".join(f"{label} {message}\n" for label, message in corpus))
        return path

    def save(self, messages: Iterable[tuple[str, bytes]]) -> Corpus:
        folder, corpus = Path(tempfile.mkdtemp(dir=self.folder)), []
        for number, (label, raw) in enumerate(messages):
            corpus.append((label, folder / str(number)))
            corpus[-1][1].write_bytes(raw)
        return corpus

    def online(self, corpus: Corpus, *options: str) -> list[str]:
        lines = self.siftline("eval", *options, self.index(corpus))[0]
        return errors(map(scored, lines))

    def held_out(self, training: Corpus, test: Corpus) -> list[str]:
        data = f"--data={tempfile.mkdtemp(dir=self.folder)}"
        self.siftline("train", data, "--index", self.index(training))
        lines = self.siftline("check", data, "--index", self.index(test))[0]
        calls = [(label, line.startswith("spam")) for (label, _), line in zip(test, lines, strict=True)]
        misfiled, caught, ham = calls.count(("ham", True)), calls.count(("spam", True)), calls.count(("ham", False))
        spam = len(test) - ham - misfiled
        return [f"{misfiled / (ham + misfiled):.2%}", f"{caught / spam:.1%}", f"{(ham + caught) / len(test):.2%}"]

    def live(self) -> None:
        def calls(name: str, seed: int) -> list[tuple[str, bool]]:
            if name != "siftline":
                return peer_live(name, self.corpus, seed)
            lines = self.siftline("eval", "--live", f"--seed={seed}", self.index(self.corpus))[0]
            return [(label, score > SPAM_ABOVE[name]) for label, score in map(scored, lines)]

        def row(name: str) -> list[object]:
            counts = Counter(call for seed in (1, 2, 3) for call in calls(name, seed))
            missed, stopped = counts["spam", False] / 3, counts["ham", True] / 3
            return [name, round(missed), round(stopped), round(missed + 9 * stopped)]

        table("Few reports", "Filter | Spam missed | Ham stopped | Cost", map(row, SPAM_ABOVE))

    def accuracy(self) -> None:
        rows = [["Siftline", *self.online(self.corpus)]]
        rows += [[f"Siftline, {only} alone", *self.online(self.corpus, "--only", only)] for only in ("logreg", "bayes")]
        rows += [[name, *peer_online(name, self.corpus)] for name in PEERS]
        table("Online", "Filter | (1-ROCA)% | Spam missed at 0.1% of ham", rows)

        first, second = self.corpus[: len(self.corpus) // 2], self.corpus[len(self.corpus) // 2 :]
        ham, spam = ([row for row in first if row[0] == label] for label in ("ham", "spam"))
        trainings = {
            "Shuffled": first,
            "All the ham, then all the spam": ham + spam,
            "All the spam, then all the ham": spam + ham,
            f"{len(ham):,} ham, {len(ham) // 20} spam": ham + spam[: len(ham) // 20],
            f"{len(spam):,} spam, {len(spam) // 20} ham": spam + ham[: len(spam) // 20],
        }
        rows = [[name, *self.held_out(training, second)] for name, training in trainings.items()]
        table("Held out", "Training | Ham called spam | Spam caught | Accuracy", rows)

    def shuffled(self) -> dict[str, Corpus]:
        return {f"Shuffle {seed}": random.Random(seed).sample(self.corpus, len(self.corpus)) for seed in (1, 2, 3)}

    def shuffles(self) -> None:
        def body(raw: bytes) -> bytes:
            header, _, rest = raw.partition(b"\n\n")
            fields = header.replace(b"\n ", b" ").replace(b"\n\t", b" ").split(b"\n")
            kept = [field for field in fields if field.lower().startswith((b"content-t", b"mime-version"))]
            return b"\n".join([b"Subject:", *kept]) + b"\n\n" + rest

        corpora = self.shuffled()
        corpora["Headers removed"] = self.save((label, body(path.read_bytes())) for label, path in self.corpus)
        rows = ([name, self.online(mail)[0], peer_online("bogofilter", mail)[0]] for name, mail in corpora.items())
        table("Online (1-ROCA)% on variations", "Mail | Siftline | bogofilter", rows)

    def labels(self) -> None:
        def asked(corpus: Corpus, *options: str) -> str:
            lines, _, _, log = self.logged("eval", *options, self.index(corpus))
            given = re.findall(r"labelled: (\d+)", log)[0]
            return f"{errors(map(scored, lines))[0]} ({given})"

        def first_tenth(corpus: Corpus) -> str:
            first, rest = corpus[: len(corpus) // 10], corpus[len(corpus) // 10 :]
            data = f"--data={tempfile.mkdtemp(dir=self.folder)}"
            run = list(map(scored, self.siftline("eval", self.index(first))[0]))
            self.siftline("train", data, "--index", self.index(first))
            verdicts = self.siftline("check", data, "--json", "--index", self.index(rest))[0]
            run += [(label, json.loads(line)["score"]) for (label, _), line in zip(rest, verdicts, strict=True)]
            return f"{errors(run)[0]} ({len(first)})"

        ways: dict[str, Callable[[Corpus], str]] = {
            "All": lambda corpus: self.online(corpus)[0],
            "A random tenth": lambda corpus: asked(corpus, "--ask=random"),
            "The queue, for at most a tenth of the mail so far": lambda corpus: asked(corpus, "--ask=queue"),
            "The first tenth": first_tenth,
            "The queue, whenever it asks": lambda corpus: asked(corpus, "--ask=queue", "--labels=100"),
        }
        corpora = {"The corpus": self.corpus} | self.shuffled()
        rows = ([name, *map(way, corpora.values())] for name, way in ways.items())
        table("Online (1-ROCA)%, with the number of labels", " | ".join(["Labels", *corpora]), rows)

    def speeds(self, name: str, corpus: Corpus) -> list[str]:
        training, test = corpus[: len(corpus) // 2], corpus[len(corpus) // 2 :]
        data, index = f"--data={tempfile.mkdtemp(dir=self.folder)}", self.index(test)
        trained = len(training) / self.siftline("train", data, "--index", self.index(training))[1]
        own = len(test) / min(self.siftline("check", data, "--index", index)[1] for _ in range(PASSES))
        row = [name, f"{own:,.0f}"]
        for peer_name in PEERS:
            with peers.started(peer_name) as peer:
                for label, path in training:
                    peer.learn(label, path)
                passes = []
                for _ in range(3):
                    before = peer.cpu_seconds()
                    peer.score_all([path for _, path in test])
                    passes.append(peer.cpu_seconds() - before)
            speed = len(test) / min(passes)
            row.append(f"{speed:,.0f} ({own / speed:.1f}x)")
        return [*row, f"{trained:,.0f}"]

    def speed(self) -> None:
        newsletters = generate.Newsletters(1)
        html = self.save((label, newsletters.message(label)) for label in ("ham", "spam") * 2000)
        corpora = {"SpamAssassin corpus": self.corpus, "Generated 40 KB HTML": html}
        rows = (self.speeds(name, corpus) for name, corpus in corpora.items())
        table("Messages per CPU second", "Mail | Siftline | bogofilter | Rspamd | Siftline training", rows)

    def shapes(self) -> None:
        data = f"--data={tempfile.mkdtemp(dir=self.folder)}"

        def cost(message: str) -> tuple[float, float]:
            (self.folder / "shape").write_text(message)
            _, seconds, memory = self.siftline("check", data, "--threads=1", *[self.folder / "shape"] * 20)
            return seconds / 20, memory

        rows = []
        for name, shape in generate.SHAPES.items():
            (tenth, _), (whole, memory) = cost(shape(1)), cost(shape(10))
            rows.append([name, f"{tenth * 1000:.1f} ms", f"{whole * 1000:.1f} ms", f"{memory:.0f} MB"])
        table("Time to read one message", "Message | A tenth of it | All of it | Peak memory", rows)

    def growth(self) -> None:
        data, rng, rows = f"--data={tempfile.mkdtemp(dir=self.folder)}", random.Random(1), []
        boxes = [self.folder / label for label in ("ham", "spam")]
        for step in range(1, 11):
            for box in boxes:
                box.write_bytes(generate.random_mbox(rng, 50_000))
            seconds = self.siftline("train", data, "--ham", boxes[0], "--spam", boxes[1])[1]
            if step in (1, 2, 5, 10):
                memory = self.siftline("check", data, self.corpus[0][1])[2]
                rows.append([f"{step * 100_000:,}", f"{100_000 / seconds:,.0f}", f"{memory:.0f} MB"])
        table("Training on random words", "Messages learnt | Last 100,000, per CPU second | Memory of `check`", rows)

    def postfix(self) -> None:
        data = f"--data={tempfile.mkdtemp(dir=self.folder)}"
        self.siftline("train", data, "--index", self.index(self.corpus))
        rates = {kind: servers.postfix_rate(self.binary, data, kind) for kind in ("plain", "content-filter", "milter")}
        rows = ([kind, f"{rate:,.0f}", f"{rate / rates['plain']:.0%}"] for kind, rate in rates.items())
        table("Through Postfix", "Postfix | Messages a second | Share of plain", rows)

    def campaigns(self) -> None:
        waits = sorted(servers.campaign_waits(self.binary, self.folder, self.index(self.corpus)))
        row = [f"{1000 * waits[len(waits) * share // 100 - 1]:.0f} ms" for share in (50, 99, 100)]
        table("From the deciding report to copies being caught", "Median | 99th percentile | Longest", [row])

    def console(self) -> None:
        times = list(pages.times(self.binary, self.folder))
        rows = ([f"`{path}`", *(f"{1000 * own[at]:.0f} ms" for at in (len(own) // 2, -1))] for path, own in times)
        table("The console's pages", "Page | Median | Longest", rows)


def main(binary: Path, corpus: Path, names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(binary, read_index(corpus / "index"), Path(folder))
        parts: list[Callable[[], None]] = [
            bench.accuracy,
            bench.live,
            bench.shuffles,
            bench.labels,
            bench.speed,
            bench.shapes,
            bench.growth,
        ]
        parts += [bench.postfix, bench.campaigns, bench.console]
        if set(names) - {part.__name__ for part in parts}:
            sys.exit(__doc__)
        for part in parts:
            if not names or part.__name__ in names:
                part()


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), sys.argv[3:])
