"""The interior-point method for large problems, and the schedules that are made from its answers."""

import signal
import weakref

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxsched as cs
from cvxsched.conic import following
from cvxsched.conic.attempts import at_start
from cvxsched.conic.search import Search
from cvxsched.conic.solvers.backends import BACKENDS
from cvxsched.conic.solvers.interior.newton import Newton
from cvxsched.conic.solvers.ordering import with_least_fill
from cvxsched.offline import models
from cvxsched.offline.hindsight import proposals
from tests.solving import region_of
from tests.test_over_time import transmitter
from tests.test_own_systems import toy
from validation.workloads import gallery_model


def answer(objective, limits):
    region = region_of(cp.Problem(cp.Maximize(objective), limits))
    return Search(region, [("path", following.FollowPath(at_start))], 1e-5 / 30).run(lambda _: False)


# The most of each objective over 0 <= x <= 1 with sum(x) <= 1, from the conditions of Lagrange.
SPLITS = {
    "linear": (lambda w, x: w @ x, np.max),
    "exponential": (lambda w, x: w @ cp.log(x), lambda w: w @ np.log(w / w.sum())),
    "second-order": (lambda w, x: w @ cp.sqrt(x), np.linalg.norm),
    "long second-order": (lambda w, x: cp.sum(x) * w.sum() - cp.norm(x), lambda w: w.sum() - len(w) ** -0.5),
    "power": (lambda w, x: w @ cp.power(x, 0.3, approx=False), lambda w: np.linalg.norm(w, 1 / 0.7)),
}


@pytest.mark.parametrize("cone", SPLITS)
@pytest.mark.parametrize("seed", range(4))
def test_the_best_split_of_a_budget_is_found_and_proven(cone, seed):
    random, (objective, optimum) = np.random.default_rng(seed), SPLITS[cone]
    weights, unit, x = random.uniform(0.2, 2, 40), 10 ** random.uniform(-9, 9), cp.Variable(40)
    found = answer(objective(weights, x / unit), [x >= 0, x <= unit, cp.sum(x) <= unit])
    best = optimum(weights)
    assert best - 1e-12 * abs(best) <= -found.bound <= best + 1e-5 * abs(best)
    assert -found.best.value == pytest.approx(best, rel=1e-5)


def test_limits_that_no_point_meets_give_no_feasible_answer():
    x = cp.Variable(20)  # the geometric mean is at most the arithmetic one, which is 1
    found = answer(cp.sum(x), [x >= 0, x <= 20, cp.sum(x) <= 20, cp.sum(cp.log(x)) >= 1])
    assert found.tried and not found.feasible


def test_a_semidefinite_problem_is_left_to_other_solvers():
    matrix = cp.Variable((2, 2), symmetric=True)
    assert answer(matrix[0, 1], [matrix >> 0, cp.trace(matrix) <= 1]).tried == ()


@pytest.mark.parametrize("seed", range(5))
def test_a_step_solves_its_linear_system(seed):
    random = np.random.default_rng(seed)
    dense = random.normal(size=(30, 10)) * (random.random((30, 10)) < 0.4)
    dense[-10:] += np.eye(10)
    dense[:2] = random.normal(size=(2, 10))
    give = np.append(np.full(2, 1e-10), random.uniform(0.1, 10, 28))
    residual, target = random.normal(size=10), random.normal(size=30)
    newton = Newton(sp.csr_array(dense), 2)
    newton.factor(give, 1e-13, 0.0)
    dx, dy = newton.solve(residual, target)
    assert dense.T @ dy == pytest.approx(residual, abs=1e-4)
    assert dense @ dx + give * dy == pytest.approx(target, abs=1e-4)


def test_clarabel_takes_over_where_the_path_gives_nothing(monkeypatch):
    system = transmitter()
    run = cs.simulate(system, lambda slot: {}, system.sample(1200))
    with monkeypatch.context() as patch:
        patch.setitem(BACKENDS, "clarabel", lambda *_: None)
        own = cs.hindsight(system, ends_like=run)
    monkeypatch.setattr(following, "iterates", lambda *_: iter(()))
    other = cs.hindsight(system, ends_like=run)
    assert max(own.gap, other.gap) <= 1e-4
    assert max(own.lower, other.lower) <= min(own.upper, other.upper)


