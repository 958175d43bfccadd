#!/usr/bin/env python3
"""Has a real Kubernetes API server take the manifests, and Docker Compose read its file. No container is started.

usage: check_deployment.py PROGRAMS

PROGRAMS is a folder with etcd, kube-apiserver, kubectl and docker-compose. Go fetches KEDA's resource definitions.
"""

import contextlib
import json
import secrets
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

from servers import ROOT, free_address

KEDA = "github.com/kedacore/keda/v2@v2.21.1"
STARTING_SECONDS = 120


@contextlib.contextmanager
def running(command: list[str | Path], log: Path) -> Iterator[None]:
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            yield
        finally:
            process.kill()


@contextlib.contextmanager
def api_server(programs: Path, folder: Path) -> Iterator[list[str | Path]]:
    """Gives the kubectl command that reaches it."""
    clients = f"http://{free_address()}"
    peers = f"http://{free_address()}"
    address = free_address()
    token = secrets.token_hex()
    key = folder / "key.pem"
    (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")
    subprocess.run(["openssl", "genrsa", "-out", key, "2048"], check=True, capture_output=True)
    etcd = {
        "data-dir": folder / "etcd",
        "listen-client-urls": clients,
        "advertise-client-urls": clients,
        "listen-peer-urls": peers,
        "initial-advertise-peer-urls": peers,
        "initial-cluster": f"default={peers}",
    }
    server = {
        "etcd-servers": clients,
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "endpoint-reconciler-type": "none",
        "secure-port": address.split(":")[1],
        "cert-dir": folder,
        "token-auth-file": folder / "tokens",
        "service-account-issuer": "local",
        "service-account-key-file": key,
        "service-account-signing-key-file": key,
        "service-cluster-ip-range": "10.96.0.0/24",
    }
    kubectl: list[str | Path] = [programs / "kubectl", "--kubeconfig=/dev/null", f"--cache-dir={folder}/cache"]
    kubectl += [f"--server=https://{address}", f"--token={token}", f"--certificate-authority={folder}/apiserver.crt"]
    with contextlib.ExitStack() as stack:
        for name, flags in (("etcd", etcd), ("kube-apiserver", server)):
            arguments = [f"--{flag}={value}" for flag, value in flags.items()]
            stack.enter_context(running([programs / name, *arguments], folder / f"{name}.log"))
        deadline = time.monotonic() + STARTING_SECONDS
        while subprocess.run([*kubectl, "get", "namespace", "default"], capture_output=True).returncode:
            if time.monotonic() > deadline:
                sys.exit("the API server did not start:\n" + (folder / "kube-apiserver.log").read_text()[-2000:])
            time.sleep(1)
        yield kubectl


def keda_definitions(folder: Path) -> bytes:
    # Go reports a failure if the module needs a newer Go, but has fetched it by then.
    fetched = subprocess.run(["go", "mod", "download", "-json", KEDA], cwd=folder, capture_output=True)
    with zipfile.ZipFile(json.loads(fetched.stdout)["Zip"]) as module:
        return b"\n---\n".join(module.read(name) for name in module.namelist() if "/config/crd/bases/keda.sh_" in name)


def main(programs: Path) -> None:
    subprocess.run(
        [programs / "docker-compose", "--file", ROOT / "deploy/compose.yaml", "config", "--quiet"], check=True
    )
    print("Compose has read deploy/compose.yaml", flush=True)
    with tempfile.TemporaryDirectory() as folder, api_server(programs, Path(folder)) as kubectl:
        subprocess.run([*kubectl, "create", "--filename=-"], input=keda_definitions(Path(folder)), check=True)
        subprocess.run([*kubectl, "wait", "--for=condition=Established", "crd", "--all"], check=True)
        apply = ["apply", "--validate=strict", "--warnings-as-errors", f"--kustomize={ROOT}/deploy/kubernetes"]
        # The second time is as in an upgrade.
        for _ in range(2):
            subprocess.run([*kubectl, *apply], check=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
