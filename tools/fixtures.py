"""Has a released Siftline write the fixtures that the upgrade tests open, and records what it says of them.

It builds the commit, unless it is given a binary, and replaces tests/releases/COMMIT. It needs Kafka and libfaketime.

The fixtures must not age. Their settings keep everything for a century. Sessions and client reputations last a week at
most, so those are written with the clock set far ahead. The rest of the data folder is written with the clock set five
years back, and the answers are recorded at the true time, so that anything that does expire shows at once.
"""

import argparse
import base64
import contextlib
import gzip
import json
import re
import shutil
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import interface
import release
from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, ConfigSource
from installation import Installation, NextHop, Service, eventually, next_hop, request
from servers import ROOT, kafka

PREFIX = "siftline."
KEPT = "mail verdicts reports lessons campaigns stats held dead_letters senders audit".split()
SETTINGS = """model.size = "4 MiB"
actions.spam = "quarantine"
automatic = { rate = 0.0, traps = ["trap@example.org"] }
learn.bulk_from = 3
kafka.partitions = 2
rates.client_messages = 1000
reputation = { listed = "defer", duration = "7days" }
doors.token = "fixture"
trace.subjects = true

[retention]
""" + "".join(f'{name} = "36500days"\n' for name in KEPT)

HAM = "the minutes of our planning meeting are attached please review the agenda before Thursday".split()
SPAM = "claim your free prize now cheap pills and a guaranteed lottery win with no risk".split()
GTUBE = "XJS*C4JDBQADN1.NSBN3*2IDNEN*GTUBE-STANDARD-ANTI-UBE-TEST-EMAIL*C.34X"
PARCEL = (
    "your parcel could not be delivered because the address was incomplete, and it will be returned to the sender "
    "unless you confirm your details and pay the small handling fee within two working days"
)
ANN = "ann@example.org"
CY = "cy@example.org"
EVE = "eve@example.com"
ARRIVAL = "--time=2020-02-29T08:30:00Z"


def message(name: str, text: str, sender: str = "bob@example.net") -> str:
    return f"From: {sender}\nTo: {ANN}\nMessage-ID: <{name}@example.net>\nSubject: {name}\n\n{text}\n"


# The tests send these too.
MAIL = {
    "ham": message("ham", " ".join(HAM)),
    "spam": message("spam", " ".join(SPAM)),
    "mixed": message("mixed", " ".join(HAM[:6] + SPAM[:6])),
    "copy": message("copy", f"Dear customer, {PARCEL}", "post@parcel.example"),
    "lie": message("lie", "quince marmalade and parsnip chutney", "cook@kitchen.example"),
    "newsletter": message("newsletter", "the agenda of our gardening club has roses and tulips", "club@garden.example"),
    "offer": message("offer", "please review our range of timber sheds and fences", "sales@sheds.example"),
    "blocked": message("blocked", " ".join(HAM), "someone@blocked.example"),
}


