#!/usr/bin/env python3
"""Run SpamAssassin or Rspamd as Debian ships it, untrained, on a TREC-format corpus.

usage: stock_peer.py spamassassin|rspamd INDEX

Prints each message's score, as the files in tests/teachers have them. There is no Bayes database and no network, so DNS
lists, DKIM and shared fingerprints, which both filters lean on in use, are missing. It needs root, since it runs in a
network namespace of its own.
"""

import http.client
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import peers

PORT = 7830


def spamassassin(home: Path) -> tuple[list[str], Callable[[Path], float]]:
    def score(path: Path) -> float:
        command = ["spamc", "-x", "-c", "-s", "50000000", "-d", "127.0.0.1", "-p", str(PORT)]
        return float(subprocess.run(command, input=path.read_bytes(), capture_output=True).stdout.split(b"/")[0])

    return [str(Path(__file__).resolve().with_name("spamd")), str(PORT)], score


def rspamd(home: Path) -> tuple[list[str], Callable[[Path], float]]:
    def score(path: Path) -> float:
        connection = http.client.HTTPConnection("127.0.0.1", PORT)
        connection.request("POST", "/checkv2", path.read_bytes())
        return float(json.load(connection.getresponse())["score"])

    worker = {"worker-normal.inc": f'bind_socket = "127.0.0.1:{PORT}"; count = 1;'}
    return peers.stock_rspamd(home, worker), score


def main(name: str, index: Path) -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with tempfile.TemporaryDirectory() as home:
        command, score = {"spamassassin": spamassassin, "rspamd": rspamd}[name](Path(home))
        daemon = subprocess.Popen(command, cwd=home, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            deadline = time.monotonic() + 180
            while socket.socket().connect_ex(("127.0.0.1", PORT)):
                if time.monotonic() > deadline:
                    sys.exit(f"stock_peer.py: {name} did not start")
                time.sleep(0.5)
            for line in index.read_text().splitlines():
                print(f"{score(index.parent / line.split()[1]):.2f}")
        finally:
            daemon.terminate()
            daemon.wait()


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("spamassassin", "rspamd"):
        sys.exit(__doc__)
    if [name for _, name in socket.if_nameindex()] != ["lo"] and "STOCK_PEER_ALONE" not in os.environ:
        os.execvpe("unshare", ["unshare", "--net", sys.executable, *sys.argv], os.environ | {"STOCK_PEER_ALONE": "1"})
    main(sys.argv[1], Path(sys.argv[2]).resolve())
