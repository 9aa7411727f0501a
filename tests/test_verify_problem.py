"""Verification against plain problems: right solvers pass, and planted mistakes never do."""

import json
import shutil
import subprocess
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxsched as cs
from cvxsched.cli.main import main
from cvxsched.plain.templates import Templates
from models.plain import partial_offloading, wireless_powered_offloading
from models.plain.water_filling import draw, model, solver

PLAIN = Path(__file__).parent.parent / "models" / "plain"


def filled(floor, budget, highest=np.inf, extra=0):
    level = np.min((budget + np.cumsum(np.sort(floor))) / (extra + np.arange(1, len(floor) + 1)))
    return np.maximum(min(level, highest) - floor, 0)


def unclipped(gain, budget):
    return (budget + np.sum(1 / gain)) / len(gain) - 1 / gain


MISTAKES = {
    "equal shares": (lambda g, b: np.full(len(g), b / len(g)), "suboptimal"),
    "all to the best channel": (lambda g, b: b * (g == g.max()), "suboptimal"),
    "no clip at zero": (unclipped, "infeasible"),
    "a clip without a new level": (lambda g, b: np.maximum(unclipped(g, b), 0), "infeasible"),
    "the gain for its inverse": (lambda g, b: filled(g, b), "suboptimal"),
    "amplitude for power": (lambda g, b: filled(g**-0.5, b), "suboptimal"),
    "sorted and not put back": (lambda g, b: np.sort(filled(1 / g, b)), "suboptimal"),
    "a count off by one": (lambda g, b: filled(1 / g, b, extra=1), "suboptimal"),
    "0.01% of the budget unused": (lambda g, b: filled(1 / g, 0.9999 * b), "suboptimal"),
}


def mistaken(power):
    return lambda gain, budget: {"power": power(gain, budget)}


def test_water_filling_passes():
    report = cs.verify_problem(model, solver, draw, 300)
    assert report and report.passed and set(report.verdicts["verdict"]) == {"agrees"}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_planted_mistakes_are_caught(mistake):
    power, verdict = MISTAKES[mistake]
    report = cs.verify_problem(model, mistaken(power), draw, 6)
    assert not report and report.counterexamples[0].verdict == verdict


def test_a_mistake_in_a_corner_of_the_draws():
    # As from a bisection whose bracket ends at 8: only weak channels under a large budget need more.
    report = cs.verify_problem(model, mistaken(lambda g, b: filled(1 / g, b, highest=8)), draw, 300)
    assert 0 < report.table["failed"].sum() <= 6 and not report.table["inconclusive"].sum()


def test_a_counterexample_is_small_round_and_can_be_run_again(tmp_path):
    def eight(rng):
        return {"gain": rng.uniform(1, 100, 8), "budget": rng.uniform(0.01, 1)}

    wrong = mistaken(MISTAKES["equal shares"][0])
    report = cs.verify_problem(model, wrong, eight, 5)
    (example,) = report.counterexamples
    assert len(example.case["gain"]) == 2
    assert any(gain == round(gain) for gain in example.case["gain"])
    assert example.better["power"] == pytest.approx(
        solver(np.array(example.case["gain"]), example.case["budget"])["power"], abs=1e-3
    )
    assert repr(report).startswith("<lambda> fails 5 of 5 cases (suboptimal: its objective is")
    example.save(tmp_path / "case.json")
    assert not cs.verify_problem(model, wrong, eight, replay=tmp_path / "case.json")
    assert cs.verify_problem(model, solver, eight, replay=tmp_path / "case.json")


def test_partial_offloading_and_its_impossible_tasks():
    example = partial_offloading
    report = cs.verify_problem(example.model, example.solver, example.draw, 30)
    assert report and "certificate" in set(report.verdicts["solver"])
    (gave_up,) = cs.verify_problem(example.model, lambda **_: None, example.draw, 3).counterexamples
    assert gave_up.verdict == "suboptimal" and gave_up.detail.startswith("it gives no decision")


def test_one_user_of_the_energy_beam():
    # The beam goes along the channel. At 1e-4 J a bit, a small task is cheapest to compute locally.
    example = wireless_powered_offloading

    def small(rng):
        return example.draw(rng, users=1, antennas=3) | {"bits": rng.uniform(1e3, 3e3, 1)}

    def local(downlink, uplink_gain, bits, turn=lambda h: h):
        energy = example.KAPPA * (example.CYCLES_PER_BIT * bits[0]) ** 3 / example.BLOCK**2
        h = turn(downlink[0])
        power = energy / (example.EFFICIENCY * example.BLOCK * abs(np.vdot(downlink[0], h)) ** 2)
        return {"covariance": power * np.outer(h, h.conj()), "time": 0, "offloaded": 0}

    assert cs.verify_problem(example.model, local, small, 2)
    report = cs.verify_problem(example.model, lambda **case: local(**case, turn=np.conj), small, 1)
    assert report.counterexamples[0].verdict == "suboptimal"