def test_a_problem_too_large_for_clarabel_is_still_one_solve_along_the_path(override):
    system = transmitter()
    run = cs.simulate(system, lambda slot: {}, system.sample(1200))
    usual = cs.hindsight(system, ends_like=run)
    override(one_solve_rows=1000)
    found = cs.hindsight(system, ends_like=run)
    assert found.gap <= 1e-4 and max(usual.lower, found.lower) <= min(usual.upper, found.upper)
    assert found.tried == ("relaxation",)


def test_chargers_chosen_for_their_supply_narrow_the_interval(monkeypatch):
    system = cs.load("multi-ap")
    runs = [cs.simulate(system, None, system.sample(60, seed)) for seed in range(3)]
    chosen = [cs.hindsight(system, ends_like=run) for run in runs]
    assert not any(found.schedule.violations for found in chosen)
    monkeypatch.setattr(proposals, "resupplied", lambda *_: None)
    without = [cs.hindsight(system, ends_like=run).gap for run in runs]
    assert np.median([found.gap for found in chosen]) < min(0.05, np.median(without))


def test_binaries_of_a_linear_model_are_rounded_with_little_loss():
    system = gallery_model("energy_optimal_downlink.py")
    runs = [cs.simulate(system, None, system.sample(1000, seed)) for seed in range(3)]
    assert np.median([cs.hindsight(system, ends_like=run).gap for run in runs]) <= 1e-3


@pytest.mark.parametrize(
    ("name", "slots", "seed"),
    [("multi-ap", 20, 0), ("multi-ap", 20, 2), ("multi-ap", 150, 0), ("partial-info", 20, 0)],
)
def test_the_path_copes_alone_with_ends_that_leave_no_interior(name, slots, seed, monkeypatch):
    """It needs its damping, lag, regularisation and strict violations, the soft ends, and the ties' care."""
    system, sizes, honest = cs.load(name), [], BACKENDS["clarabel"]
    run = cs.simulate(system, None, system.sample(slots, seed))
    monkeypatch.setitem(BACKENDS, "clarabel", lambda c, r: sizes.append(len(c.cost)) or honest(c, r))
    found = cs.hindsight(system, ends_like=run)
    assert max(sizes, default=0) < 2500 and found.lower > run.summary["utility"]


@pytest.mark.parametrize(("share", "nearest"), [(0.4, 0.5), (1.1, 1.0)])
def test_a_long_run_equality_out_of_reach_gives_way_on_either_side(share, nearest, override):
    # Any two of the three add up to between 1 and 2, so their mean lies between 0.5 and 1.
    def pairs(s):
        return s.x + s.x[:, [1, 2, 0]]

    limits = {"least": lambda s: pairs(s) >= 1, "most": lambda s: pairs(s) <= 2}
    limits["mean"] = lambda s: cs.average(cp.sum(s.x, axis=1) / 3) == share
    system = toy(lambda s: 0 * s.x, limits, {"x": cs.Decision(3, most=2), "idle": cs.Decision(binary=True)})
    model = models.Averaged(system, system.sample(4))
    override(small_problem=0)
    fixed = {"idle": np.zeros(4)}
    found = model.schedule_search({}, fixed, 1.0, 1e-9).run(lambda answer: answer.gap.within(1e-6))
    assert model.decisions(found.best.x)["x"].mean() == pytest.approx(nearest, rel=1e-5)


@pytest.mark.usefixtures("ctrl_c_interrupts")
def test_ctrl_c_stops_the_path_between_two_of_its_steps(monkeypatch):
    system, steps, honest = transmitter(), [], Newton.factor
    run = cs.simulate(system, lambda slot: {}, system.sample(1200))

    def pressing(*given):
        steps.append(honest(*given))
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Newton, "factor", pressing)
    with pytest.raises(KeyboardInterrupt):
        cs.hindsight(system, ends_like=run)
    assert len(steps) == 1


@pytest.mark.parametrize(
    ("fills", "tried", "best"), [([2, 1], 1, 2), ([9, 2, 1], 2, 2), ([9, 6, 7, 1], 3, 6)]
)
def test_only_a_poor_ordering_is_followed_by_others_one_at_a_time(fills, tried, best):
    orders, alive = {}, weakref.WeakValueDictionary()

    def prepare(order):
        assert not alive
        number = orders.setdefault(tuple(order), len(orders))
        alive[number] = made = np.array(fills[number])
        return made

    assert with_least_fill(prepare, float, 50) == best
    assert len(orders) == tried and all(sorted(order) == list(range(50)) for order in orders)
