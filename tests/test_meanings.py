"""More inputs of the kinds in `test_own_systems`: formulas, feasibility and prices."""

import functools
import types

import cvxpy as cp
import numpy as np
import pytest
from scipy.signal import lfilter

import cvxsched as cs
from cvxsched.offline.hindsight.interval import Hindsight
from cvxsched.offline.stationary.error_bar import standard_error
from tests.test_own_systems import toy

THREE = {"x": cs.Decision(3, most=1)}


def first_slot(system, policy="drift-plus-penalty"):
    return cs.simulate(system, policy, system.sample(1)).values["x"][0]


def test_a_formula_keeps_whatever_it_reads():
    array, table, settings = np.array([0.1]), {"cap": 0.2}, types.SimpleNamespace(cap=0.3)

    def below(s, caps):
        return s.x[:, 0] <= caps[0]

    def cap():
        return table["cap"]

    limits = {
        "partial": functools.partial(below, caps=array),
        "helper": lambda s: s.x[:, 1] <= cap(),
        "attribute": lambda s: s.x[:, 2] <= settings.cap,
    }
    system = toy(lambda s: s.x, limits, THREE)
    array[0] = table["cap"] = settings.cap = 0.9
    assert first_slot(system) == pytest.approx([0.1, 0.2, 0.3], rel=1e-5)


def test_a_formula_that_no_copy_can_hold_is_refused(tmp_path):
    (file := tmp_path / "cap.txt").write_text("0.1")
    system = toy(lambda s: s.x, {"cap": lambda s: s.x <= float(file.read_text())})
    file.write_text("0.9")
    with pytest.raises(cs.InputError, match="'cap' no longer gives what it gave"):
        first_slot(system)


@pytest.mark.parametrize(
    "budget",
    [
        lambda s: np.ones(3) @ s.x.T <= 1.5,
        lambda s: cp.sum(s.x.T, axis=0) <= 1.5,
        lambda s: cp.vec(s.x, order="F") <= 0.5,
        lambda s: cp.hstack([s.x[:, k] for k in range(3)]) <= 0.5,
        lambda s: cp.cumsum(s.x, axis=1) <= np.array([0.5, 1, 1.5]),
    ],
)
def test_a_formula_is_lawful_wherever_its_slot_axis_lies(budget):
    system = toy(lambda s: cp.sqrt(s.x), {"budget": budget}, THREE)
    assert first_slot(system) == pytest.approx([0.5] * 3, rel=1e-3)
    assert first_slot(system, lambda slot: {"x": 1.0}).sum() <= 1.5 + 1e-9
    assert cs.hindsight(system, system.sample(3)).upper == pytest.approx(3 * 0.5**0.5, rel=1e-4)


@pytest.mark.parametrize(
    "limit",
    [
        lambda s: cp.cumsum(s.x, axis=0) <= 1,
        lambda s: s.x[::-1] + s.x <= 1,
        lambda s: s.x <= s.supply[0],
        lambda s: s.x - cp.mean(s.x, axis=0, keepdims=True) <= 0.1,
        lambda s: cp.norm(s.x) <= 1,
        lambda s: s.x <= 1 / s.x.shape[0],
        lambda s: s.x[:, 0] <= np.arange(s.x.shape[0]),
    ],
)
def test_a_formula_that_depends_on_other_slots_is_refused(limit):
    with pytest.raises(cs.InputError, match=r"mixes different slots|differ from slot to slot"):
        toy(lambda s: s.x, {"limit": limit}, THREE)


@pytest.mark.parametrize(
    "limit",
    [
        lambda s: (s.x >= 0.2) and (s.x <= 0.3),
        lambda s: 0.2 <= cs.average(s.x) <= 0.3,
        lambda s: (cs.average(s.x) >= 0.2) or (cs.average(s.x) <= 0.3),
    ],
)
def test_a_limit_that_python_would_drop_raises_with_the_right_spelling(limit):
    with pytest.raises(cs.InputError, match=r"\[x >= 0.2, x <= 0.3\]"):
        toy(lambda s: s.x, {"band": limit})


