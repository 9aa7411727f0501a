"""The library expressions in plain SI, and the checked solve under them."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from cvxsched.conic.solvers import backends
from cvxsched.expressions.evaluate import as_function
from cvxsched.solving.lifting import Compiled
from tests.solving import first_attempt, region_of

LINK = {"gain": 1e-13, "bandwidth": 1e6, "noise": 1e-19}
CPU = {"time": 0.05, "cycles_per_bit": 1000, "kappa": 1e-28}
x, bits, time, energy = (cp.Variable() for _ in range(4))
HARD = {
    "largest frequency": (cp.Maximize(x), [cs.cpu_energy(x, 1, 1, 1e-28) <= 1e-3], 1e25 ** (1 / 3)),
    "the same, as typed": (cp.Maximize(x), [1e-28 * x**3 <= 1e-3], 1e25 ** (1 / 3)),
    "computing energy": (cp.Minimize(cs.cpu_energy(bits, **CPU)), [bits >= 2e4], 3.2e-4),
    "the same, by its inverse": (cp.Minimize(energy), [cs.cpu_bits(energy, **CPU) >= 2e4], 3.2e-4),
    "sending energy": (
        cp.Minimize(cs.transmit_energy(bits, time, **LINK)),
        [bits >= 2e4, time <= 0.01],
        3e-8,
    ),
    "the same, by the rate": (
        cp.Minimize(energy),
        [cs.rate(time, energy, **LINK) >= 2e4, time <= 0.01],
        3e-8,
    ),
    "most bits": (
        cp.Maximize(cs.rate(time, energy, **LINK)),
        [time <= 1, energy <= 0.1 * time],
        1e6 * np.log2(100001),
    ),
    "half saturated": (cp.Maximize(cs.saturating_harvest(energy, 1e-5, 0.5)), [energy <= 2e-5], 5e-6),
}


@pytest.mark.parametrize("solver", [None, *(name for name in backends.BACKENDS if name != "highs")])
@pytest.mark.parametrize("case", HARD)
def test_hard_cases(case, solver):
    objective, constraints, optimum = HARD[case]
    solution = cs.solve(cp.Problem(objective, constraints), 1e-6, solver)
    assert solution.value == pytest.approx(optimum, rel=1e-6, abs=0)
    assert solution.solver == (solver or "clarabel")
    assert (solution.bound - optimum) * (1 if isinstance(objective, cp.Maximize) else -1) >= -1e-12 * optimum


def test_variables_get_their_values():
    cs.solve(cp.Problem(*HARD["most bits"][:2]))
    assert (time.value, energy.value) == pytest.approx((1, 0.1), rel=1e-5)


def test_expressions_evaluate_on_numbers():
    assert cs.transmit_energy(2e4, 0.01, **LINK).value == pytest.approx(3e-8, rel=1e-12, abs=0)
    assert cs.rate(0.01, 3e-8, **LINK).value == pytest.approx(2e4)
    assert cs.cpu_energy(2e4, **CPU).value == pytest.approx(3.2e-4)
    assert cs.cpu_bits(3.2e-4, **CPU).value == pytest.approx(2e4)
    with pytest.raises(cs.InputError, match="noise is -174"):
        cs.rate(time, energy, 1e-13, 1e6, -174)


def test_a_lying_solver_is_passed_over(monkeypatch):
    honest = backends.BACKENDS["clarabel"]
    monkeypatch.setitem(backends.BACKENDS, "clarabel", lambda *a: tuple(0.99 * part for part in honest(*a)))
    y = cp.Variable(2)
    solution = cs.solve(cp.Problem(cp.Maximize(cp.sum(cp.log(y))), [y[0] + 2 * y[1] <= 8]))
    assert solution.solver == ("ecos" if "ecos" in backends.BACKENDS else "scs")
    assert solution.value == pytest.approx(np.log(8), rel=1e-6)
    with pytest.raises(cs.SolveError, match="No solver's answer was proven"):
        cs.solve(cp.Problem(cp.Maximize(cp.sum(cp.log(y))), [y[0] + 2 * y[1] <= 8]), solver="clarabel")


def test_any_dual_gives_a_true_bound():
    y = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(-cp.sum(cp.log1p(y)) - cp.sqrt(y[0])), [y >= 0, cp.sum(y) <= 3])
    grid = np.linspace(0, 3, 100_001)
    optimum = -np.max(np.log1p(grid) + np.log1p(3 - grid) + np.sqrt(grid))
    region, dual, random = region_of(problem), first_attempt(problem).last.y, np.random.default_rng(0)
    bounds = [
        region.bound_from(dual + 10.0**-k * random.normal(size=len(dual)), 0.0)
        for k in range(10)
        for _ in range(30)
    ]
    assert optimum - 1e-6 <= max(bounds) <= optimum


def test_infeasible_and_unbounded_problems_raise():
    with pytest.raises(cs.InfeasibleError) as caught:
        cs.solve(cp.Problem(cp.Minimize(x), [x >= 2, bits <= 5, cp.square(x) <= 1]))
    assert caught.value.constraints == ("constraints[0]", "constraints[2]")
    with pytest.raises(cs.SolveError):
        cs.solve(cp.Problem(cp.Maximize(x), [x >= 0]))


def test_a_model_that_is_not_dpp_compiles_once():
    a, b, y = cp.Parameter(2, nonneg=True), cp.Parameter(2, nonneg=True), cp.Variable(2)
    objective = cp.sum(cp.multiply(a, cp.log1p(cp.multiply(cp.square(b), y)))) - cp.sum(y / b)
    assert not cp.Problem(cp.Maximize(objective)).is_dpp()
    compiled = Compiled(objective, {"range": [y >= 0, y <= 100]}, {a.id: "a", b.id: "b"})
    for values in (
        {"a": np.array([3.0, 5]), "b": np.array([1.0, 2])},
        {"a": np.array([0.5, 9]), "b": np.array([4.0, 1])},
    ):
        answer = first_attempt(compiled.conic(values), 1e-10)
        stationary_point = values["a"] * values["b"] - values["b"] ** -2
        assert answer.best.x[compiled.extraction.columns(y)] == pytest.approx(stationary_point, rel=1e-3)


def test_a_faint_signal_is_not_lost_in_a_time_that_is_a_sum():
    charge = cp.Variable()
    bits = as_function(cs.rate(1 - charge, charge, 1e-14, 1, 1), {charge.id: "charge"})
    assert bits({"charge": np.array(0.5)}) == pytest.approx(0.5 * np.log1p(1e-14) / np.log(2), 1e-12, abs=0)
