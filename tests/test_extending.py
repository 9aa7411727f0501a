"""A stored study takes more points, runs and policies, and notices every other change."""

import errno
import importlib
import ntpath
import os
import shutil
import site
import sys
import sysconfig
from pathlib import Path

import cvxpy as cp
import pytest

import cvxsched as cs
from cvxsched.model import provenance
from cvxsched.studies import identity, workers
from cvxsched.studies.digests import digest
from tests.test_study_folders import VERSION_1
from tests.test_study_folders import no_report as no_report


def build(load=1.0, policies=("prompt",), share=0.5):
    system = cs.System(
        "server",
        V=1,
        inputs={"arrivals": cs.Input(cs.uniform(0, 2 * load), unit="bit")},
        decisions={"sent": cs.Decision(unit="bit", most=10)},
        queues={"backlog": cs.Queue("arrivals", "sent", unit="bit")},
        costs={"power": lambda s: cp.square(s.sent)},
    )
    rules = {
        "prompt": lambda slot: {"sent": slot.backlog},
        "slow": lambda slot: {"sent": share * slot.backlog},
    }
    for name in policies:
        system = system.with_policy(name, rules[name])
    return system


def study(loads=(1, 2), policies=("prompt",), runs=2, share=0.5, **more):
    own = [name for name in policies if name in ("prompt", "slow")]
    options = {"policies": list(policies), "runs": runs, "slots": 6, "workers": 1} | more
    return cs.sweep(lambda load: build(load, own, share), {"load": loads}, **options)


@pytest.fixture
def done(monkeypatch):
    """The tasks that are performed."""
    tasks, perform = [], workers.perform
    monkeypatch.setattr(workers, "perform", lambda task, *rest: tasks.append(task) or perform(task, *rest))
    return tasks


def test_only_what_is_new_is_computed_and_the_tables_are_those_of_one_study(tmp_path, done):
    small = study(policies=["prompt", "drift-plus-penalty"], out=tmp_path)
    larger = {"loads": [0.5, 1, 2], "policies": ["slow", "prompt", "drift-plus-penalty"], "runs": 3}
    with pytest.raises(cs.InputError, match="--extend"):
        study(**larger, out=tmp_path)
    done.clear()
    extended = study(**larger, out=tmp_path, extend=True)
    computed = sorted((task.point, task.policy, run) for task in done for run in task.runs)
    every = [(point, policy, run) for point in range(3) for policy in range(3) for run in range(3)]
    assert computed == [cell for cell in every if cell[0] == 0 or cell[1] == 0 or cell[2] == 2]
    assert extended.manifest == study(**larger).manifest  # with a checksum of every table
    assert len(small.runs) == 8 and len(cs.load_results(tmp_path).runs) == 27


@pytest.mark.parametrize("make", [lambda: cs.load("ers", type1_devices=1, type2_devices=1), build])
def test_a_smaller_V_shares_the_optimum_that_is_stored(make, tmp_path, done):
    system = make()
    options = {"policies": system.policies[0], "slots": 5, "bound": "stationary", "samples": 20, "workers": 1}
    cs.sweep(system, {"V": [20]}, **options, out=tmp_path)
    done.clear()
    extended = cs.sweep(system, {"V": [10, 20]}, **options, out=tmp_path, extend=True)
    assert [(task.kind, task.point) for task in done] == [("settled", 0)]
    assert extended.manifest == cs.sweep(system, {"V": [10, 20]}, **options).manifest


def test_an_optimum_that_depends_on_V_is_not_shared():
    def scaled(V=1):
        return build(load=V)

    results = cs.sweep(
        scaled, {"V": [1, 2]}, policies="prompt", slots=5, bound="stationary", samples=20, workers=1
    )
    first, second = results.table("stationary")["value"]
    assert second == pytest.approx(4 * first, rel=1e-3)