def test_matrices_whole_numbers_and_ratios_are_judged():
    def outcome(variable, objective, constraints, value):
        problem = cp.Problem(cp.Maximize(objective), constraints)
        report = cs.verify_problem(lambda: problem, lambda: {"v": value}, lambda rng: {}, 1)
        return report.verdicts["verdict"][0], "".join(example.detail for example in report.counterexamples)

    v = cp.Variable((2, 2), PSD=True, name="v")
    matrix = (v, v[0, 1], [v[0, 0] <= 1e12, v[1, 1] <= 1e-12])
    assert outcome(*matrix, [[1e12, 1], [1, 1e-12]])[0] == "agrees"
    assert "'v kind'" in outcome(*matrix, [[1e12, 1], [1, 0.5e-12]])[1]
    v = cp.Variable(integer=True, name="v")
    assert [outcome(v, v, [v <= 2.5], value)[0] for value in (2, 1)] == ["agrees", "suboptimal"]
    assert "2.5 is not a whole number" in outcome(v, v, [v <= 2.5], 2.5)[1]
    v = cp.Variable(nonneg=True, name="v")
    assert [outcome(v, cp.log1p(v) / (v + 1), [], z)[0] for z in (np.e - 1, 1.7)] == ["agrees", "suboptimal"]
    v = cp.Variable(name="v")
    assert "domain" in outcome(v, -v, [cp.power(v, 3) <= 5], -2)[1]
    # A wrong answer does not hide behind a constant, nor behind terms that cancel.
    assert outcome(v, 1e12 + v, [v <= 1, v >= 0], 0.99)[0] == "suboptimal"
    assert outcome(v, 1 - cp.exp(v), [v >= 1e-8, v <= 1], 2e-8)[0] != "agrees"


def test_only_problems_of_one_form_share_a_model():
    def problem(weight=1.0, exponent=0.5, entry=0):
        x = cp.Variable(2, name="x")
        return cp.Problem(cp.Maximize(cp.power(x[entry], exponent) + weight * x[1]), [cp.abs(x) <= 4])

    templates = Templates()
    shared = [templates.model_of(problem(1.0 + k))[0] for k in range(5)][-1]
    assert templates.model_of(problem(9.0))[0] is shared
    for change in ({"weight": -1.0}, {"weight": 0.0}, {"exponent": 0.5 + 1e-12}, {"entry": 1}):
        assert templates.model_of(problem(**change))[0] is not shared


def test_a_case_whose_every_decision_is_worth_minus_infinity():
    system = cs.System(
        "starved",
        V=1,
        inputs={"supply": cs.Input(cs.uniform(1, 2))},
        decisions={"x": cs.Decision()},
        constraints={"supply": lambda s: s.x <= s.supply},
        utility=lambda s: cp.log(s.x),
    )
    verdicts = cs.verify(system, 20, solver=lambda case: {"x": 0.0}).verdicts
    starved = verdicts["source"].str.contains("supply zero")
    assert starved.any() and (verdicts["verdict"] == np.where(starved, "agrees", "suboptimal")).all()
    assert cs.verify(system, 20).passed
    with np.errstate(divide="ignore", invalid="ignore"):
        assert cs.simulate(system, None, {"supply": np.zeros(1)}).summary["failed_slots"] == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": lambda gain, budget: cp.Problem(cp.Minimize(cp.Variable()))}, "a name of its own"),
        ({"model": lambda gain: None}, "unexpected keyword argument 'budget'"),
        ({"draw": lambda rng: [1]}, "must give a dictionary"),
        ({"draw": lambda rng: {"gain": "high"}}, "numbers and arrays"),
        ({"cases": 0}, "cases"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(cs.InputError, match=words):
        cs.verify_problem(**{"model": model, "solver": solver, "draw": draw, "cases": 2} | changes)


def command(line, capsys):
    with pytest.raises(SystemExit) as end:
        main(["verify", *line.split(), "--json"])
    out, err = capsys.readouterr()
    return end.value.code, json.loads(out) if out else err


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copy(PLAIN / "water_filling.py", tmp_path / "mine.py")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_from_the_shell(folder, capsys):
    assert command("mine.py --cases 5", capsys)[1]["passed"]
    Path("wrong.py").write_text(
        "def equal(gain, budget):\n    return {'power': 0 * gain + budget / len(gain)}\n"
    )
    assert command("mine.py --cases 5 --solver wrong.py:equal --out found", capsys)[0] == 1
    assert len(cs.load_results("found").table("verdicts")) == 5
    assert command("mine.py --replay found/counterexample-1.json --solver wrong.py:equal", capsys)[0] == 1
    assert command("mine.py --replay found/counterexample-1.json", capsys)[0] == 0
    assert command("mine.py --set V=1", capsys)[0] == 2
    assert "one size" in command("mine.py --export cases.csv", capsys)[1]


def test_the_csv_round_trip(folder, capsys):
    Path("mine.py").write_text(Path("mine.py").read_text().replace("rng.integers(1, 9)", "2"))
    command("mine.py --cases 5 --export cases.csv", capsys)
    cases = pd.read_csv("cases.csv")
    power = [filled(1 / row[["gain_1", "gain_2"]].to_numpy(), row["budget"]) for _, row in cases.iterrows()]
    cases[["checksum"]].join(pd.DataFrame(power, columns=["power_1", "power_2"])).to_csv(
        "answers.csv", index=False
    )
    assert command("mine.py --cases 5 --answers answers.csv", capsys)[0] == 0
    assert "checksum" in command("mine.py --cases 5 --seed 1 --answers answers.csv", capsys)[1]


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_the_template_runs_in_octave(folder, capsys):
    command("mine.py --cases 12 --export cases.mat", capsys)
    script, level = Path("answer_cases.m"), "min((c.budget + cumsum(sort(1 ./ c.gain))) ./ (1:numel(c.gain)))"
    template = script.read_text()
    for rule, status in ((f"max({level} - 1 ./ c.gain, 0)", 0), ("0; a.infeasible = true", 1)):
        script.write_text(template.replace("zeros(size(c.gain))", rule))
        subprocess.run(["octave", "--no-gui", "--quiet", script.name], check=True, capture_output=True)
        assert command("mine.py --cases 12 --answers answers.mat", capsys)[0] == status
