#!/usr/bin/env python3
"""Build a released commit, once, and print the path of its binary. It needs the clone's history.

usage: release.py COMMIT
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from servers import ROOT

CACHE = Path(os.environ.get("SIFTLINE_CACHE", Path.home() / ".cache/siftline"))


def build(commit: str) -> Path:
    """It links with the RocksDB that `tools/setup` has chosen, and shares this clone's compiled dependencies."""
    binary = CACHE / f"siftline-{commit}"
    if binary.exists():
        return binary
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
    today = target / "release/siftline"
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder)
        shutil.copytree(ROOT / ".cargo", source / ".cargo")
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=source, check=True)
        command = ["cargo", "build", "--release", "--locked", "--bin=siftline", f"--target-dir={target}"]
        # With a wrapper, cargo keeps the release's own crates apart from this clone's of the same names.
        wrappers = {"RUSTC_WORKSPACE_WRAPPER": "env", "RUSTC_WRAPPER": str(ROOT / "tools/rustc")}
        subprocess.run(command, cwd=source, env=os.environ | wrappers, check=True)
    # It is moved, so that nothing takes it for this clone's own build.
    shutil.copy(today, binary.with_suffix(".partial"))
    today.unlink()
    return binary.with_suffix(".partial").rename(binary)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(build(sys.argv[1]))
