import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cvxsched as cs
from cvxsched.cli.main import main
from cvxsched.offline.settlement import settled_utility

SMALL = "ers --set type1_devices=1 --set type2_devices=1"
BOUNDED = f"{SMALL} --policy ers-rn --slots 20 --samples 100 --workers 1"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        out, err = capsys.readouterr()
        assert end.value.code == status, err
        assert "" in (out, err) and (status or not err)
        return out or err

    return call


def test_help_imports_no_numerical_library():
    script = """
import sys
from cvxsched.cli.main import main
for command in ("", "compare", "run", "verify", "bound", "sweep", "report", "init", "show"):
    try:
        main([*command.split(), "--help"])
    except SystemExit as end:
        assert not end.code
print(sorted({"numpy", "pandas", "cvxpy", "scipy", "numba", "matplotlib", "pint"} & set(sys.modules)))
"""
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert shown.count("Usage:") == 9 and shown.endswith("[]\n")


@pytest.mark.parametrize(
    "line",
    [
        f"compare {BOUNDED} --runs 2",
        f"run {BOUNDED}",
        f"run {BOUNDED} --runs 2",
        f"bound {BOUNDED} --over V=10,20",
        f"sweep {BOUNDED} --over V=10,20 --runs 2 --stationary",
        f"verify {SMALL} --cases 4 --problem P1",
        "show ers",
    ],
)
def test_json_is_one_deterministic_document(cli, line, tmp_path):
    first = cli(f"{line} --json")
    assert json.loads(first, parse_constant=pytest.fail) and first == cli(f"{line} --json")
    assert "seconds" not in first and str(tmp_path) not in first


def test_run_gives_the_numbers_of_the_library(cli):
    document = json.loads(cli(f"run {BOUNDED} --seed 4 --json --out study"))
    assert json.loads(cli(f"run {BOUNDED} --seed 4 --json --out study")) == document
    system = cs.load("ers", type1_devices=1, type2_devices=1)
    run, found = cs.simulate(system, "ers-rn", system.sample(20, 4)), document["policies"]["ers-rn"]
    assert list(document) == ["system", "slots", "seed", "policies", "stationary"]
    assert list(found) == ["summary", "method", "cuts", "violations", "hindsight", "guarantees", "notes"]
    prices = cs.stationary(system, 100, seed=4).prices
    assert found["summary"].pop("settled_utility") == pytest.approx(settled_utility(run, prices))
    assert found["summary"] == run.figures and run.figures["utility"] <= found["hindsight"]["upper"]
    printed = cli(f"run {BOUNDED} --seed 4 --out study")
    assert f"{run.figures['utility']:.5g}" in printed and "hindsight upper" in printed and "U* =" in printed
    assert "different study; it differs in: seed" in cli(f"run {BOUNDED} --out study", 2)


def test_several_runs_say_which_one_is_bounded(cli):
    printed = cli(f"run {BOUNDED} --runs 3")
    assert "run 0: utility" in printed and "run 0: hindsight upper" in printed and "±" in printed
    gaps = json.loads(cli(f"bound {BOUNDED} --runs 2 --json"))["gap"]
    assert [row["run"] for row in gaps] == [0, 1] and gaps[0]["utility"] != gaps[1]["utility"]
    assert all(row["utility"] <= row["hindsight_upper"] for row in gaps)
    assert {"hindsight", "lower"} <= set(cli(f"bound {BOUNDED}").split())


def test_init_sweep_and_trace(cli):
    Path("net.toml").write_text(cli("init ers"))
    Path("gains.csv").write_text("a;b\n" + "-40,5;-45,5\n" * 6)
    line = f"sweep net.toml {SMALL[4:]} --trace gain=gains.csv,unit=dB --policy gan --workers 1 --runs 2"
    document = json.loads(cli(f"{line} --over bandwidth=1kHz,2MHz --over efficiency=[0.5,1],0.7 --json"))
    assert document["slots"] == 6 and "same measured rows" in document["notes"][0]["note"]
    assert [tuple(point.values()) for point in document["points"]] == [
        (bandwidth, efficiency) for bandwidth in (1e3, 2e6) for efficiency in ("[0.5, 1.0]", 0.7)
    ]


def test_report_reads_a_folder_back(cli):
    shutil.copytree(Path(__file__).parent / "fixtures" / "results-v1", "old")
    assert "run 0: hindsight" in cli("report old --export tex,mat")
    assert {"report.html", "table.tex", "results.mat"} <= {path.name for path in Path("old").iterdir()}


def test_verify_fails_a_wrong_solver_and_stores_why(cli):
    Path("mine.py").write_text("def greedy(case):\n    return {'admitted': case.arrivals}\n")
    assert cli(f"verify {SMALL} --cases 4 --problem P1").endswith("Passed.\n")
    line = f"verify {SMALL} --cases 10 --problem P1 --solver mine.py:greedy"
    assert cli(f"{line} --out checked", 1).endswith("Not passed.\n")
    page = Path("checked/report.html").read_text(encoding="utf-8")
    assert "not passed" in page and '<figure id="verification">' in page
    assert "Not passed." in cli(f"{line} --replay checked/counterexample-1.json", 1)
    assert len(cs.load_results("checked").table("verdicts")) == 10
    assert "different study" in cli(f"run {BOUNDED} --out checked", 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare ers --policy best", "Unknown policy"),
        ("compare ers --runs 0", "runs is"),
        ("compare ers --tolerance 2", "tolerance"),
        ("run erz", "Did you mean 'ers'"),
        ("run missing.toml", "no file missing.toml"),
        ("run ers --set V", "KEY=VALUE"),
        ("run ers --set bandwidth=1W", "expected Hz"),
        ("run ers --policy best", "Unknown policy"),
        ("run ers --trace gain=none.csv", "no such file"),
        ("run ers --runs 1000000000000", "runs is"),
        ("bound ers --tolerance 2", "tolerance"),
        ("verify ers --cases 0", "cases is"),
        ("sweep ers --over V=1,000", "commas separate"),
        ("sweep ers --over V=1 --over V=2", "given twice"),
        ("sweep ers --over V=1,2 --set V=2", "given twice"),
        ("sweep ers --over bandwidth=1,2,4MHz", "every value its unit"),
        ("sweep ers --over V=1,,2", "V is ''"),
        ("report .", "no manifest.json"),
        ("init plise", "Did you mean 'plyse'"),
        ("show nothing", "Unknown system"),
    ],
)
def test_bad_input_gets_one_message(cli, line, message):
    shown = cli(line, 2)
    assert shown.startswith("Error: ") and shown.count("\n") == 1 and message in shown


def test_progress_is_drawn_on_a_terminal_only(cli, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    line = f"sweep {SMALL} --policy gan --slots 10 --workers 1"
    printed = cli(line)  # which asserts that standard error stays empty
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert cli(line) == printed and "study" in sys.stderr.getvalue()


def test_verify_holds_a_solver_against_a_problem_that_is_not_convex(cli):
    Path("square.py").write_text(
        "import cvxpy as cp\n"
        "def model(top):\n"
        "    x = cp.Variable(name='x', bounds=[-1, top])\n"
        "    return cp.Problem(cp.Maximize(x**2))\n"
        "def solver(top): return {'x': top if top > 1 else -1}\n"
        "def draw(rng): return {'top': rng.uniform(0, 2)}\n"
    )
    assert "Passed." in cli("verify square.py --cases 4 --nonconvex")
    assert "plain problems" in cli("verify ers --nonconvex", 2)
