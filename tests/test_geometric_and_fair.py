"""Geometric programs and the least of several ratios, against closed forms."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from validation.antennas import least_power_by_duality, rayleigh

NOISE, BUDGET = 1e-13, 0.1


def links(seed, count=4):
    """Own and cross gains, and the best common SINR under a total power, from a Perron root."""
    rng = np.random.default_rng(seed)
    own, cross = 10 ** rng.uniform(-11, -8, count), 10 ** rng.uniform(-14, -11, (count, count))
    np.fill_diagonal(cross, 0)
    return own, cross, 1 / np.abs(np.linalg.eigvals((cross + NOISE / BUDGET) / own[:, None])).max()


def epigraph(own, cross):
    power, least = cp.Variable(len(own), pos=True), cp.Variable(pos=True)
    limits = [least * (NOISE + cross @ power) <= cp.multiply(own, power), power >= 0]
    return cp.Problem(cp.Maximize(least), [cp.sum(power) <= BUDGET, *limits])


def as_vector(own, cross, **kind):
    power = cp.Variable(len(own), **kind)
    sinr = cp.multiply(own, power) / (NOISE + cross @ power)
    return cp.Problem(cp.Maximize(cp.min(sinr)), [cp.sum(power) <= BUDGET, power >= 0])


def one_by_one(own, cross):
    power = cp.Variable(len(own), nonneg=True)
    sinrs = [own[k] * power[k] / (NOISE + cross[k] @ power) for k in range(len(own))]
    return cp.Problem(cp.Maximize(cp.minimum(*sinrs)), [cp.sum(power) == BUDGET])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("write", [epigraph, as_vector, lambda *g: as_vector(*g, pos=True), one_by_one])
def test_max_min_sinr_however_it_is_written(write, seed):
    own, cross, exact = links(seed)
    problem = write(own, cross)
    best = cs.solve(problem)
    assert best.value == pytest.approx(exact, rel=1e-7) == problem.objective.value
    assert best.bound >= exact * (1 - 1e-12) and best.gap <= 1e-7
    richer = 1 / np.abs(np.linalg.eigvals((cross + NOISE / (BUDGET + 1e-7)) / own[:, None])).max()
    assert problem.constraints[0].dual_value == pytest.approx((richer - exact) / 1e-7, rel=1e-2)


def test_two_links_at_full_power():
    power, least = cp.Variable(2, pos=True), cp.Variable(pos=True)
    limits = [least * (1e-13 + 1e-11 * power[1 - k]) <= 1e-9 * power[k] for k in range(2)]
    best = cs.solve(cp.Problem(cp.Maximize(least), [*limits, power <= 0.1]))
    assert best.value == pytest.approx(1e-10 / 1.1e-12, rel=1e-7)


def test_the_least_of_the_largest_ratio():
    own, cross, exact = links(0)
    power = cp.Variable(4, nonneg=True)
    inverse = cp.hstack([(NOISE + cross[k] @ power) / (own[k] * power[k]) for k in range(4)])
    best = cs.solve(cp.Problem(cp.Minimize(2 * cp.max(inverse)), [cp.sum(power) <= BUDGET]))
    assert best.value == pytest.approx(2 / exact, rel=1e-7) and best.bound <= 2 / exact * (1 + 1e-12)


def test_max_min_sinr_over_covariances():
    h = 1e-5 * rayleigh(np.random.default_rng(0), 4, 3)
    covariances = [cp.Variable((4, 4), hermitian=True) for _ in range(3)]
    heard = [[cp.real(g.conj() @ q @ g) for q in covariances] for g in h.T]
    sinrs = [row[k] / (sum(row[:k] + row[k + 1 :]) + NOISE) for k, row in enumerate(heard)]
    power = sum(cp.real(cp.trace(q)) for q in covariances)
    limits = [power <= least_power_by_duality(h, 20.0, NOISE), *(q >> 0 for q in covariances)]
    best = cs.solve(cp.Problem(cp.Maximize(cp.min(cp.hstack(sinrs))), limits))
    assert best.value == pytest.approx(20, rel=1e-7)


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_a_box_of_the_least_surface(unit):
    sides = cp.Variable(3, pos=True)  # at unit 1, every logarithm of the answer is zero
    area = sides[0] * sides[1] + sides[1] * sides[2] + sides[0] * sides[2]
    best = cs.solve(cp.Problem(cp.Minimize(area / 3), [cp.prod(sides) == unit**3]))
    assert best.value == pytest.approx(unit**2, rel=1e-7, abs=0)
    assert sides.value == pytest.approx(np.full(3, unit), rel=1e-3, abs=0)


def test_an_impossible_geometric_program_names_its_conflict():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    with pytest.raises(cs.InfeasibleError) as caught:
        cs.solve(cp.Problem(cp.Minimize(x * y), [x <= 9, x * y >= 2, x + y <= 2]))
    assert caught.value.constraints == ("constraints[1]", "constraints[2]")


def test_what_is_neither_is_still_refused():
    x, y, count = cp.Variable(pos=True), cp.Variable(pos=True), cp.Variable(integer=True)
    for goal in (cp.Maximize(x * y + x), cp.Maximize(x * count), cp.Maximize(cp.maximum(x / y, y / x))):
        with pytest.raises(cs.InputError, match="DCP"):
            cs.solve(cp.Problem(goal, [x <= 2, y <= 2, x >= 1, y >= 1]))
