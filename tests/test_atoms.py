"""What the package assumes of CVXPY's atoms and constants, against what CVXPY solves."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from validation import atoms, cvxpy_problems
from validation.atom_table import CASES, HERMITIAN, REFUSED

# Every power is in the full audit. Here are those at which CVXPY's cones and its `domain` part ways.
QUICK = [
    name for name in CASES if not name.startswith("power") or (name.endswith("#1") and " float(" in name)
]


@pytest.mark.parametrize("name", QUICK)
def test_value_domain_and_cone_agree(name):
    assert atoms.miss(CASES[name]) == ""


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_checked_is_refused(name):
    assert atoms.is_refused(REFUSED[name])


def test_the_audit_covers_every_atom():
    assert atoms.uncovered() == set()


def test_the_problems_of_cvxpys_own_tests():
    found = {name: cvxpy_problems.outcome(name, *rest) for name, *rest in cvxpy_problems.problems()}
    assert len(found) > 40
    assert {name for name in found if found[name] != cvxpy_problems.RIGHT} == set(cvxpy_problems.LIMITS)


def tracking(utility, **more):
    inputs, decisions = {"target": cs.Input(cs.uniform(0.5, 1))}, {"a": cs.Decision(most=2)}
    return cs.System("track", V=1, inputs=inputs, decisions=decisions, utility=utility, **more)


@pytest.mark.parametrize("p", [2, 2.0, np.float64(2), 4.0, np.int64(16)])
def test_an_even_power_takes_either_sign(p):
    short = p ** (-1 / (p - 1))  # where the slope of the power is 1
    system = tracking(lambda s: -((s.a - s.target) ** p) - s.a)
    best = cs.hindsight(system, {"target": [1, 1]}, end="free")
    assert best.upper == pytest.approx(-(short**p) - (1 - short), rel=1e-4)


def test_a_determinant_needs_a_symmetric_matrix():
    gram, share = np.array([[9.0, 5.0], [5.0, 3.0]]), cp.Variable(2, nonneg=True)
    product = np.eye(2) + cp.diag(share) @ gram
    with pytest.raises(cs.InputError, match=r"not symmetric.*H Q H\^H"):
        cs.solve(cp.Problem(cp.Maximize(cp.log_det(product)), [cp.sum(share) <= 1]))
    matrix = cp.Variable((2, 2), name="M")
    with pytest.raises(cs.SolveError, match="not symmetric"):
        cs.solve(cp.Problem(cp.Maximize(cp.log_det(matrix)), [cp.sum(share) <= 1, matrix == product]))
    root = np.linalg.cholesky(gram)  # det = 1 + 9a + 3b + 2ab is largest at a = 1, b = 0
    goal = cp.Maximize(cp.log_det(np.eye(2) + root.T @ cp.diag(share) @ root))
    assert cs.solve(cp.Problem(goal, [cp.sum(share) <= 1])).value == pytest.approx(np.log(10), rel=1e-7)
    limits = [matrix == matrix.T, cp.trace(matrix) <= 4]
    assert cs.solve(cp.Problem(cp.Maximize(cp.log_det(matrix)), limits)).value == pytest.approx(np.log(4))


def test_a_system_is_refused_such_a_determinant_too():
    def utility(s):
        return cp.hstack([cp.log_det(np.eye(2) + a * np.array([[1.0, 3], [0, 1]])) for a in s.a])

    with pytest.raises(cs.InputError, match="not symmetric"):
        tracking(utility)


def test_a_covariance_that_was_declared_complex():
    q = cp.Variable((3, 3), complex=True, name="Q")
    goal, limits = cp.Maximize(cp.log_det(q)), [q >> 0, cp.real(cp.trace(q)) <= 6]
    assert cs.solve(cp.Problem(goal, limits)).value == pytest.approx(3 * np.log(2), rel=1e-7)
    with pytest.raises(cs.SolveError, match="If Q is a covariance, declare it with hermitian=True"):
        cs.solve(cp.Problem(goal, [*limits, q[0, 1] == 1]))  # which Q[1, 0] is then free to cancel


def test_rounding_errors_of_a_real_power_are_no_constraint():
    # The gain matrix is Hermitian only to rounding, so `== 1` has an imaginary part of 1e-16 times Q.
    gains, q = HERMITIAN @ np.diag([0.3, 0.7, 1.1]) @ HERMITIAN, cp.Variable((3, 3), hermitian=True)
    gains[0, 1] *= 1 + 4e-16
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(q))), [q >> 0, cp.trace(gains @ q) == 1])
    assert cs.solve(problem).value == pytest.approx(1 / np.linalg.eigvalsh(gains)[-1], rel=1e-7)


x, w = cp.Variable(name="x"), cp.Variable(2, name="w")


@pytest.mark.parametrize(
    "cone",
    [
        cp.SOC(cp.Constant(1.0), w),
        cp.ExpCone(w[0] + w[1], 1, 2),
        cp.PowCone3D(1, 1, w[0] + w[1], 0.3),
        cp.PowConeND(np.ones(3), w[0] + w[1], np.array([0.2, 0.3, 0.5])),
    ],
)
def test_an_impossible_cone_is_named(cone):
    with pytest.raises(cs.InfeasibleError, match=rf"constraints\[0\] \({type(cone).__name__}"):
        cs.solve(cp.Problem(cp.Minimize(w[0]), [cone, w[0] + w[1] >= 3]))


def test_one_covariance_a_user_in_one_variable():
    q = cp.Variable((2, 3, 3), symmetric=True)  # each costs twice its entry off the diagonal
    limits = [q >> 0, q[0, 0, 2] >= 0.5, q[1, 0, 1] >= 3]
    assert cs.solve(cp.Problem(cp.Minimize(cp.trace(q[0]) + cp.trace(q[1])), limits)).value == pytest.approx(
        7
    )
    assert cs.solve(cp.Problem(cp.Minimize(cp.sum(cp.lambda_max(q))), limits)).value == pytest.approx(7)


def test_a_sparse_variable_holds_its_answer():
    matrix = cp.Variable((2, 2), sparsity=[(0, 1), (0, 1)])
    assert cs.solve(cp.Problem(cp.Minimize(cp.sum_squares(matrix - 1)))).value == pytest.approx(2)
    assert matrix.value_sparse.toarray() == pytest.approx(np.eye(2), abs=1e-3)


def test_a_perspective_keeps_the_bounds_of_its_variable():
    bits, time = cp.Variable(bounds=[3, 4]), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.perspective(cp.square(bits), time)), [time <= 2])
    assert cs.solve(problem).value == pytest.approx(3**2 / 2, rel=1e-7)


def test_dotsort_needs_no_limits():
    problem = cp.Problem(cp.Minimize(cp.dotsort(w, [1, 3])), [cp.sum(w) == 2])
    assert cs.solve(problem).value == pytest.approx(4, rel=1e-7)


def test_advice_on_a_quadratic_form_shows_small_numbers():
    beam, covariance = cp.Variable(2, complex=True), 1e-10 * np.array([[2.0, 0.5], [0.5, 1]])
    with pytest.raises(cs.InputError, match=r"2e-10 5e-11.*cp\.quad_form\(w, R\)"):
        cs.solve(cp.Problem(cp.Minimize(cp.real(beam.H @ covariance @ beam)), [beam[0] == 1]))


def test_advice_in_a_system():
    with pytest.raises(cs.InputError, match=r"cp\.exp\(x\)"):
        tracking(lambda s: cp.multiply(np.exp(s.target), s.a))
    system = tracking(
        lambda s: -cp.multiply(cp.exp(s.target), s.a), queues={"backlog": cs.Queue("target", "a")}
    )
    for limit in (lambda s: cs.average(s.backlog >= 5) <= 0.01, lambda s: cs.average(s.backlog > 5) <= 0.01):
        with pytest.raises(cs.InputError, match="Markov's inequality"):
            system.with_constraint("tail", limit)
    advised = system.with_constraint("tail", lambda s: cs.average(cp.pos(s.backlog - 2)) <= 0.01 * (5 - 2))
    run = cs.simulate(advised, None, advised.sample(100))
    assert np.mean(run.values["backlog"] >= 5) <= 0.01
