"""Programs written against release 67bfa01 still run, and what it stored still opens.

Everything in tests/release/ came from that commit, and is never regenerated.
"""

import inspect
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import cvxsched as cs
from cvxsched.cli.main import app, main
from tests.test_docs import run_examples

RELEASE = Path(__file__).parent / "release"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
SMALL = "ers --set type1_devices=1 --set type2_devices=1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(RELEASE / "stored", tmp_path, dirs_exist_ok=True)
    shutil.copytree(RELEASE / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def printed(line, capsys, status=0):
    with pytest.raises(SystemExit) as end:
        main([*shlex.split(line), "--json"])
    out, err = capsys.readouterr()
    assert end.value.code == status, err
    return json.loads(out)


def keys_of(document, path=""):
    if isinstance(document, dict):
        return {path}.union(*(keys_of(value, f"{path}/{key}") for key, value in document.items()))
    return {path}.union(*(keys_of(item, path) for item in document)) if isinstance(document, list) else {path}


@pytest.mark.parametrize("page", sorted((RELEASE / "programs").iterdir()), ids=lambda page: page.stem)
def test_the_programs_of_its_docs(page, folder):
    shutil.rmtree("study")  # one of them writes it anew
    run_examples(page)


@pytest.mark.parametrize("path", sorted((RELEASE / "models").glob("*.*")), ids=lambda path: path.name)
def test_its_models_and_scenarios(path):
    system = cs.load(path)
    run = cs.simulate(system, None, system.sample(3))
    assert np.isfinite(run.summary["utility"]) and not run.summary["failed_slots"]


def test_its_arguments_keep_their_names_and_order():
    for name, arguments in INTERFACE["arguments"].items():
        owner, _, member = name.rpartition(".")
        function = getattr(getattr(cs, owner) if owner else cs, member)
        now = inspect.signature(function).parameters if arguments else {}
        assert set(arguments) <= set(now), name
        positional = [key for key, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
        kept = [key for key in arguments if key in positional]
        assert positional[: len(kept)] == kept, name


def test_its_flags_and_commands():
    commands = typer.main.get_command(app).commands
    for name, flags in INTERFACE["flags"].items():
        assert set(flags) <= {flag for p in commands[name].params for flag in p.opts + p.secondary_opts}
    for line in INTERFACE["commands"]:
        _, name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
        assert commands[name].make_context(name, arguments).params


def test_its_results_keep_their_attributes():
    system = cs.load("ers", type1_devices=1, type2_devices=1)
    run = cs.simulate(system, "ers-on", system.sample(5))
    results = {
        "system": system,
        "run": run,
        "hindsight": cs.hindsight(system, ends_like=run),
        "stationary": cs.stationary(system, samples=20),
        "verify": cs.verify(system, cases=3, problem="P1"),
        "allocate_time": cs.allocate_time([1.0], [10.0]),
    }
    for name, attributes in INTERFACE["attributes"].items():
        assert set(attributes) <= set(dir(results[name])), name


@pytest.mark.parametrize(
    ("stored", "line"),
    [
        ("run.json", f"run {SMALL} --policy ers-on --slots 10 --samples 20 --workers 1"),
        ("bound.json", f"bound {SMALL} --slots 10 --samples 20 --workers 1"),
        ("show.json", f"show {SMALL}"),
    ],
)
def test_its_json_keys(stored, line, folder, capsys):
    assert keys_of(json.loads((folder / stored).read_text())) <= keys_of(printed(line, capsys))


def test_its_study_opens_whole(folder):
    results = cs.load_results("study")
    for name in results.tables:
        assert results.table(name).shape == pd.read_csv(f"study/{name}.csv").shape
    assert results.runs["utility"].tolist() == pytest.approx(
        pd.read_csv("study/runs.csv")["utility"].tolist()
    )
    assert all(path.stat().st_size for path in results.export("paper", ["html", "tex", "mat"]))
    assert len(cs.load_results("checked").table("verdicts")) == 20


def test_its_counterexample_replays(folder, capsys):
    line = "verify ers --replay checked/counterexample-1.json"
    assert not printed(f"{line} --solver forgetful.py:admit", capsys, status=1)["passed"]


def test_answers_to_its_exported_cases_are_accepted(folder, capsys):
    cases = pd.read_csv("cases.csv", dtype={"checksum": str})
    answers = cases[["checksum"]].copy()
    for k in range(1, 11):  # the stationary point of log(1 + a / 1000) - price * a
        wanted = 1 / cases[f"backlog_price_{k}"] - 1000
        answers[f"admitted_{k}"] = wanted.clip(0, cases[f"arrivals_{k}"])
    answers.to_csv("answers.csv", index=False)
    assert printed("verify ers --problem P1 --cases 6 --answers answers.csv", capsys)["passed"]
