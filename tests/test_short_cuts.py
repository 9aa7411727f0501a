"""Each short cut for speed or memory gives the answer of the long way, and each fallback is needed."""

import contextlib
import signal

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import cvxsched as cs
from cvxsched.conic import following
from cvxsched.conic.extraction import Extraction
from cvxsched.conic.solvers import backends
from cvxsched.conic.transforms.presolve import implied_limits
from cvxsched.offline.hindsight import repairs
from cvxsched.offline.hindsight.rounding import rounded
from cvxsched.offline.models import HindsightModel
from cvxsched.online.incumbent import SlotIncumbent
from cvxsched.planning.simulate import simulate_many
from cvxsched.solving import parametric
from cvxsched.solving.feasibility import Feasibility
from tests.test_over_time import transmitter
from tests.test_own_systems import toy


@pytest.mark.parametrize("seed", range(10))
def test_the_limits_that_presolve_drops_follow_from_the_rest(seed):
    random, x = np.random.default_rng(seed), cp.Variable(5)
    limits = [x >= 0, x <= random.uniform(0.5, 2, 5), x[:2] <= 1, cp.sum(x[:4]) <= 1, x[4] == 2 * x[0]]
    conic = Extraction(cp.Problem(cp.Minimize(0), limits)).conic
    matrix, zero = conic.matrix.toarray(), conic.cones.zero
    dropped = implied_limits(conic.rows, conic.cones.layout)
    kept = ~dropped & (np.arange(len(dropped)) >= zero)
    assert dropped.sum() >= 3
    for row in np.flatnonzero(dropped):
        rest = -matrix[kept], conic.shift[kept], -matrix[:zero], conic.shift[:zero]
        assert linprog(matrix[row], *rest, bounds=(None, None)).fun + conic.shift[row] >= -1e-9


def test_under_a_cap_a_run_is_the_same_alone_in_a_batch_and_without_closed_forms(small_ers):
    system = small_ers.with_constraint("cap", lambda s: s.charge_time <= 0.4)
    traces = [system.sample(10, run=run) for run in range(3)]
    together = list(simulate_many(system, "ers-rn", traces, "auto"))
    alone, conic = (cs.simulate(system, "ers-rn", traces[2], method) for method in ("auto", "cvxpy"))
    for trace, run in zip(traces, together, strict=True):
        assert np.array_equal(cs.simulate(system, "ers-rn", trace).values["sent"], run.values["sent"])
    assert alone.summary["utility"] == pytest.approx(conic.summary["utility"], rel=1e-3)
    assert 10 < alone.answers["closed-form"] < 20  # admission in every slot, and the radio in some


@pytest.mark.parametrize("seed", range(5))
def test_a_row_is_cut_the_same_alone_as_beside_rows_that_need_a_second_pass(seed):
    def cut(offered):
        x, y, z = (cp.Variable(offered[name].shape) for name in "xyz")
        limits = {"supply": [cp.sum(y, axis=1) <= 3 * x], "frame": [x + z <= 1]}  # the frame cuts the supply
        feasibility = Feasibility(decisions, limits, {x.id: "x", y.id: "y", z.id: "z"})
        feasibility.cut(values := dict(offered))
        return values

    random = np.random.default_rng(seed)
    decisions = {"x": cs.Decision(most=1), "y": cs.Decision(4, most=1), "z": cs.Decision(most=1)}
    offered = {"x": random.random(40), "y": random.random((40, 4)), "z": random.random(40)}
    together = cut(offered)
    assert (together["y"].sum(axis=1) <= 3 * together["x"] * (1 + 1e-12)).all()
    for row in range(40):
        alone = cut({name: value[row : row + 1] for name, value in offered.items()})
        assert np.array_equal(alone["y"][0], together["y"][row])


def test_an_unproven_slot_counts_against_its_own_run_alone(monkeypatch):
    system = toy(lambda s: cp.log1p(s.x), {"supply": lambda s: s.x <= s.supply}, {"x": cs.Decision(most=9)})
    supplies = np.array([[1.0, 1.0, 1.0], [1.0, 7.0, 7.0], [7.0, 1.0, 1.0]])
    monkeypatch.setattr(SlotIncumbent, "proven", lambda best, _: bool(best.decisions) and best.value < 1)
    runs = simulate_many(system, None, [{"supply": supply} for supply in supplies], "cvxpy")
    assert [run.summary["failed_slots"] for run in runs] == [0, 2, 1]


def test_a_slot_in_which_nothing_is_worth_doing_is_proven():
    decisions = {"x": cs.Decision(2, most=1), "y": cs.Decision(2, most=1)}
    limits = {"rate": lambda s: s.y <= cs.rate(1, s.x, 1, 1, 1)}
    system = toy(lambda s: s.y - cp.multiply(2 * s.supply[:, None], s.x), limits, decisions)
    assert cs.simulate(system, None, system.sample(2)).answers == {"clarabel": 2}


def test_a_window_that_is_compiled_anew_plans_as_one_that_is_compiled_once(monkeypatch, override):
    def energy():
        return cs.simulate(transmitter(), "lookahead:4", transmitter().sample(6)).values["energy"]

    once = energy()
    override(compiled_pairs=0)
    monkeypatch.setattr(parametric, "Parametric", None)
    assert energy() == pytest.approx(once, rel=1e-4)


