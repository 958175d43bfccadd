"""How long a rebuild takes, and whether a report takes effect for its user meanwhile."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import generate
from bench import read_index, table
from local_farm import Farm

LESSONS = 100_000
FULL_JOURNAL = 1_000_000
USER = "ann@example.org"


def journal(farm: Farm) -> None:
    """Each lesson is a message of the corpus, with a line of its own."""
    corpus = [(label, path.read_bytes()) for label, path in read_index(farm.index)]
    (farm.folder / "lessons").mkdir()
    with (farm.folder / "index").open("w") as index:
        for number in range(LESSONS):
            label, raw = corpus[number % len(corpus)]
            (farm.folder / f"lessons/{number}").write_bytes(raw + f"\nnumber {number}\n".encode())
            index.write(f"{label} lessons/{number}\n")
    mail = farm.folder / "mail"
    mail.write_text(f"{generate.HEAD}\nShall we have lunch on Friday?\n")
    farm.settings["SIFTLINE_INGEST_TIMEOUT"] = "1h"
    with farm.workers("learn"), ThreadPoolExecutor() as pool:
        farm.siftline("train", "--index", farm.folder / "index")
        started = time.monotonic()
        rebuild = pool.submit(farm.siftline, "model", "rebuild")
        time.sleep(2)
        pool.submit(farm.siftline, "report", "spam", "--user", USER, mail)
        while json.loads(farm.siftline("check", "--json", "--rcpt", USER, mail))["recipients"][0]["verdict"] != "spam":
            time.sleep(0.5)
        is_in_time = not rebuild.done()
        rebuild.result()
        seconds = time.monotonic() - started
    rows = [
        (f"A rebuild from {LESSONS:,} lessons", f"{seconds:.0f} s"),
        (f"From {FULL_JOURNAL:,}, at that rate", f"{seconds * FULL_JOURNAL / LESSONS / 60:.0f} min"),
        ("A report took effect for its user meanwhile", "yes" if is_in_time else "no"),
    ]
    table("The journal", "| ", rows)
