"""cs.solve on the plain problems of the field. Every expected value is derived beside it."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from cvxsched.conic.proof import semidefinite
from cvxsched.conic.solvers import backends
from tests.solving import first_attempt, region_of
from validation.known_optima import known_problem
from validation.plain_problems import RIGHT, checked, outcomes


def test_accuracy_is_relative_to_the_answer_when_terms_cancel():
    # Least power to send 200 bits over three links. All of it goes to the best link.
    gain, bits = np.array([2e-7, 1e-9, 1e-12]), cp.Variable(3, nonneg=True)
    power = (1e-13 / gain) @ (cp.exp(np.log(2) * bits / 2e6) - 1)
    limits = [cp.sum(bits) >= 200, bits <= 200]
    with pytest.raises(cs.SolveError, match="cancel"):
        cs.solve(cp.Problem(cp.Minimize(power), limits), solver="clarabel")
    best = cs.solve(cp.Problem(cp.Minimize(cp.sum(cs.transmit_energy(bits, 1, gain, 2e6, 1e-13))), limits))
    assert best.value == pytest.approx(5e-7 * np.expm1(np.log(2) * 1e-4), rel=1e-7, abs=0)


def test_a_rectifier_far_below_saturation():
    # Almost linear here, so all 3 W go to the best channel.
    gain, power = 1e-10 * np.array([1, 0.5, 0.1]), cp.Variable(3, nonneg=True)
    harvest = cp.sum(cs.saturating_harvest(cp.multiply(gain, power), limit=0.024))
    best = cs.solve(cp.Problem(cp.Maximize(harvest), [cp.sum(power) <= 3]))
    assert best.value == pytest.approx(3e-10, rel=1e-5, abs=0)


def test_a_loose_limit_does_not_change_the_answer():
    x = cp.Variable(2)
    limits = [cp.sum(x) == 1e-3, x[0] <= 6e-4, x >= -1e15, x <= 1e15]
    best = cs.solve(cp.Problem(cp.Minimize(x[0] + 2 * x[1]), limits))
    assert best.value == pytest.approx(1.4e-3, rel=1e-6)


def test_a_finite_set_is_not_relaxed():
    x = cp.Variable()
    assert cs.solve(
        cp.Problem(cp.Maximize(x), [cp.FiniteSet(x, [0, 1, 2]), x <= 1.5])
    ).value == pytest.approx(1)


def test_an_exponent_is_not_rounded():
    x = cp.Variable()
    best = cs.solve(cp.Problem(cp.Maximize(cp.power(x, 0.3334)), [x <= 1e6]))
    assert best.value == pytest.approx(1e6**0.3334, rel=1e-6)


def test_the_problem_holds_the_answer_as_after_problem_solve():
    x, cap = cp.Variable(), cp.Parameter(value=1.0)
    limit = x <= cap
    problem = cp.Problem(cp.Maximize(2 * x), [limit, x >= 0])
    problem.solve()
    cap.value = 3.0
    cs.solve(problem)
    assert (problem.value, limit.dual_value) == pytest.approx((6, 2), rel=1e-5)


def test_a_column_of_gains_is_not_spread_over_a_row_of_times():
    gain, time = np.array([[1e-6], [2e-6], [4e-6]]), cp.Variable(3, nonneg=True)
    with pytest.raises(cs.InputError, match="every entry with every other"):
        cs.rate(time, 1e-3, gain, 1e6, 1e-10)
    crossed = cs.rate(cp.Variable((3, 1)), 1e-3, gain.ravel(), 1e6, 1e-10)
    with pytest.raises(cs.InputError, match="every entry with every other"):
        cs.solve(cp.Problem(cp.Maximize(cp.sum(crossed))))
    bits = cp.sum(cs.rate(time, 1e-3, gain.ravel(), 1e6, 1e-10))
    best = cs.solve(cp.Problem(cp.Maximize(bits), [cp.sum(time) <= 1]))
    assert best.value == pytest.approx(1e6 * np.log2(71), rel=1e-6)


def test_a_list_of_gains():
    assert cs.rate(1.0, 1e-3, [1e-7, 3e-7], 1e6, 1e-10).value == pytest.approx([1e6, 2e6])


def test_the_time_of_computing_is_a_decision():
    # Two tasks share one second of one CPU. Time goes in proportion to cycles: kappa (4e8)^3.
    time = cp.Variable(2, nonneg=True)
    energy = cp.sum(cs.cpu_energy(np.array([1e5, 3e5]), time, 1000, 1e-28))
    assert cs.solve(cp.Problem(cp.Minimize(energy), [cp.sum(time) <= 1])).value == pytest.approx(6.4e-3, 1e-6)


def test_a_choice_of_modes():
    # Each of three tasks is offloaded or not, and the link has room for 4 units: offload the first and third.
    offload = cp.Variable(3, boolean=True)
    saving = np.array([5e-4, 6e-4, 3e-4]) @ offload
    best = cs.solve(cp.Problem(cp.Maximize(saving), [np.array([2.5, 3.5, 1.5]) @ offload <= 4]))
    assert best.value == pytest.approx(8e-4, rel=1e-6) and list(offload.value) == [1, 0, 1]


def test_an_energy_beam():
    # All 3 W go along the channel, which gives 3 |h|^2.
    h = 1e-3 * np.array([1 + 2j, -1j, 0.5])
    covariance = cp.Variable((3, 3), hermitian=True)
    received = cp.real(h.conj() @ covariance @ h)
    problem = cp.Problem(cp.Maximize(received), [covariance >> 0, cp.real(cp.trace(covariance)) <= 3])
    assert cs.solve(problem).value == pytest.approx(3 * 6.25e-6, rel=1e-6, abs=0)


def test_bits_a_joule():
    # With a circuit energy of 1 / slope, the best SNR solves (1 + z) (log(1 + z) - 1) = 0, so z = e - 1.
    energy, slope = cp.Variable(nonneg=True), 1e-7 / 1e-10
    efficiency = cs.rate(1.0, energy, 1e-7, 1e6, 1e-10) / (energy + 1 / slope)
    best = cs.solve(cp.Problem(cp.Maximize(efficiency), [energy <= 0.1]))
    assert best.value == pytest.approx(1e6 * slope / (np.e * np.log(2)), rel=1e-6)


x, y = cp.Variable(name="x"), cp.Variable(name="y")
time, energy = cp.Variable(nonneg=True, name="time"), cp.Variable(nonneg=True, name="energy")
pair, count = cp.Variable(2, nonneg=True), cp.Variable(2, integer=True)
beam, channel = cp.Variable(3, complex=True), 1e-4 * np.array([1 + 2j, -1j, 0.5])  # |h|^2 = 6.25e-8
used = cp.Variable(2, boolean=True)
LINE = np.array([[1.0, 0], [1, 1], [1, 2]])  # a line through (0, 0), (1, 1), (2, 0) misses by sqrt(2 / 3)
OPTIMA = {
    "a faint link": (
        cp.Maximize(cs.rate(time, energy, 1e-12, 1, 1)),
        [time <= 1, energy <= 1],
        np.log1p(1e-12) / np.log(2),
    ),
    "a saturated rectifier": (
        cp.Maximize(cs.saturating_harvest(1e6 * energy, 1)),
        [energy <= 1],
        1e6 / (1e6 + 1),
    ),
    "bandwidth in proportion to power": (
        cp.Maximize(cp.sum(cs.fdma_rate(pair, [0.1, 0.3], 1e-9, 4e-21))),
        [cp.sum(pair) <= 1e7],
        1e7 * np.log2(1 + 1e4),
    ),
    "time in proportion to energy": (
        cp.Maximize(cp.sum(cs.cpu_bits([1e-3, 7e-3], pair, 1000, 1e-28))),
        [cp.sum(pair) <= 1],
        np.cbrt(8e25) / 1000,
    ),
    "no limits at all": (
        cp.Minimize(cp.norm(1e-9 * LINE @ cp.hstack([x, y]) - [0, 1e7, 0])),
        [],
        1e7 * np.sqrt(2 / 3),
    ),
    "an infinite limit": (cp.Maximize(cp.sum(pair)), [pair <= [1, np.inf], pair[1] <= 2 * pair[0]], 3),
    "bounds and signs": (cp.Maximize(cp.Variable(bounds=[-3, -1]) + cp.Variable(nonpos=True)), [], -1),
    "whole numbers": (
        cp.Maximize([5, 4] @ count),
        [[6, 4] @ count <= 24, [1, 2] @ count <= 6, count >= 0],
        20,
    ),
    "whole numbers without limits": (
        cp.Minimize(cp.sum_squares(count - [1000.4, -3.7])),
        [],
        0.4**2 + 0.3**2,
    ),
    "a large M": (  # one link gives log 3 - 0.5, two give log 4 - 1
        cp.Maximize(cp.sum(cp.log1p(pair)) - cp.sum(used) / 2),
        [pair <= 1e9 * used, cp.sum(pair) <= 2],
        np.log(3) - 0.5,
    ),
    "a beam along the channel": (
        cp.Minimize(cp.sum_squares(beam)),
        [cp.real(channel.conj() @ beam) >= 1e-6, cp.imag(channel.conj() @ beam) == 0],
        1e-12 / 6.25e-8,
    ),
    "joules a bit": (cp.Minimize((energy + 1) / cp.log1p(energy)), [], np.e),
    "a scaled ratio at its limit": (
        cp.Maximize(2 * (cp.log1p(energy) / (energy + 1))),
        [energy <= 1],
        np.log(2),
    ),
    "a negative linear ratio": (cp.Maximize((x - 3) / (x + 1)), [x >= 0, x <= 1], -1),
    "a ratio of a whole number": (
        cp.Maximize(cp.log1p(count[0]) / (count[0] + 3)),
        [count >= 0, count <= 10],
        max(np.log1p(n) / (n + 3) for n in range(11)),
    ),
}


@pytest.mark.parametrize("case", OPTIMA)
def test_known_optima(case):
    objective, constraints, exact = OPTIMA[case]
    problem = cp.Problem(objective, constraints)
    best = cs.solve(problem)
    assert (best.value, problem.value) == pytest.approx((exact, exact), rel=1e-7, abs=0)
    assert problem.objective.value == pytest.approx(exact, rel=1e-7, abs=1e-15)  # CVXPY rounds 1 + snr
    assert (best.bound - exact) * (1 if isinstance(objective, cp.Maximize) else -1) >= -1e-14 * abs(exact)
    assert best.gap <= 1e-7 and problem.status == best.status == "optimal"


def test_a_large_constant_does_not_blur_the_decision():
    cs.solve(cp.Problem(cp.Minimize(1e15 + cp.square(x - 1) + x)))
    assert x.value == pytest.approx(0.5, abs=1e-3)


def test_an_optimum_of_zero_is_said_to_have_no_digits():
    with pytest.warns(UserWarning, match="of zero"):
        best = cs.solve(cp.Problem(cp.Minimize(x - y), [x >= y, y >= 1, x <= 2]), solver="clarabel")
    assert best.bound <= 0 and abs(best.value) < 1e-9


def test_expressions_keep_their_digits_and_follow_their_variables():
    assert cs.rate(1.0, 1e-15, 1, 1, 1).value == pytest.approx(1e-15 / np.log(2), rel=1e-12, abs=0)
    assert cs.saturating_harvest(1e-18, 1).value == pytest.approx(1e-18, rel=1e-12, abs=0)
    spent = cs.cpu_energy(2e4, time, 1000, 1e-28)
    cs.solve(cp.Problem(cp.Maximize(time), [time <= 0.05, spent <= 1]))  # nothing presses on the energy
    assert spent.value == pytest.approx(3.2e-4, rel=1e-6)
    with pytest.raises(cs.InputError, match="wrong curvature"):
        cs.transmit_energy(cp.sqrt(x), time, 1, 1, 1)


def test_duals_of_pinned_variables_matrices_and_ratios():
    pin, limit = x == 2, y <= x
    cs.solve(cp.Problem(cp.Maximize(cp.log(x) + y), [pin, limit]))
    assert (pin.dual_value, limit.dual_value) == pytest.approx((1.5, 1), rel=1e-4)
    covariance = cp.Variable((3, 3), hermitian=True)
    limits = [covariance >> 0, cp.real(channel.conj() @ covariance @ channel) >= 1e-5]
    cs.solve(cp.Problem(cp.Minimize(cp.real(cp.trace(covariance))), limits))
    assert limits[1].dual_value == pytest.approx(1 / 6.25e-8, rel=1e-4)
    assert limits[0].dual_value == pytest.approx(
        np.eye(3) - np.outer(channel, channel.conj()) / 6.25e-8, abs=1e-4
    )
    cs.solve(cp.Problem(cp.Maximize(cp.log1p(energy) / (energy + 1)), [cap := energy <= 1]))
    assert cap.dual_value == pytest.approx((1 - np.log(2)) / 4, rel=1e-4)


def knapsack():
    """The problem, and its optimum by dynamic programming."""
    rng = np.random.default_rng(0)
    weight = rng.integers(10, 100, 18)
    worth, taken, best = weight + rng.integers(0, 30, 18), cp.Variable(18, boolean=True), np.zeros(401)
    for w, v in zip(weight, worth, strict=True):
        best[w:] = np.maximum(best[w:], best[:-w] + v)
    return cp.Problem(cp.Maximize(worth @ taken), [weight @ taken <= 400]), best[-1]


def test_a_search_that_is_cut_short_keeps_a_true_gap(monkeypatch, override):
    problem, exact = knapsack()
    assert cs.solve(problem).value == exact
    override(plain_nodes=2)
    with pytest.raises(cs.SolveError, match="time_limit"):
        cs.solve(problem)
    ticks = itertools.count()
    monkeypatch.setattr("time.monotonic", lambda: float(next(ticks)))
    best = cs.solve(problem, time_limit=30)
    assert problem.status == best.status == "user_limit"
    assert problem.objective.value == best.value <= exact < best.bound
    assert best.gap == pytest.approx(best.bound / best.value - 1)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_a_semidefinite_cone_beside_an_exponential_one(solver):
    matrix, gains = cp.Variable((3, 3), PSD=True), np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 1]])  # 3, 1, 1
    problem = cp.Problem(cp.Maximize(cp.log(cp.trace(gains @ matrix))), [cp.trace(matrix) <= 1])
    assert cs.solve(problem, solver=solver).value == pytest.approx(np.log(3), rel=1e-7)


def test_any_dual_of_a_semidefinite_cone_gives_a_true_bound():
    matrix, rng = cp.Variable((2, 2), symmetric=True), np.random.default_rng(0)
    problem = cp.Problem(cp.Minimize(matrix[0, 1]), [matrix >> 0, cp.trace(matrix) <= 2])
    region, dual = region_of(problem), first_attempt(problem).last.y
    (block,) = semidefinite.blocks(region.conic.cones.layout)
    assert block.stop - block.start == 3
    bounds = [
        region.bound_from(dual + 10.0**-k * rng.normal(size=4), 0.0) for k in range(10) for _ in range(30)
    ]
    assert -1 - 1e-6 <= max(bounds) <= -1


def test_a_point_that_gains_by_a_small_violation_is_not_taken(monkeypatch):
    # The two limits leave a sliver, so a violation of 1e-8 of their size is worth 1% of the answer.
    honest = backends.BACKENDS["clarabel"]
    monkeypatch.setitem(
        backends.BACKENDS, "clarabel", lambda *a: (honest(*a)[0] * [1 + 1e-8, 1], honest(*a)[1])
    )
    problem = cp.Problem(cp.Maximize(x - y), [x <= y + 1e-6, y >= 1, y <= 2])
    assert cs.solve(problem, 1e-4).value == pytest.approx(1e-6, rel=1e-4)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (lambda: time * cp.log(1 + x / time), r"term time \* log\(1.0 \+ x / time\) is at fault.*cs\.rate"),
        (lambda: -time * (2 ** (x / time) - 1), "cs.transmit_energy"),
        (lambda: -(x**3) / time**2, "cs.cpu_energy"),
        (lambda: y + x * time, r"term x \* time is at fault.*energy in place of power"),
        (lambda: cp.log(y) + cp.square(x), r"term power\(x, 2.0\) is convex where it must be concave"),
    ],
)
def test_a_term_that_is_not_dcp_is_named_with_its_remedy(term, words):
    with pytest.raises(cs.InputError, match=words):
        cs.solve(cp.Problem(cp.Maximize(term())))
    with pytest.raises(cs.InputError, match=r"constraints\[1\] must be convex <= concave"):
        cs.solve(cp.Problem(cp.Maximize(y), [y <= 1, y <= term()]))


def test_a_conflict_names_only_its_own_constraints():
    def conflict(*constraints):
        problem = cp.Problem(cp.Minimize(x), list(constraints))
        with pytest.raises(cs.InfeasibleError) as caught:
            cs.solve(problem)
        assert (problem.status, problem.value, x.value) == ("infeasible", np.inf, None)
        return caught.value

    limits = [x >= -5, x <= 5, y >= -5, y <= 5]  # they bound the proof, but are no part of the conflict
    assert conflict(*limits, (x + y >= 2).set_label("demand"), x + y <= 1).constraints == (
        "demand",
        "constraints[5]",
    )
    assert "entry 1" in str(conflict(pair >= [0, 2], cp.norm(pair) <= 1))
    assert conflict(count[1] <= 4, 2 * count[0] == 3).constraints == ("constraints[1]",)
    matrix = cp.Variable((2, 2), symmetric=True)
    assert len(conflict(matrix >> 0, x >= 0, cp.trace(matrix) <= 1, matrix[0, 1] >= 2).constraints) == 3
    with pytest.raises(cs.InfeasibleError, match="objective is infinite"):
        cs.solve(cp.Problem(cp.Maximize(cp.log(time)), [time <= 0]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cs.solve(cp.Problem(cp.Maximize(1 / x), [cp.abs(x) <= 1])), "denominator"),
        (lambda: cs.solve(cp.Problem(cp.Maximize(x), [x <= np.nan])), "NaN"),
        (lambda: cs.solve(cp.Problem(cp.Maximize(x), [x <= cp.Parameter(name="cap")])), "cap has no value"),
        (lambda: cs.solve(cp.Problem(cp.Maximize(x)), tolerance=0), "tolerance"),
        (lambda: cs.solve(cp.Problem(cp.Maximize(x)), time_limit=-1), "time_limit"),
        (lambda: cs.rate(time, energy, 1j, 1, 1), "complex"),
        (lambda: cs.rate(time, energy, 1, x, 1), "fdma_rate"),
        (lambda: cs.rate(pair, energy, [1, 2, 3], 1, 1), "do not fit"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(cs.InputError, match=words):
        call()


def test_random_problems_in_wild_units():
    assert set(outcomes(21, 1, ["cs.solve"])["outcome"]) == {RIGHT}  # every cone, with every kind of limits


def test_a_matrix_whose_rows_differ_in_unit_is_judged_row_by_row():
    assert checked(known_problem(0, 53)) == RIGHT


def test_the_expressions_serve_in_the_modes_of_a_system():
    # Harvesting 1 / 2 or computing (1 * 1^2)^(1/3) = 1 bit: each device picks the mode that pays it more.
    def utility(s):
        harvest, bits = cs.saturating_harvest(s.x, 1.0), cs.cpu_bits(s.x, s.time, 1.0, 1.0)
        return cp.sum(cs.either(s.mode, cp.multiply(np.array([1, 3]), harvest), bits), axis=1)

    decisions = {
        "mode": cs.Decision(2, binary=True),
        "x": cs.Decision(2, most=1),
        "time": cs.Decision(2, most=1),
    }
    system = cs.System(
        "modes", V=1, inputs={"unused": cs.Input(cs.uniform(1, 1))}, decisions=decisions, utility=utility
    )
    assert cs.simulate(system, None, system.sample(1)).summary["utility"] == pytest.approx(2.5, rel=1e-6)
    assert cs.hindsight(system, system.sample(2)).upper == pytest.approx(2.5, rel=1e-4)
