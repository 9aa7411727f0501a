"""Verification of users' own solvers: true answers pass, and planted mistakes never do."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import cvxsched as cs
from cvxsched.conic.solvers import backends
from cvxsched.conic.solvers.backends import BACKENDS
from cvxsched.io.exchange import export_cases, verify_answers
from cvxsched.verification.cases import CaseMaker


def admit(case, offset=1.0, clip=True, factor=1.0):
    with np.errstate(divide="ignore"):
        wanted = (case.V * case.data_unit / case.backlog - offset) * case.data_unit
    return {"admitted": factor * np.minimum(np.maximum(wanted, 0) if clip else wanted, case.arrivals)}


def built_in(case, problem, **changes):
    names = ("type1_devices", "type2_devices", "feedback_slack", "max_sent", "max_power")
    parameters = {name: getattr(case, name) for name in names} | {
        "battery_capacity": np.maximum(case.battery_capacity, 1e-9)
    }
    values = {name: np.array([value]) for name, value in vars(case).items() if isinstance(value, np.ndarray)}
    key = repr((parameters, changes.get("parameters")))
    if key not in SYSTEMS:
        SYSTEMS[key] = cs.load("ers", **parameters | changes.get("parameters", {}))
    values |= changes.get("edit", lambda _: {})(values)
    return {name: value[0] for name, value in SYSTEMS[key].problems[problem].closed_form(values).items()}


SYSTEMS = {}
MISTAKES = {
    "a missing clip": ("P1", lambda c: admit(c, clip=False), "infeasible"),
    "a lost -1": ("P1", lambda c: admit(c, offset=0), "suboptimal"),
    "0.1% too little": ("P1", lambda c: admit(c, factor=0.999), "suboptimal"),
    "a division by zero": (
        "P1",
        lambda c: {"admitted": [1 / float(q) for q in c.backlog]},
        "raised an error",
    ),
    "ignored slack": ("P4", lambda c: built_in(c, "P4", parameters={"feedback_slack": 0}), "infeasible"),
    "a lost ln 2": (
        "P3",
        lambda c: built_in(c, "P3", parameters={"bandwidth": 2e5 * np.log(2)}),
        "suboptimal",
    ),
    "no peak power": ("P3", lambda c: built_in(c, "P3", parameters={"max_power": 1e6}), "infeasible"),
    "a flipped sign": (
        "P3",
        lambda c: built_in(c, "P3", edit=lambda v: {"server_backlog_price": -v["server_backlog_price"]}),
        "suboptimal",
    ),
}


def test_right_solvers_pass(ers):
    assert cs.verify(ers, 60, problem="P1", solver=admit).passed
    assert cs.verify(ers, 30, problem="P4", solver=lambda case: built_in(case, "P4")).passed


def test_decisions_that_fill_themselves_may_be_left_out(ers):
    def times_and_energy(case):
        return {name: built_in(case, "P3")[name] for name in ("charge_time", "offload_time", "energy")}

    assert cs.verify(ers, 20, problem="P3", solver=times_and_energy, vary=False).passed


@pytest.mark.parametrize("mistake", MISTAKES)
def test_planted_mistakes_are_caught(ers, mistake):
    problem, solver, verdict = MISTAKES[mistake]
    report = cs.verify(ers, 48, problem=problem, solver=solver)
    assert not report.passed
    assert verdict in set(report.verdicts["verdict"])


def test_a_counterexample_is_small_round_and_can_be_run_again(ers, tmp_path):
    wrong = MISTAKES["a lost -1"][1]
    (example,) = cs.verify(ers, 20, problem="P1", solver=wrong).counterexamples
    (backlog,) = example.case["backlog"]
    assert backlog == float(f"{backlog:.1g}")
    assert example.better["admitted"] == pytest.approx([max(300e6 / backlog - 1e3, 0)], rel=1e-2, abs=1)
    example.save(tmp_path / "case.json")
    assert not cs.verify(ers, solver=wrong, replay=tmp_path / "case.json").passed
    assert cs.verify(ers, solver=admit, replay=tmp_path / "case.json").passed


def test_inconclusive_is_no_pass(monkeypatch):
    system = cs.load("ers")
    for name in backends.BACKENDS:
        monkeypatch.setitem(backends.BACKENDS, name, lambda *_: None)
    report = cs.verify(system, 10, problem="P1", vary=False)
    assert not report.passed
    assert report.table["inconclusive"].sum() > 5


def test_all_conic_solvers_take_part(ers):
    assert set(BACKENDS) - {"highs"} <= set(cs.verify(ers, 30, problem="P1").table["solver"])


def test_cases_come_from_all_sources(ers):
    sets = CaseMaker(ers, 0, 1000).cases("P4", 1000, vary=True)
    sources = " ".join(source for cases in sets for source in cases.sources)
    assert sum(map(len, sets)) == 1000
    for wanted in (
        "closed loop",
        "wide",
        "all queues empty",
        "gain zero",
        "ties",
        "battery full",
        "battery zero",
    ):
        assert wanted in sources
    assert {1, 10, 1000} == {cases.system.devices for cases in sets}
    assert max(np.sum(cases.system.parameters.each("feedback_slack")) for cases in sets) > 0.99


def test_an_amended_problem_is_checked_with_its_constraint(ers):
    capped = ers.with_constraint("cap", lambda slot: slot.admitted <= 500)
    assert set(cs.verify(capped, 5, problem="P1", vary=False).table["candidate"]) == {"cvxpy"}
    (example,) = cs.verify(capped, 5, problem="P1", solver=admit, vary=False).counterexamples
    assert "'cap'" in example.detail


def test_the_csv_round_trip(ers, tmp_path):
    arguments = (ers, "P1", 25, 0, True)
    export_cases(*arguments, tmp_path / "cases.csv")
    cases = pd.read_csv(tmp_path / "cases.csv")
    answers = cases[["checksum"]].copy()
    for i in range(1, 11):
        answers[f"admitted_{i}"] = (300e6 / cases[f"backlog_{i}"] - 1e3).clip(0, cases[f"arrivals_{i}"])
    answers.to_csv(tmp_path / "answers.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    assert verify_answers(*arguments, tmp_path / "answers.csv").passed
    with pytest.raises(cs.InputError, match="checksum"):
        verify_answers(ers, "P1", 25, 1, True, tmp_path / "answers.csv")
    answers.assign(admitted_3=0).to_csv(tmp_path / "answers.csv", index=False)
    assert not verify_answers(*arguments, tmp_path / "answers.csv").passed


@pytest.mark.parametrize("suffix", ["csv", "mat"])
def test_answers_are_judged_on_the_exported_cases_where_the_loop_runs_otherwise(ers, tmp_path, suffix):
    export_cases(ers, "P1", 8, 0, False, exported := tmp_path / f"cases.{suffix}")
    if suffix == "csv":
        cases = pd.read_csv(exported)
        wanted = {
            i: (1 / cases[f"backlog_price_{i}"] - 1e3).clip(0, cases[f"arrivals_{i}"]) for i in range(1, 11)
        }
        cases[["checksum"]].join(pd.DataFrame(wanted).add_prefix("admitted_")).to_csv(
            tmp_path / "answers.csv"
        )
    else:
        cases = loadmat(exported, simplify_cells=True)["cases"]
        wanted = [np.clip(1 / (c["backlog_price"] + 1e-99) - 1e3, 0, c["arrivals"]) for c in cases]
        answers = [{"checksum": c["checksum"], "admitted": a} for c, a in zip(cases, wanted, strict=True)]
        savemat(tmp_path / "answers.mat", {"answers": np.array(answers, dtype=object)})
    elsewhere = ers._changed(
        lambda new: new.rules.pop("ers-rn"), formulas=False
    )  # its loop meets other states
    elsewhere.rules |= {"ers-rn": ers.rules["ers-rn"]}
    arguments = ("P1", 8, 0, False, tmp_path / f"answers.{suffix}")
    assert verify_answers(elsewhere, *arguments).passed
    with pytest.raises(cs.InputError, match="checksum"):
        verify_answers(ers.with_parameters(V=301), *arguments)
    exported.unlink()
    with pytest.raises(cs.InputError, match="Keep the exported file"):
        verify_answers(elsewhere, *arguments)


def test_the_mat_round_trip(ers, tmp_path):
    arguments = (ers, "P1", 30, 0, True)
    export_cases(*arguments, tmp_path / "cases.mat")
    cases = loadmat(tmp_path / "cases.mat", simplify_cells=True)["cases"]
    answers = [
        {
            "checksum": c["checksum"],
            "admitted": np.clip(300e6 / (c["backlog"] + 1e-99) - 1e3, 0, c["arrivals"]),
        }
        for c in cases
    ]
    savemat(tmp_path / "answers.mat", {"answers": np.array(answers, dtype=object)})
    assert verify_answers(*arguments, tmp_path / "answers.mat").passed
    savemat(tmp_path / "answers.mat", {"answers": np.array(answers[:-1], dtype=object)})
    with pytest.raises(cs.InputError, match="29 answers for 30 cases"):
        verify_answers(*arguments, tmp_path / "answers.mat")


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_the_template_runs_in_octave(ers, tmp_path):
    arguments, script = (ers, "P1", 30, 0, True), tmp_path / "answer_cases.m"
    export_cases(*arguments, tmp_path / "cases.mat")
    rule = "min(max(c.V * c.data_unit^2 ./ c.backlog - c.data_unit, 0), c.arrivals)"
    for text, right in (
        (script.read_text(), False),
        (script.read_text().replace("zeros(size(c.gain))", rule), True),
    ):
        script.write_text(text)
        subprocess.run(
            ["octave", "--no-gui", "--quiet", script.name], cwd=tmp_path, check=True, capture_output=True
        )
        assert verify_answers(*arguments, tmp_path / "answers.mat").passed == right