def at_time(site: Installation, offset: str) -> Installation:
    library = next(Path("/usr/lib").glob("**/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        raise SystemExit("please install libfaketime")
    return site.having(LD_PRELOAD=str(library), FAKETIME=offset, FAKETIME_DONT_FAKE_MONOTONIC="1")


def write_short_lived(site: Installation) -> str:
    """Lists a client for writing to a trap, and signs Ann in. Returns her cookie."""
    trapped = message("trapped", "cheap pills", "someone@harvest.example")
    site.run("submit", ARRIVAL, "--rcpt=trap@example.org", "--client-ip=192.0.2.66", "-", stdin=trapped)
    with site.serving("run") as service:
        console = service.address("console")
        token = site.run("console", "link", ANN).strip().split("?")[1]
        page = request(console, "GET /signin")
        csrf = re.findall(r'name="csrf" value="([^"]*)', page.body)[0]
        response = request(console, "POST /link", f"csrf={csrf}&{token}", {"Cookie": page.cookie})
        assert response.status == 303, response
        return response.cookie


def settle(site: Installation) -> None:
    """Waits until the running stages have nothing left to do."""

    def is_idle() -> bool:
        stages = site.json("status")[0].get("stages", {})
        return all(stage["lag"] == 0 for stage in stages.values() if stage["workers"])

    # The lags are not read at one moment, so a record can slip between two of them.
    eventually("the stages", lambda: is_idle() and is_idle())


def submit(site: Installation, name: str, *recipients: str) -> str:
    return str(site.json("submit", ARRIVAL, "--rcpt", ",".join(recipients), f"mail/{name}.eml")[0]["id"])


def populate(site: Installation, service: Service) -> str:
    """Puts something of every kind into a running site. Returns the id of a message that nobody has reported."""
    # With no model yet, these are let through, to be recalled later.
    for _ in range(3):
        submit(site, "copy", CY)
    for number in range(12):
        for label, words in (("ham", HAM), ("spam", SPAM)):
            text = " ".join(words[number:] + words[: number // 2])
            site.run("train", f"--{label}", "-", stdin=message(f"note-{number}", text))
    site.run("reporters", "trust", EVE)
    site.run("report", "spam", "--user", EVE, "mail/lie.eml")
    site.run("lists", "block", "blocked.example")
    site.run("lists", "allow", "192.0.2.0/28", "--user", ANN)
    site.run("lists", "block", "pattern:news*@wild.example")
    site.run("preferences", "set", CY, "spam=mark", "strictness=strict", "digest=no")
    site.run("preferences", "set", EVE, "language=fi")
    site.run("stats", "import", "--site=archive", "-", stdin="example.com:201912:500:60:7\n")
    site.run("stats", "import", "--site=branch", "-", stdin="example.com:20200131:11111:3333:222\n")
    settle(site)

    door = service.address("http")
    report = {"id": submit(site, "newsletter", ANN, CY), "user": ANN, "label": "spam"}
    assert request(door, "POST /v1/feedback", json.dumps(report), {"Password": "fixture"}).status == 200
    # With no label, it becomes a dead letter.
    assert request(door, "POST /v1/feedback", MAIL["ham"], {"Password": "fixture"}).status == 422
    assert request(door, f"POST /v1/scan?rcpt={CY}&client_ip=198.51.100.7", MAIL["ham"]).status == 200
    site.run("report", "spam", "--user", EVE, "mail/copy.eml")
    eventually("the recalls", lambda: site.run("recalls"))

    for name in ("released-early", "released-later", "still-held"):
        service.send(ANN, message(name, f".{GTUBE}"))
    site.run("quarantine", "release", held_id(site, "released-early"))
    unreported = submit(site, "offer", CY, EVE)
    settle(site)
    return unreported


def held_id(site: Installation, subject: str) -> str:
    return str(eventually(subject, lambda: site.json("quarantine", f"--search={subject}"))[0]["id"])


class Transcript:
    """Runs commands, and keeps what they print. The tests run the same commands, and expect the same."""

    def __init__(self, site: Installation, hop: NextHop) -> None:
        self.site = site
        self.hop = hop
        self.steps: list[dict[str, Any]] = []

    def look(self, command: str, without: tuple[str, ...] = ()) -> None:
        """For a command that changes nothing. `without` names the fields, or lines, that differ from run to run."""
        self.steps.append({"look": command, "output": lines(self.site.run(*command.split()), without)})

    def change(self, command: str, without: tuple[str, ...] = ()) -> None:
        self.hop.deliveries.clear()
        result = self.site.outcome(*command.split())
        step = {"change": command, "output": lines(result.stdout, without), "delivered": list(self.hop.deliveries)}
        # What comes before the last colon says how long it took.
        summary = "".join(result.stderr.rpartition(": ")[1:])
        self.steps.append(step | {"summary": summary})
        settle(self.site)

    def look_at_model(self) -> None:
        # A checksum after training depends on the platform's floating-point library.
        self.look("model status", without=("checksum",))
        self.look(f"check --json --rcpt={ANN},{CY} mail", without=("id", "time"))

    def save(self, path: Path) -> None:
        path.write_text("".join(json.dumps(step) + "\n" for step in self.steps))


def lines(output: str, without: tuple[str, ...]) -> list[Any]:
    """A line of JSON becomes an object, and a line of text stays a string, or null if it is left out."""

    def parse(line: str) -> object:
        if line.startswith("{"):
            return {name: value for name, value in json.loads(line).items() if name not in without}
        return None if line.startswith(without) else line

    return [parse(line) for line in output.splitlines()]


def question(site: Installation, hop: NextHop, unreported: str) -> Transcript:
    transcript = Transcript(site, hop)
    settle(site)
    counts = ("stats --daily", "stats --monthly --format=json", "stats --daily --quality")
    for command in (*counts, "model status", "recalls"):
        transcript.look(command)
    for command in ("reporters", "campaigns", "lists", "reputation", "preferences", "quarantine", "audit", "dead"):
        transcript.look(f"{command} --json")
        assert transcript.steps[-1]["output"], f"the fixture has no {command}"
    transcript.look(f"dead show {site.json('dead')[0]['id']}")
    transcript.look_at_model()
    transcript.change(f"submit --json {ARRIVAL} --rcpt={ANN},{CY} mail", without=("id",))
    transcript.look("stats --daily")
    transcript.change(f"report spam --user={EVE} {unreported}")
    transcript.change(f"report spam --user={ANN} mail/newsletter.eml")
    transcript.look_at_model()
    transcript.change(f"quarantine release {held_id(site, 'released-later')}")
    transcript.look("quarantine --json")
    transcript.change(f"reporters undo {EVE}")
    transcript.look_at_model()
    transcript.change("model rebuild")
    transcript.look_at_model()
    transcript.look("dead --json")
    return transcript


def write_embedded(site: Installation, hop: NextHop, output: Path) -> None:
    past = at_time(site, "-5y")
    with past.serving("run") as service:
        unreported = populate(past, service)
    past.run("backup", str(output / "backup"))
    past.run("model", "export", str(output / "model"))
    with tarfile.open(output / "data.tar.gz", "w:gz") as archive:
        archive.add(site.folder / "data", "data", filter=without_logs)
    question(site, hop, unreported).save(output / "data.answers.jsonl")

    transcript = Transcript(site.having(SIFTLINE_DATA="imported"), hop)
    shutil.copy(output / "model", site.folder)
    transcript.change("model import model")
    transcript.look("model status")
    transcript.look_at_model()
    transcript.save(output / "model.answers.jsonl")


def without_logs(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
    """RocksDB never reads its text logs, which describe the machine."""
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return None if Path(member.name).name.startswith("LOG") else member


def describe_topics(admin: AdminClient) -> list[dict[str, Any]]:
    topics = []
    for name, topic in sorted(admin.list_topics(timeout=30).topics.items()):
        if name.startswith(PREFIX):
            [described] = admin.describe_configs([ConfigResource(ConfigResource.Type.TOPIC, name)]).values()
            own = ConfigSource.DYNAMIC_TOPIC_CONFIG.value
            settings = {key: entry.value for key, entry in described.result().items() if entry.source == own}
            topics.append(
                {"name": name.removeprefix(PREFIX), "partitions": len(topic.partitions), "settings": settings}
            )
    return topics


def allow_future_records(admin: AdminClient, topics: list[dict[str, Any]]) -> None:
    entry = ConfigEntry("message.timestamp.after.max.ms", str(2**63 - 1), incremental_operation=AlterConfigOpType.SET)
    for topic in topics:
        resource = ConfigResource(ConfigResource.Type.TOPIC, PREFIX + topic["name"], incremental_configs=[entry])
        admin.incremental_alter_configs([resource])[resource].result()


def encoded(data: bytes | str | None) -> str | None:
    return None if data is None else base64.b64encode(data.encode() if isinstance(data, str) else data).decode()


def read_records(brokers: str, topic: dict[str, Any]) -> Iterator[dict[str, Any]]:
    settings: dict[str, Any] = {"bootstrap.servers": brokers, "group.id": "fixtures", "enable.partition.eof": True}
    with contextlib.closing(Consumer(settings | {"enable.auto.commit": False, "fetch.wait.max.ms": 10})) as consumer:
        unread = topic["partitions"]
        consumer.assign([TopicPartition(PREFIX + topic["name"], number, 0) for number in range(unread)])
        while unread:
            record = eventually("a record", lambda: consumer.consume(1, 1))[0]
            if error := record.error():
                assert error.code() == KafkaError._PARTITION_EOF, error
                unread -= 1
                continue
            yield {
                "partition": record.partition(),
                "offset": record.offset(),
                "time": record.timestamp()[1],
                "key": encoded(record.key()),
                "value": encoded(record.value()),
                "headers": [[name, encoded(value)] for name, value in list(record.headers() or [])],
            }


def read_groups(brokers: str, admin: AdminClient, topics: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    partitions = [TopicPartition(PREFIX + one["name"], number) for one in topics for number in range(one["partitions"])]
    for group in sorted(group.group_id for group in admin.list_consumer_groups().result().valid):
        with contextlib.closing(Consumer({"bootstrap.servers": brokers, "group.id": group})) as consumer:
            for place in consumer.committed(partitions, timeout=30):
                if place.offset >= 0:
                    names = {"name": group.removeprefix(PREFIX), "topic": place.topic.removeprefix(PREFIX)}
                    yield names | {"partition": place.partition, "offset": place.offset}


def leave_work_undone(site: Installation, brokers: str) -> None:
    """As in an upgrade while mail flows: one message waits for the later stages, and one for all of them."""
    with site.serving("worker", "tokenize"), site.serving("worker", "classify"):
        submit(site, "mixed", "di@example.com")
        settle(site)
    producer = Producer({"bootstrap.servers": brokers})
    headers: Any = {"id": "waiting", "time": "2020-03-01T08:30:00Z", "rcpt": CY}
    producer.produce(PREFIX + "mail", MAIL["spam"].encode(), b"waiting", headers=headers)
    assert producer.flush(30) == 0


def write_farm(site: Installation, hop: NextHop, brokers: str, output: Path) -> None:
    admin = AdminClient({"bootstrap.servers": brokers})
    site.run("topics", "create")
    topics = describe_topics(admin)
    allow_future_records(admin, topics)
    site.run("restore", "short-lived")
    with site.serving("run") as service:
        unreported = populate(site, service)
    leave_work_undone(site, brokers)
    for topic in topics:
        topic["records"] = list(read_records(brokers, topic))
        assert topic["records"], f"the fixture has nothing on {topic['name']}"
    farm = {"topics": topics, "groups": list(read_groups(brokers, admin, topics))}
    (output / "topics.json.gz").write_bytes(gzip.compress(json.dumps(farm).encode(), mtime=0))
    with site.serving("run"):
        question(site, hop, unreported).save(output / "topics.answers.jsonl")


def write_all(binary: Path, work: Path, output: Path) -> None:
    (output / "mail").mkdir(parents=True)
    for name, text in MAIL.items():
        (output / f"mail/{name}.eml").write_text(text)
    (output / "settings.toml").write_text(SETTINGS)
    shutil.copytree(output, work / "site")
    with next_hop() as hop:
        variables = {"SIFTLINE_CONFIG": "settings.toml", "SIFTLINE_DOORS_NEXT_HOP": hop.address}
        site = Installation(binary, work / "site", variables)
        (output / "default.toml").write_text(site.run("config", "default"))
        (output / "cookie").write_text(write_short_lived(at_time(site, "+70y")) + "\n")
        site.run("backup", "short-lived")
        write_embedded(site, hop, output)
        with kafka(work / "kafka") as brokers:
            farm = site.having(SIFTLINE_BROKERS=brokers, SIFTLINE_DATA="cache", SIFTLINE_KAFKA_TIMEOUT="60s")
            write_farm(farm, hop, brokers, output)
            (output / "interface.txt").write_text(interface.describe(binary, output, brokers))


def commit_id(text: str) -> str:
    if not re.fullmatch("[0-9a-f]{7,40}", text):
        raise ValueError(text)
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", type=commit_id, help="the released commit, such as 9cc534f")
    parser.add_argument("--binary", type=Path, help="a build of that commit")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        binary = arguments.binary.resolve() if arguments.binary else release.build(arguments.commit)
        output = ROOT / "tests/releases" / arguments.commit
        shutil.rmtree(output, ignore_errors=True)
        write_all(binary, work, output)


if __name__ == "__main__":
    main()
