"""A problem with its held variables tied has the optimum, and gives the duals, of the whole problem."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from cvxsched.conic.transforms.scaling import Presolve, Scaling, rescale
from tests.solving import first_attempt, region_of


def with_ties(problem):
    """The answer with ties, and how many variables they spared the solver."""
    region = region_of(problem)
    whole, tied = (
        len(rescale(region.conic, region.low, region.high, Scaling(region.extent), presolve).conic.cost)
        for presolve in (Presolve.IMPLIED, Presolve.INACTIVE)
    )
    return first_attempt(problem, 1e-10), whole - tied


@pytest.mark.parametrize("seed", range(40))
def test_chains_of_limits_in_a_linear_program(seed):
    random, count = np.random.default_rng(seed), 12
    # Each variable is held by an earlier one, on either side, and the first three share a budget.
    rows, side = np.zeros((count - 3, count)), random.choice([-1.0, 1.0], count)
    for j in range(3, count):
        rows[j - 3, j], rows[j - 3, random.integers(j)] = side[j], random.uniform(-2, 2)
    rows = np.vstack([rows, np.arange(count) < 3, -np.eye(3, count), np.eye(count), -np.eye(count)])
    limits = np.concatenate([random.uniform(0, 1, count - 2), np.zeros(3), np.full(2 * count, 1e3)])
    cost = -side * random.uniform(0, 1, count) * (random.random(count) < 0.7)
    unit, x = 10 ** random.uniform(-6, 6, count), cp.Variable(count)
    found, _ = with_ties(cp.Problem(cp.Minimize(cost / unit @ x), [rows / unit @ x <= limits]))
    best = linprog(cost, rows, limits, bounds=(None, None)).fun
    assert found.feasible and found.bound <= best + 1e-9 * max(abs(best), 1)
    assert [found.best.value, found.bound] == pytest.approx([best, best], rel=1e-6, abs=1e-6)


def test_harvest_and_rate_leave_only_the_sending_time_and_the_bits():
    charge, time, harvested, energy, nats = (cp.Variable() for _ in range(5))
    limits = [charge >= 0, time >= 0, charge + time <= 1, harvested >= 0, energy >= 0, nats >= 0]
    limits += [
        harvested <= 1e-5 * charge,
        energy <= harvested,
        nats <= -cp.rel_entr(time, time + 1e6 * energy),
    ]
    found, spared = with_ties(cp.Problem(cp.Maximize(nats / np.log(2)), limits))
    assert spared == 4  # the charging time, the harvest, the energy and the logarithm
    assert [-found.best.value, -found.bound] == pytest.approx(
        [1.764901737973] * 2, rel=1e-8
    )  # at an SNR of 10


def test_a_row_that_a_tie_cancels_limits_nothing():
    x, y = cp.Variable(), cp.Variable()
    limits = [y >= 0, y <= 1, 0.3 * x <= 0.7 * y, 0.1 * x >= 0.7 / 3 * y, x >= 0]
    assert -with_ties(cp.Problem(cp.Maximize(x - y), limits))[0].best.value == pytest.approx(4 / 3)
