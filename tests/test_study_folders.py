import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvxsched as cs
from cvxsched.studies import workers
from cvxsched.studies.digests import digest

VERSION_1 = Path(__file__).parent / "fixtures" / "results-v1"
OPTIONS = {"over": {"V": [10, 20, 30, 40]}, "policies": "own", "slots": 10, "runs": 3}
# The policy fails at the third point, in the way that the environment asks for.
MODEL = """
import os, signal
import cvxsched as cs

def start(system, solve, runs):
    if system.V == 30 and os.environ.get("FAULT"):
        os.kill(os.getpid(), getattr(signal, os.environ["FAULT"]))
    return lambda seen, previous: solve({"P1": seen, "P3": seen})

system = cs.load("ers", type1_devices=1, type2_devices=1).with_policy("own", cs.Policy(start))
"""
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("cvxsched.report.results.Results.export", lambda *arguments: [])


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    return tmp_path / "model.py"


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def resumed_points(model, out, monkeypatch):
    """Resume, compare every file with an unbroken study's, and give the points that were computed again."""
    cs.sweep(cs.load(model), **OPTIONS, workers=1, out=out.with_name("unbroken"))
    points, perform = [], workers.perform
    monkeypatch.setattr(
        workers, "perform", lambda task, *rest: points.append(task.point) or perform(task, *rest)
    )
    cs.sweep(cs.load(model), **OPTIONS, workers=1, out=out)
    assert files(out) == files(out.with_name("unbroken"))
    return points


@posix
@pytest.mark.parametrize(("fault", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_stopped_command_resumes(model, tmp_path, monkeypatch, fault, status):
    out = tmp_path / "out"
    command = [sys.executable, "-m", "cvxsched", "sweep", model, "--out", out]
    command += [
        "--over",
        "V=10,20,30,40",
        "--policy",
        "own",
        "--slots",
        "10",
        "--runs",
        "3",
        "--workers",
        "1",
    ]
    ended = subprocess.run(
        command, env=os.environ | {"FAULT": fault}, capture_output=True, text=True, timeout=200
    )
    assert ended.returncode == status and "Traceback" not in ended.stderr
    assert ("same command resumes" in ended.stderr) == (fault == "SIGINT")
    with pytest.raises(cs.InputError, match="unfinished"):
        cs.load_results(out)
    assert resumed_points(model, out, monkeypatch) == [2, 3]


@posix
def test_a_killed_worker_is_reported_and_the_study_resumes(model, tmp_path, monkeypatch):
    monkeypatch.setenv("FAULT", "SIGKILL")
    with pytest.raises(cs.SolveError, match="worker was killed"):
        cs.sweep(cs.load(model), **OPTIONS, workers=2, out=tmp_path / "out")
    monkeypatch.delenv("FAULT")
    points = resumed_points(model, tmp_path / "out", monkeypatch)
    assert 2 in points and len(points) < 4


@pytest.mark.parametrize(("writes", "again"), [(0, [0, 1, 2, 3]), (3, [2, 3]), (8, []), (15, [])])
def test_a_full_disk_keeps_finished_work(model, tmp_path, monkeypatch, writes, again):
    room = iter(range(writes))

    def sync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", sync)
        cs.sweep(cs.load(model), **OPTIONS, workers=1, out=tmp_path / "out")
    for part in (tmp_path / "out" / "unfinished").glob("runs-0-*") if writes == 8 else ():
        part.write_bytes(part.read_bytes().replace(b"1", b"2"))  # damaged work is done again
        again = [0]
    assert resumed_points(model, tmp_path / "out", monkeypatch) == again


def amended(cap=0.4, share=0.1, gain=1e-4, **parameters):
    system = cs.load("ers", type1_devices=1, type2_devices=1, **parameters)
    system = system.with_inputs(gain=np.full((5, 2), gain))
    system = system.with_constraint("cap", lambda slot: slot.charge_time <= cap)
    return system.with_policy("own", lambda slot: {"offload_time": share})


def test_a_different_study_is_never_mixed_in(tmp_path):
    options = {"policies": "own", "workers": 1, "out": tmp_path}
    first = cs.sweep(amended(), **options)
    before = files(tmp_path)
    others = [
        (amended(cap=0.5), {}, "constraints"),
        (amended(share=0.2), {}, "policies"),
        (amended(gain=2e-4), {}, "inputs"),
        (amended(noise=2e-9), {}, "parameters"),
        (amended(), {"seed": 1}, "seed"),
        (amended(), {"runs": 2}, "runs"),
        (amended(), {"over": {"V": [1]}}, "swept values"),
    ]
    for system, changes, difference in others:
        with pytest.raises(cs.InputError, match=f"different study.*{difference}"):
            cs.sweep(system, **options, **changes)
    for same in (cs.sweep(amended(), **options), cs.load_results(tmp_path)):
        pd.testing.assert_frame_equal(same.runs, first.runs, check_exact=True)
    assert files(tmp_path) == before


def test_files_of_no_study_are_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(cs.InputError, match="no known study"):
        cs.sweep(amended(), out=tmp_path)
    with pytest.raises(cs.InputError, match="is a file"):
        cs.sweep(amended(), out=tmp_path / "summary.csv" / "out")
    assert files(tmp_path) == {"summary.csv": b"mine"}


SOURCE = """
import functools, pandas
LIMIT = 1
TABLE = pandas.Series([2.0])
class Rule:
    factor = 3
    def __init__(self, offset): self.offset = offset
    @staticmethod
    def more(): return 4
@functools.cache
def helper(x=5): return x + LIMIT + TABLE[0]
rule = Rule(6)
def policy(slot): return [helper() * rule.factor for name in {"a", "7"}]
"""


@pytest.mark.parametrize("digit", "1234567")
def test_identity_follows_what_a_function_uses(digit):
    def of(source):
        names = {"__name__": "users_model"}
        exec(source, names)
        return digest(names["policy"])

    assert of(SOURCE) == of("\n# moved down\n" + SOURCE) != of(SOURCE.replace(digit, "9"))


def test_version_1_stays_readable():
    results = cs.load_results(VERSION_1)
    assert results.manifest["format_version"] == 1
    assert all(len(results.table(name)) for name in results.tables)
    means = results.runs.groupby(["V", "policy"], sort=False)["utility"].mean()
    assert results.summary.query("metric == 'utility'")["mean"].tolist() == pytest.approx(means.tolist())
    assert list(results.figures()) == ["tradeoff", "sweep", "bounds", "queues", "allocation"]


def test_changed_folders_are_noticed(tmp_path):
    folder = Path(shutil.copytree(VERSION_1, tmp_path / "copy"))
    (folder / "runs.csv").write_text((folder / "runs.csv").read_text(), newline="\r\n")
    assert len(cs.load_results(folder).runs) == 8
    pd.read_csv(folder / "runs.csv").round(3).to_csv(folder / "runs.csv", index=False)
    with pytest.raises(cs.InputError, match="has changed"):
        cs.load_results(folder).table("runs")
    for manifest, message in (
        (json.dumps({"format_version": 2}), "Upgrade"),
        ("{", "damaged"),
        ("[]", "damaged"),
    ):
        (folder / "manifest.json").write_text(manifest)
        with pytest.raises(cs.InputError, match=message):
            cs.load_results(folder)
