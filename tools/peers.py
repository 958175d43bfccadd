"""The spam filters that Siftline is measured against: Debian's bogofilter, and Rspamd with Redis.

`rspamd` is its Bayes classifier alone, with no rules, maps or DNS, and with the two-word window that is its default
since 3.9. `whole rspamd` has the stock rules too, and learns automatically. That needs root, since it runs in a network
namespace of its own. Both are the Rspamd on the PATH, and listen on Unix sockets in a temporary folder.
"""

import contextlib
import http.client
import json
import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

RSPAMD_CONF = """
options {{ tempdir = "{dir}"; hs_cache_dir = "{cache}"; stats_file = "{dir}/stats"; filters = "";
  url_tld = "/usr/share/rspamd/effective_tld_names.dat"; disable_monitoring = true;
  dns {{ nameserver = ["127.0.0.1:9"]; }} }}
logging {{ type = "file"; filename = "{dir}/log"; level = "error"; }}
actions {{ reject = 15; }}
redis {{ servers = "{dir}/redis.sock"; timeout = 10s; }}
classifier "bayes" {{ tokenizer {{ name = "osb"; window = 2; }} cache {{ }} new_schema = true; backend = "redis";
  min_tokens = 11; min_learns = 1;
  statfile {{ symbol = "BAYES_HAM"; spam = false; }} statfile {{ symbol = "BAYES_SPAM"; spam = true; }} }}
group "statistics" {{ symbols {{ BAYES_SPAM {{ weight = 5; }} BAYES_HAM {{ weight = -5; }} }} }}
worker "controller" {{ bind_socket = "{dir}/rspamd.sock"; count = 1; secure_ip = "127.0.0.1"; }}
"""
NEED_NETWORK = "arc asn dkim dkim_signing dmarc fuzzy_check greylist hfilter mx_check neural rbl replies reputation spf"


def stock_rspamd(home: Path, settings: dict[str, str]) -> list[str]:
    """The command for Rspamd as it is shipped, without what needs a network. `settings` are files for `override.d`."""
    resolver = 'dns { nameserver = ["127.0.0.1:9"]; timeout = 0.001s; retransmits = 1; }'
    files = {f"{module}.conf": "enabled = false;" for module in NEED_NETWORK.split()}
    files["options.inc"] = f'hs_cache_dir = "{home}"; disable_monitoring = true; {resolver}'
    files["worker-proxy.inc"] = "enabled = false;"
    (home / "override.d").mkdir()
    for name, text in (files | settings).items():
        (home / "override.d" / name).write_text(text)
    return ["rspamd", "-f", "-i", *(f"--var={name}={home}" for name in ("LOCAL_CONFDIR", "DBDIR", "RUNDIR", "LOGDIR"))]


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


class Bogofilter:
    def __init__(self, home: str) -> None:
        self.command = ["bogofilter", "-C", "-d", home]

    def learn(self, label: str, path: Path) -> None:
        subprocess.run([*self.command, "-s" if label == "spam" else "-n", "-I", path], stderr=subprocess.DEVNULL)

    def score(self, path: Path) -> float:
        out = subprocess.run([*self.command, "-TT", "-I", path], capture_output=True, text=True).stdout
        return float(out.split()[0]) if out else 0.5

    def score_all(self, paths: list[Path]) -> None:
        names = "".join(f"{path}\n" for path in paths)
        out = subprocess.run([*self.command, "-TT", "-b"], input=names, capture_output=True, text=True).stdout
        assert out.count("\n") >= len(paths), "bogofilter skipped messages"

    def cpu_seconds(self) -> float:
        return children_cpu_seconds()


class Rspamd:
    def __init__(self, home: str, pids: list[int]) -> None:
        self.socket_path, self.pids = f"{home}/rspamd.sock", pids

    def post(self, route: str, path: Path) -> dict[str, Any]:
        connection = http.client.HTTPConnection("localhost")
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.connect(self.socket_path)
        with contextlib.closing(connection):
            connection.request("POST", route, path.read_bytes())
            return dict(json.loads(connection.getresponse().read() or "{}"))

    def learn(self, label: str, path: Path) -> None:
        self.post(f"/learn{label}", path)

    def score(self, path: Path) -> float:
        symbols = self.post("/checkv2", path).get("symbols", {})
        return sum(float(symbols[name]["score"]) for name in ("BAYES_SPAM", "BAYES_HAM") if name in symbols)

    def score_all(self, paths: list[Path]) -> None:
        assert sum(self.score(path) != 0 for path in paths) > len(paths) / 2, "rspamd is not classifying"

    def cpu_seconds(self) -> float:
        ticks = 0
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                fields = stat.read_text().rpartition(")")[2].split()
                if int(stat.parent.name) in self.pids or int(fields[1]) in self.pids:
                    ticks += int(fields[11]) + int(fields[12])
        return ticks / os.sysconf("SC_CLK_TCK")


class WholeRspamd(Rspamd):
    def score(self, path: Path) -> float:
        return float(self.post("/checkv2", path)["score"])


def whole_rspamd(home: Path, more: dict[str, str]) -> list[str]:
    settings = {
        "worker-normal.inc": "enabled = false;",
        "worker-controller.inc": f'bind_socket = "{home}/rspamd.sock"; count = 1; task_timeout = 60s;',
        "redis.conf": f'servers = "{home}/redis.sock"; timeout = 10s;',
        "classifier-bayes.conf": "min_learns = 1; autolearn = true;",
    }
    return stock_rspamd(home, settings | more)


def rspamd_s_bayes(home: Path) -> list[str]:
    cache = Path.home() / ".cache" / "rspamd-peer"  # compiled patterns: 20 s on a cold start
    cache.mkdir(parents=True, exist_ok=True)
    (home / "rspamd.conf").write_text(RSPAMD_CONF.format(dir=home, cache=cache))
    return ["rspamd", "-f", "-i", "-c", f"{home}/rspamd.conf", "--var", f"DBDIR={home}"]


@contextlib.contextmanager
def with_redis(home: Path, rspamd: list[str]) -> Iterator[list[int]]:
    """Runs Redis and that command, and gives their processes' ids."""
    commands = {
        "redis.sock": ["redis-server", "--port", "0", "--unixsocket", f"{home}/redis.sock", "--save", ""],
        "rspamd.sock": rspamd,
    }
    daemons = []
    try:
        for socket_name, command in commands.items():
            daemons.append(subprocess.Popen(command, cwd=home, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
            deadline = time.monotonic() + 120
            while not Path(home, socket_name).exists():
                if time.monotonic() > deadline:
                    sys.exit(f"peer: {command[0]} did not start")
                time.sleep(0.1)
        yield [daemon.pid for daemon in daemons]
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait()


@contextlib.contextmanager
def started(name: str) -> Iterator[Bogofilter | Rspamd]:
    with tempfile.TemporaryDirectory() as home:
        if name == "bogofilter":
            yield Bogofilter(home)
        elif name == "rspamd":
            with with_redis(Path(home), rspamd_s_bayes(Path(home))) as pids:
                yield Rspamd(home, pids)
        else:
            with with_redis(Path(home), ["unshare", "--net", *whole_rspamd(Path(home), {})]) as pids:
                yield WholeRspamd(home, pids)