def test_a_large_window_is_planned_along_the_path_as_a_small_one_is_by_clarabel(override):
    def planned():
        return cs.simulate(transmitter(), "lookahead:4", transmitter().sample(6))

    small = planned()
    override(small_problem=0)
    large = planned()
    assert (set(small.answers), set(large.answers)) == ({"clarabel"}, {"interior"})
    assert large.values["energy"] == pytest.approx(small.values["energy"], rel=1e-2, abs=1e-8)


@pytest.mark.parametrize("error", [5e-7, 5e-6, 3e-5])
def test_a_short_schedule_that_overspends_by_rounding_is_eased(error, monkeypatch):
    system, honest = transmitter(), HindsightModel.decisions
    run = cs.simulate(system, lambda slot: {"energy": 0.1 * slot.battery}, system.sample(6))
    monkeypatch.setattr(
        HindsightModel, "decisions", lambda *a: {"energy": honest(*a)["energy"] * (1 + error)}
    )
    eased = cs.hindsight(system, ends_like=run)
    monkeypatch.setattr(repairs, "_eased", lambda *_: None)
    assert eased.gap <= 1e-4 < cs.hindsight(system, ends_like=run).gap


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_that_misses_its_end_is_mended_in_its_last_slots(seed, monkeypatch):
    def overspending(model, x):
        return {"energy": honest(model, x)["energy"] * (1 + 1e-6 * (model.slots == 80))}

    system, honest = transmitter(), HindsightModel.decisions
    run = cs.simulate(system, lambda slot: {"energy": 0.1 * slot.battery}, system.sample(80, seed))
    monkeypatch.setattr(HindsightModel, "decisions", overspending)
    monkeypatch.setattr(repairs, "_eased", lambda *_: None)
    mended = cs.hindsight(system, ends_like=run)
    assert mended.gap <= 1e-4 and "last slots again" in mended.tried


@pytest.mark.parametrize("seed", range(3))
def test_the_last_slots_get_what_is_left_of_a_long_run_budget(seed, monkeypatch):
    def overspending(model, x):
        return {"energy": honest(model, x)["energy"] * (1 + 1e-6 * (model.slots == 80))}

    system = cs.System(
        "budget",
        inputs={"gain": cs.Input(cs.fading(1))},
        decisions={"energy": cs.Decision(most=10)},
        constraints={"budget": lambda s: cs.average(s.energy) <= 1},
        utility=lambda s: cp.log1p(cp.multiply(s.gain, s.energy)),
    )
    honest = HindsightModel.decisions
    monkeypatch.setattr(HindsightModel, "decisions", overspending)
    monkeypatch.setattr(repairs, "_eased", lambda *_: None)
    mended = cs.hindsight(system, system.sample(80, seed), end="free")
    assert mended.gap <= 1e-4 and "last slots again" in mended.tried


def test_rounding_keeps_each_choices_share_of_time():
    on = cp.Variable((12, 2))
    extraction = Extraction(cp.Problem(cp.Minimize(cp.sum(on)), [on >= 0, cp.sum(on, axis=1) <= 1]))
    columns, x = extraction.columns(on), np.zeros(24)
    x[columns] = [1 / 3, 1 / 4]
    whole = rounded(extraction.conic, x, {"on": columns}, {"on": np.zeros((12, 2))})["on"]
    assert whole.sum(axis=0).tolist() == [4, 3] and whole.sum(axis=1).max() == 1


@pytest.mark.parametrize(
    ("work", "remedy"),
    [
        (lambda s: cs.simulate(s, "lookahead:400", s.sample(2)), r"at most lookahead:\d+, or fewer devices"),
        (lambda s: cs.stationary(s, 100_000, method="cvxpy"), r"at most [\d,]+ samples, or fewer devices"),
    ],
)
def test_a_problem_that_would_not_fit_in_memory_is_refused(work, remedy):
    with pytest.raises(cs.InputError, match=rf"The limit is 1,000,000.*2 GB.*{remedy}"):
        work(cs.load("partial-info"))


@pytest.mark.usefixtures("ctrl_c_interrupts")
def test_ctrl_c_stops_a_solve_between_two_of_its_steps(monkeypatch):
    system, steps = transmitter(), []
    run, honest = cs.simulate(system, lambda slot: {}, system.sample(4000)), backends.interruptible

    @contextlib.contextmanager
    def pressed_in_the_third_step():
        def asked():
            if len(steps) == 2:
                signal.raise_signal(signal.SIGINT)
            steps.append(pressed())
            return steps[-1]

        with honest() as pressed:
            yield asked

    monkeypatch.setattr(backends, "interruptible", pressed_in_the_third_step)
    monkeypatch.setattr(following, "iterates", lambda *_: iter(()))
    with pytest.raises(KeyboardInterrupt):
        cs.hindsight(system, ends_like=run)
    assert steps == [False, False, True]


def test_a_large_system_starts_from_fewer_samples_under_a_time_limit():
    assert cs.stationary(cs.load("partial-info"), time_limit=0).samples == 2
    assert cs.stationary(transmitter(), time_limit=0).samples == 30


def test_a_replay_is_given_up_after_the_time_limit(override):
    system = transmitter()
    run = cs.simulate(system, lambda slot: {"energy": 1e-4}, system.sample(10))
    assert cs.hindsight(system, ends_like=run, time_limit=600).gap <= 1e-4
    override(replay_grace=-1000.0)
    late = cs.hindsight(system, ends_like=run, time_limit=600)
    assert late.lower == pytest.approx(run.summary["utility"]) and late.upper > 2 * late.lower
