"""Programs written against a release still run, and what it stored still opens.

Everything in tests/release/ came from release 67bfa01, or in its folder 3769148/ from that release, and is
never regenerated. The later one holds only the models that it added or changed.
"""

import inspect
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import typer

import cvxsched as cs
from cvxsched.cli.main import app, main
from tests.examples import PAGES, ROOT, MissingProgram, outputs, program
from tests.test_docs import run_examples

RELEASE = Path(__file__).parent / "release"
SECOND = RELEASE / "3769148"
SMALL = "ers --set type1_devices=1 --set type2_devices=1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(RELEASE / "stored", tmp_path, dirs_exist_ok=True)
    shutil.copytree(SECOND / "stored", tmp_path, dirs_exist_ok=True)
    shutil.copytree(RELEASE / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def second_models(tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    for release in (RELEASE, SECOND):
        shutil.copytree(release / "models", models, dirs_exist_ok=True)
    return models


@pytest.fixture(params=[RELEASE, SECOND], ids=["67bfa01", "3769148"])
def interface(request):
    return json.loads((request.param / "interface.json").read_text())


@pytest.fixture(scope="module")
def returned():
    system = cs.load("ers", type1_devices=1, type2_devices=1)
    run = cs.simulate(system, "ers-on", system.sample(5))
    x = cp.Variable()
    return {
        "system": system,
        "run": run,
        "hindsight": cs.hindsight(system, ends_like=run),
        "stationary": cs.stationary(system, samples=20),
        "verify": cs.verify(system, cases=3, problem="P1"),
        "allocate_time": cs.allocate_time([1.0], [10.0]),
        "compare": cs.compare(system, ["ers-on"], slots=5, samples=20),
        "solve": cs.solve(cp.Problem(cp.Minimize(x), [x >= 1])),
        "results": cs.load_results(SECOND / "stored" / "comparison"),
    }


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


def is_in_the_manual(page, models):
    """Whether a page of today begins with the same program, on the same models. `test_docs` runs that."""
    steps = program(page)
    for name in re.findall(r"models/([\w./-]+)", page.read_text(encoding="utf-8")):
        today = ROOT / "models" / name
        if not today.is_file() or today.read_bytes() != (models / name).read_bytes():
            return False
    return any(program(today)[: len(steps)] == steps for today in PAGES)


@pytest.mark.parametrize("page", sorted((SECOND / "programs").iterdir()), ids=lambda page: page.stem)
def test_the_programs_of_the_second_release(page, second_models):
    """Each runs, and ends with the status or the kind of error that it had. Its digits may move."""
    if is_in_the_manual(page, second_models):
        pytest.skip("it runs as an example of the manual")
    try:
        found = outputs(page, second_models)
    except MissingProgram as error:
        pytest.skip(str(error))
    assert found and all(output.shown.strip() in output.printed for output in found)


@pytest.mark.parametrize("path", sorted((SECOND / "models").rglob("*.py")), ids=lambda path: path.name)
def test_the_models_of_the_second_release(path, capsys):
    names = runpy.run_path(str(path), run_name="__main__" if "wireless" in path.name else "model")
    if "solver" in names:
        assert printed(f"verify {shlex.quote(str(path))} --cases 2", capsys)["passed"]
    elif "model" in names:
        assert capsys.readouterr().out
    else:
        system = cs.load(path)
        run = cs.simulate(system, None, system.sample(3))
        assert np.isfinite(run.summary["utility"]) and not run.violations


@pytest.mark.parametrize("path", sorted((RELEASE / "models").glob("*.*")), ids=lambda path: path.name)
def test_its_models_and_scenarios(path):
    system = cs.load(path)
    run = cs.simulate(system, None, system.sample(3))
    assert np.isfinite(run.summary["utility"]) and not run.summary["failed_slots"]


def test_its_arguments_keep_their_names_and_order(interface, returned):
    for name, arguments in interface["arguments"].items():
        owner, _, member = name.rpartition(".")
        function = getattr(({"": cs, "System": cs.System, "Policy": cs.Policy} | returned)[owner], member)
        now = inspect.signature(function).parameters if arguments else {}
        assert set(arguments) <= set(now), name
        positional = [key for key, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
        positional = [key for key in positional if key != "self"]
        kept = [key for key in arguments if key in positional]
        assert positional[: len(kept)] == kept, name


def test_its_flags_and_commands(interface):
    commands = typer.main.get_command(app).commands
    for name, flags in interface["flags"].items():
        assert set(flags) <= {flag for p in commands[name].params for flag in p.opts + p.secondary_opts}
    for line in interface["commands"]:
        _, name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
        assert commands[name].make_context(name, arguments).params


def test_its_results_keep_their_attributes(interface, returned):
    for name, attributes in interface["attributes"].items():
        assert set(attributes) <= set(dir(returned[name])), name


@pytest.mark.parametrize(
    ("stored", "line"),
    [
        ("run.json", f"run {SMALL} --policy ers-on --slots 10 --samples 20 --workers 1"),
        ("bound.json", f"bound {SMALL} --slots 10 --samples 20 --workers 1"),
        ("show.json", f"show {SMALL}"),
        ("compare.json", f"compare {SMALL} --policy ers-on,pfn --slots 10 --runs 2 --samples 20 --workers 1"),
        ("sweep.json", f"sweep {SMALL} --over V=100,300 --policy ers-on,pfn --slots 10 --runs 2 --workers 1"),
        ("verify.json", f"verify {shlex.quote(str(SECOND / 'models/plain/water_filling.py'))} --cases 3"),
    ],
)
def test_its_json_keys(stored, line, folder, capsys):
    assert keys_of(json.loads((folder / stored).read_text())) <= keys_of(printed(line, capsys))


@pytest.mark.parametrize("study", ["study", "comparison"])
def test_its_study_opens_whole(study, folder):
    results = cs.load_results(study)
    assert sorted(results.tables) == sorted(path.stem for path in Path(study).glob("*.csv"))
    for name in results.tables:
        assert results.table(name).shape == pd.read_csv(f"{study}/{name}.csv").shape
    assert results.runs["utility"].tolist() == pytest.approx(
        pd.read_csv(f"{study}/runs.csv")["utility"].tolist()
    )
    assert all(path.stat().st_size for path in results.export("paper", ["html", "tex", "mat"]))


def test_its_comparison_is_reported_as_it_was_stored(folder, capsys):
    then, now = json.loads(Path("compare.json").read_text()), printed("report comparison", capsys)
    assert keys_of(then) <= keys_of(now)
    assert now["ceiling"] == pytest.approx(then["ceiling"])
    for old, new in zip(then["ranking"], now["ranking"], strict=True):
        assert new["policy"] == old["policy"] and new["losses"] == pytest.approx(old["losses"])


def test_its_verification_opens(folder):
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