def test_a_comparison_takes_more_runs(tmp_path, done):
    options = {"policies": ["prompt"], "slots": 5, "samples": 20, "workers": 1}
    cs.compare(build(), **options, runs=2, out=tmp_path)
    done.clear()
    extended = cs.compare(build(), **options, runs=3, out=tmp_path, extend=True)
    assert [(task.kind, list(task.runs)) for task in done] == [("runs", [2]), ("comparison", [2])]
    assert extended.manifest == cs.compare(build(), **options, runs=3).manifest


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_an_interruption_at_any_write_leaves_the_old_study_or_the_new(step, tmp_path, monkeypatch):
    old, new = study([1], out=tmp_path / "old").manifest, study([1, 2]).manifest
    real, seen = getattr(os, step), []
    for writes in [0, 1, 5, 11, 12, 13, 14, 18, 23][: 6 if step == "fsync" else None]:
        out, room = Path(shutil.copytree(tmp_path / "old", tmp_path / str(writes))), iter(range(writes))

        def failing(*arguments, room=room):
            if next(room, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(os, step, failing)
            try:
                study([1, 2], out=out, extend=True)
            except OSError:
                left = cs.load_results(out)
                assert all(left.table(name) is not None for name in left.tables)
                seen.append([old, new].index(left.manifest))
        assert study([1, 2], out=out, extend=True).manifest == new and not (out / "unfinished").exists()
    assert set(seen) == ({0} if step == "fsync" else {0, 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads": [2, 3]}, "point with load = 1 too"),
        ({"policies": ["prompt"]}, "it has slow too"),
        ({"runs": 1}, "it has 2 runs"),
        ({"share": 0.6, "runs": 3}, "differs in: the policy slow"),
        ({"slots": 7}, "differs in: slots"),
        ({"out": None}, "Give the folder"),
        ({"out": VERSION_1}, "cannot be extended"),
    ],
)
def test_an_extension_that_would_lose_or_mix_results_is_refused(changes, message, tmp_path):
    options = {"policies": ["prompt", "slow"], "out": tmp_path}
    before = study(**options).manifest
    with pytest.raises(cs.InputError, match=message):
        study(**options | changes, extend=True)
    assert cs.load_results(tmp_path).manifest == before


@pytest.mark.parametrize(
    "statement",
    [
        "import late_rules.inner; return late_rules.inner.share()",
        "from late_rules.inner import share; return share()",
        "from late_rules import inner as rules; return getattr(rules, 'sh' + 'are')()",
        "import importlib; return importlib.import_module('late_rules.inner').share()",
    ],
)
def test_a_module_that_is_imported_late_is_followed(statement, tmp_path, monkeypatch):
    (tmp_path / "late_rules").mkdir()
    (tmp_path / "late_rules" / "inner.py").write_text("def share():\n    from .deep import X\n    return X\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = {"__name__": "users_model"}
    exec(f"def policy(): {statement}", names)

    def with_share(share):
        (tmp_path / "late_rules" / "deep.py").write_text(f"X = {share}\n")
        importlib.invalidate_caches()
        found = digest(names["policy"])
        assert names["policy"]() == share and digest(names["policy"]) == found
        for name in [name for name in sys.modules if name.startswith("late_rules")]:
            del sys.modules[name]
        return found

    assert with_share(0.5) == with_share(0.5) != with_share(0.6)


def test_a_change_of_our_own_code_or_of_a_solver_is_noticed(tmp_path, monkeypatch):
    assert {"highspy", "qdldl"} <= identity.versions().keys()
    study(out=tmp_path / "study")
    ignored = shutil.ignore_patterns("__pycache__")
    monkeypatch.setattr(
        identity, "_PACKAGE", shutil.copytree(identity._PACKAGE, tmp_path / "copy", ignore=ignored)
    )
    assert identity._own_code() == identity.versions()["cvxsched code"]
    with (tmp_path / "copy" / "arrays.py").open("a") as stream:
        stream.write("CHANGED = 1\n")
    identity.versions.cache_clear()
    try:
        with pytest.raises(cs.InputError, match="other versions of: cvxsched code"):
            study(runs=3, out=tmp_path / "study", extend=True)
    finally:
        identity.versions.cache_clear()


def test_a_project_beside_or_inside_an_environment_on_windows_is_the_users(monkeypatch):
    files = {
        r"C:\work\mec\Lib\site-packages\numpy\__init__.py": True,
        r"c:\work\MEC\lib\site-packages\numpy\__init__.py": True,
        r"C:\Python\Lib\json\__init__.py": True,
        r"C:\work\mec-paper\model.py": False,
        r"C:\work\mec\model.py": False,
        r"C:\Python\Library of models\model.py": False,
    }
    with monkeypatch.context() as patch:
        patch.setattr(provenance, "os", type("Windows", (), {"path": ntpath}))
        patch.setattr(site, "getsitepackages", lambda: [r"C:\work\mec", r"C:\work\mec\Lib\site-packages"])
        patch.setattr(sysconfig, "get_path", lambda name: r"C:\Python\Lib")
        patch.setattr(provenance, "_library_folders", provenance._library_folders.__wrapped__)
        found = {file: provenance.is_installed_file(file) for file in files}
    assert found == files
