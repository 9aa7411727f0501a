"""Monte Carlo of a plain problem: the least power, at most 2, that reaches an SNR on a Rayleigh channel."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import special, stats

import cvxsched as cs
from cvxsched.plain.optimum import Optimum
from tests.test_cli import cli as cli
from tests.test_extending import done as done

SOURCE = '''
import cvxpy as cp

def draw(rng, snr=1.0, mean=1.0):
    return {"gain": rng.exponential(mean), "snr": snr}

def model(gain, snr):
    power, idle = cp.Variable(nonneg=True, name="power"), cp.Variable(nonneg=True, name="idle")
    return cp.Problem(cp.Minimize(power + idle), [gain * power >= snr, power <= 2])

def timid(gain, snr):
    """Gives up on weak channels."""
    return {"power": snr / gain, "idle": 0} if gain > snr else None

baselines = {"full": lambda gain, snr: {"power": 2, "idle": 0}, "timid": timid}
'''
NAMES = {"__name__": "users_problem"}
exec(SOURCE, NAMES)
model, draw, BASELINES = NAMES["model"], NAMES["draw"], NAMES["baselines"]


def gains(count):
    return np.array([np.random.default_rng([0, k]).exponential() for k in range(count)])


def test_each_mean_is_over_the_draws_that_it_names():
    results = cs.sweep_problem(model, draw, {"snr": [1]}, BASELINES, cases=400, workers=1)
    gain, rows = gains(400), results.summary.set_index(["policy", "metric"])
    expected = {
        ("optimum", "objective"): 1 / gain[gain >= 0.5],
        ("optimum", "common_objective"): 1 / gain[gain > 1],
        ("timid", "objective"): 1 / gain[gain > 1],
        ("full", "objective"): 2 + 0 * gain[gain >= 0.5],
        ("full", "outage"): gain < 0.5,
        ("timid", "outage"): gain <= 1,
        ("optimum", "unproven"): 0 * gain,
    }
    for key, values in expected.items():
        assert tuple(rows.loc[key, ["mean", "runs"]]) == pytest.approx((values.mean(), len(values)), rel=2e-6)
    exact = stats.binomtest(int((gain < 0.5).sum()), 400).proportion_ci()
    assert tuple(rows.loc[("optimum", "outage"), ["low", "high"]]) == pytest.approx(tuple(exact))
    assert exact.low < 1 - np.exp(-0.5) < exact.high
    low, high = rows.loc[("optimum", "objective"), ["low", "high"]]
    assert low < special.exp1(0.5) / np.exp(-0.5) < high
    pair = results.table("pairs").set_index(["policy", "other_policy"]).loc["optimum", "full"]
    assert pair["mean"] == pytest.approx(np.mean(1 / gain[gain >= 0.5] - 2), rel=1e-5)
    assert "common objective" in repr(results) and "full breaks 'constraints[0]'" in results.notes[0]


def test_a_baseline_may_fix_some_variables_or_state_its_own_problem():
    def wasteful(gain, snr):
        problem = model(gain, snr)
        return cp.Problem(problem.objective, [*problem.constraints, problem.var_dict["idle"] >= 3])

    baselines = {"fixed": lambda gain, snr: {"idle": 3}, "own": wasteful}
    results = cs.sweep_problem(model, draw, baselines=baselines, cases=12, workers=1)
    objectives, gain = results.runs.pivot(index="run", columns="policy", values="objective"), gains(12)
    for name in baselines:
        np.testing.assert_allclose(objectives[name], np.where(gain >= 0.5, 3 + 1 / gain, np.nan), rtol=2e-6)
    assert results.notes[0].startswith("fixed leaves out power")


def test_an_optimum_of_zero_counts_and_an_unbounded_draw_is_counted_apart():
    def problem(slope):
        x = cp.Variable(nonneg=True, name="x")
        return cp.Problem(cp.Minimize(slope * x))

    results = cs.sweep_problem(problem, lambda rng: {"slope": rng.choice([-1.0, 1.0])}, cases=6, workers=1)
    unbounded = np.array([np.random.default_rng([0, k]).choice([-1.0, 1.0]) < 0 for k in range(6)])
    assert 0 < unbounded.sum() < 6 and results.runs["unproven"].tolist() == unbounded.tolist()
    np.testing.assert_allclose(results.runs["objective"], np.where(unbounded, np.nan, 0), atol=1e-9)
    assert not (results.runs["outage"] == 1).any() and "unproven draws" in repr(results)


def test_a_draw_of_which_nothing_is_known_is_no_outage(monkeypatch):
    monkeypatch.setattr(Optimum, "solve", lambda *arguments, **options: None)
    rows = cs.sweep_problem(model, draw, {"snr": [1e-3]}, cases=3, workers=1).summary.set_index("metric")
    assert rows["runs"].to_dict() == {"objective": 0, "common_objective": 0, "outage": 0, "unproven": 3}


def test_workers_and_extending_change_nothing(tmp_path, done, monkeypatch):
    monkeypatch.setattr("cvxsched.report.results.Results.export", lambda *arguments: [])
    cs.sweep_problem(model, draw, {"snr": [1]}, {"full": BASELINES["full"]}, 13, workers=1, out=tmp_path)
    done.clear()
    larger = (model, draw, {"snr": [0.5, 1]}, BASELINES, 25)
    extended = cs.sweep_problem(*larger, workers=1, out=tmp_path, extend=True)
    assert sum(task.count * len(task.together) for task in done) == 2 * 3 * 25 - 2 * 13
    monkeypatch.undo()
    assert extended.manifest == cs.sweep_problem(*larger, workers=2).manifest


def test_a_baseline_with_its_own_generator_is_pointed_out():
    rng = np.random.default_rng(1)
    baselines = {"random": lambda gain, snr: {"power": rng.uniform(1, 2), "idle": 0}}
    assert "random keeps state" in " ".join(
        cs.sweep_problem(model, draw, None, baselines, 3, workers=1).notes
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": {"sner": [1]}}, "Did you mean 'snr'"),
        ({"draw": lambda rng, snr: draw(rng, snr)}, "needs a value of snr"),
        ({"draw": lambda rng: draw(np.random.default_rng())}, "every random number from rng"),
        ({"baselines": [print]}, "maps each name"),
        ({"baselines": {"optimum": print}}, "another name"),
        ({"baselines": {"b": lambda gain, snr: 1 / 0}}, "baseline 'b', at draw 0: ZeroDivisionError"),
        ({"baselines": {"b": lambda gain, snr: {"powr": 1}}}, "baseline 'b'.*idle is missing"),
        ({"baselines": {"b": lambda gain, snr: {"power": [1, 2], "idle": 0}}}, "with shape"),
        ({"baselines": {"b": lambda gain, snr: cp.Problem(cp.Maximize(0))}}, "both minimise"),
        ({"cases": 0}, "cases is"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.sweep_problem(**{"model": model, "draw": draw, "cases": 2, "workers": 1} | options)


def test_the_shell_takes_the_file_of_a_problem(cli):
    Path("link.py").write_text(SOURCE)
    line = "sweep link.py --over snr=0.5,1 --set mean=2 --policy timid --cases 10 --workers 1 --out link"
    printed, document = cli(line), json.loads(cli("report link --export pdf,tex,mat --json"))
    assert max(map(len, printed.splitlines())) <= 80 and "over the draws in which" in " ".join(
        printed.split()
    )
    outages = [row["mean"] for row in document["summary"] if row["metric"] == "outage"]
    assert outages == [np.mean(2 * gains(10) < least) for least in (0.25, 0.5, 0.5, 1)]
    assert "Gives up on weak channels" in Path("link/report.html").read_text(encoding="utf-8")
    assert Path("link/sweep.pdf").is_file() and "mean" in cli("show link.py")
    assert "--slots is for systems" in cli("sweep link.py --slots 5", 2)
    assert "--cases is for plain problems" in cli("sweep ers --cases 5", 2)
    assert "Unknown baseline" in cli("sweep link.py --policy ful", 2)


def test_the_shell_takes_a_problem_that_is_not_convex(cli):
    """The best of (x - a)^2 on [0, 1] is at the far end."""
    Path("far.py").write_text(
        "import cvxpy as cp\n"
        "def draw(rng): return {'a': rng.exponential()}\n"
        "def model(a): return cp.Problem(cp.Maximize(cp.square(cp.Variable(name='x', bounds=[0, 1]) - a)))\n"
    )
    line = "sweep far.py --cases 3 --workers 1 --json"
    assert "DCP" in cli(line, 2)
    found = json.loads(cli(f"{line} --nonconvex"))["summary"][0]
    assert found["mean"] == pytest.approx(np.mean(np.maximum(gains(3), 1 - gains(3)) ** 2), rel=1e-4)
