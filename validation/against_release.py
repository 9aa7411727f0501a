"""The checkout's speed as a ratio to that of the last release, which is unpacked beside it."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

RELEASE = "3769148"
ROUNDS = int(os.environ.get("ROUNDS", 3))  # the two take turns, and each counts its best time
ROOT = Path(__file__).parent.parent
_NO_SLOWER = 0.8  # at most a quarter more time
TARGETS = {
    "water-filling": ("`drift-plus-penalty` on directional water-filling, 500 slots", 8),
    "empty-batteries": ("The same on four batteries that are often empty, on one radio", 8),
    "empty-backlog": ("The same on a backlog that is often empty, with a cost of energy", 8),
    "cap": ("`ers` with a cap on `charge_time`, 30 runs of 100 slots", _NO_SLOWER),
    "time-allocation": ("Time allocation through CVXPY, 1,000 cases", _NO_SLOWER),
    "P3-cvxpy": ("`hdo-on` on `ers` through CVXPY, 10 runs of 50 slots", _NO_SLOWER),
    "monte-carlo": ("`data-age`, 200 runs of 1,000 slots", _NO_SLOWER),
    "hindsight-ers": ("Hindsight on `ers`, 1,000 slots", _NO_SLOWER),
    "hindsight-data-age": ("Hindsight on `data-age`, 1,000 slots", _NO_SLOWER),
    "hindsight-multi-ap": ("Hindsight on `multi-ap`, 60 slots", _NO_SLOWER),
    "hindsight-partial-info": ("Hindsight on `partial-info`, 100 slots", _NO_SLOWER),
    "stationary-ers": ("U* of `ers`, 100,000 samples", _NO_SLOWER),
    "stationary-gallery": ("U* of harvest-then-transmit, 10,000 samples", _NO_SLOWER),
    "P4": ("P4's closed form, 15,000 cases", _NO_SLOWER),
    "main-job": ("`cvxsched compare ers`, with one worker", 1),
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
    command = ["-m", "cvxsched", "compare", "ers", "--workers", "1", "--out", "study"]
    tiny = ["--slots", "5", "--set", "type1_devices=1", "--set", "type2_devices=1"]
    _python(tree, *command, *tiny)  # compiles
    started = sum(os.times()[2:4])
    _python(tree, *command)
    return sum(os.times()[2:4]) - started, "defaults"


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
            f"{theirs / ours:.2f} ({min(ratios):.2f} to {max(ratios):.2f}) | "
            f"{target}: {'met' if theirs >= target * ours else 'MISSED'} |",
            flush=True,
        )
