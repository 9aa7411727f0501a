"""The checkout's speed as a ratio to that of the first release, which is unpacked beside it."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

RELEASE = "67bfa01"
ROUNDS = 3  # the two take turns, and each counts its best time, as a shared machine's speed drifts
ROOT = Path(__file__).parent.parent
TARGETS = {
    "cap": ("`ers` with a cap on `charge_time`, 30 runs of 100 slots", 4),
    "hindsight-ers": ("Hindsight on `ers`, 1,000 slots", 3),
    "hindsight-data-age": ("Hindsight on `data-age`, 1,000 slots", 3),
    "hindsight-multi-ap": ("Hindsight on `multi-ap`, 60 slots", 3),
    "hindsight-partial-info": ("Hindsight on `partial-info`, 100 slots", 3),
    "stationary-ers": ("U* of `ers`, 100,000 samples", 3),
    "stationary-gallery": ("U* of harvest-then-transmit, 10,000 samples", 3),
    "P4": ("P4's closed form, 15,000 cases", 2),
    "main-job": ("`cvxsched compare ers`, against `cvxsched run ers`; wall time on all cores", 10),
}


def unpacked_release() -> Path:
    """It is kept in build/, so that its code is compiled only once."""
    folder = ROOT / "build" / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", RELEASE, "cvxsched"], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def _python(tree: Path, *arguments: str) -> str:
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as away:
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=away, env=environment, stdout=subprocess.PIPE, text=True, check=True
        ).stdout


def timed(tree: Path, name: str) -> tuple[float, str]:
    """The seconds that the package in `tree` takes, and what it achieved."""
    if name != "main-job":
        seconds, quality = json.loads(_python(tree, "-P", str(ROOT / "validation" / "workloads.py"), name))
        return seconds, quality
    command = ["-m", "cvxsched", "compare" if tree == ROOT else "run", "ers", "--out", "study"]
    tiny = ["--slots", "5", "--set", "type1_devices=1", "--set", "type2_devices=1"]
    _python(tree, *command, *tiny)  # compiles
    started = time.perf_counter()
    _python(tree, *command)
    return time.perf_counter() - started, "defaults"


def table(names: Sequence[str]) -> None:
    print("| Work | Now | The release | Ratio (in single rounds) | Target |\n| --- | --- | --- | --- | --- |")
    for name in names:
        rounds = [
            [timed(tree, name) for tree in (ROOT, unpacked_release())]
            for _ in range(1 if name == "main-job" else ROUNDS)
        ]
        (ours, our_quality), (theirs, their_quality) = (min(side) for side in zip(*rounds, strict=True))
        ratios = [before[0] / now[0] for now, before in rounds]
        what, target = TARGETS[name]
        print(
            f"| {what} | {ours:.3g} s ({our_quality}) | {theirs:.3g} s ({their_quality}) | "
            f"{theirs / ours:.1f} ({min(ratios):.1f} to {max(ratios):.1f}) | "
            f"{target}: {'met' if theirs >= target * ours else 'MISSED'} |",
            flush=True,
        )