@pytest.mark.parametrize("atom", [cp.sqrt, cp.entr, lambda y: cp.power(y, 0.3), lambda y: -cp.power(y, 1.5)])
def test_a_policy_cannot_profit_from_leaving_a_domain(atom):
    system = toy(lambda s: 10 * s.x + atom(0.5 - s.x))
    greedy = cs.simulate(system, lambda slot: {"x": 1.0}, system.sample(2))
    assert greedy.values["x"] == pytest.approx(0.5)
    assert greedy.summary["utility"] <= cs.hindsight(system, greedy.trace).upper + 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_cut_stays_in_range_and_moves_only_what_a_broken_limit_reads(seed):
    random = np.random.default_rng(seed)
    least, offered, unit = random.uniform(0, 0.2, 3), random.uniform(0.7, 1, 3), 10 ** random.uniform(-12, 12)
    limit = {"pair": lambda s: cp.norm(s.x[:, :2], axis=1) <= 0.6 * unit}
    system = toy(lambda s: s.x, limit, {"x": cs.Decision(3, least=least * unit, most=unit)})
    x = first_slot(system, lambda slot: {"x": offered * unit}) / unit
    assert np.hypot(*x[:2]) == pytest.approx(0.6)
    assert np.all(x >= least) and x[2] == pytest.approx(offered[2], rel=1e-14)


def test_the_table_of_prices_shows_a_kink():
    # The optimum is min(2 x, x + 0.5) at x = cap, so it has the slopes 2 below 0.5, and 1 above.
    def row(cap):
        system = toy(lambda s: cp.minimum(2 * s.x, s.x + 0.5)).with_constraint("cap", lambda s: s.x <= cap)
        return cs.stationary(system, 10).constraints.loc["cap"]

    kinked, smooth = row(0.5), row(0.3)
    assert (kinked["price"], kinked["tighter"], smooth["price"]) == pytest.approx((1, 2, 2), rel=1e-3)
    assert kinked["kink"] and not smooth["kink"]


def test_a_limit_that_repeats_another_gains_nothing_when_loosened():
    system = toy(lambda s: s.x, {"cap": lambda s: s.x <= 0.5}).with_constraint("again", lambda s: s.x <= 0.5)
    row = cs.stationary(system, 10).constraints.loc["again"]
    assert (row["price"], row["tighter"], row["cost"]) == pytest.approx((0, 1, 0), abs=1e-3)


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.95])
def test_the_error_bar_of_an_autoregression(memory):
    # With unit innovations, the mean of n values has the standard error 1 / ((1 - memory) sqrt(n)).
    series = lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(40_000))
    assert standard_error(series) == pytest.approx(1 / (1 - memory) / 200, rel=0.15)


def test_repeating_measured_rows_does_not_shrink_the_error_bar():
    rows = np.repeat(np.random.default_rng(0).uniform(0, 1, 20), 10)  # 20 independent values
    system = toy(lambda s: s.x, {"supply limit": lambda s: s.x <= s.supply}).with_inputs(supply=rows)
    wanted = rows.std() / 20**0.5
    for samples in (200, 800):
        assert 0.6 * wanted < cs.stationary(system, samples).stderr < 2 * wanted


def test_a_result_that_breaks_its_own_promise_raises():
    with pytest.raises(cs.SolveError, match="cannot both be right"):
        Hindsight(2.0, 1.0, None)


def test_a_cut_of_an_allowance_reaches_what_was_allowed_before():
    decisions = {name: cs.Decision(most=1) for name in ("time", "energy", "other")}
    limits = {"power": lambda s: s.energy <= s.time, "budget": lambda s: s.time + s.other <= 1}
    system = toy(lambda s: s.energy, limits, decisions)
    run = cs.simulate(system, lambda slot: dict.fromkeys(decisions, 1.0), system.sample(1))
    assert not run.violations and run.values["energy"] == pytest.approx(0.5)
