"""Multi-antenna problems in SI, the method for semidefinite problems, and the limits on every solver."""

import signal
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from cvxsched.conic.solvers import backends
from cvxsched.conic.solvers.backends import MATRIX_PATH, Request
from cvxsched.plain.forms import optimum_for
from cvxsched.plain.size import memory_to_compile
from models.plain import reflecting_surface
from tests.solving import region_of
from validation.antennas import FAMILIES, PROVEN, Link, outcome, rayleigh


def known(family, antennas, snr=100.0, users=2, seed=0):
    return FAMILIES[family](np.random.default_rng(seed), Link(antennas, 1e-10, snr, users))


@pytest.mark.parametrize("seed", range(10))
def test_downlink_beams_at_a_path_loss_of_100_db(seed):
    assert outcome(*known("beamforming", 4, 4.0, seed=seed)) == PROVEN


@pytest.mark.parametrize(
    ("family", "antennas", "snr", "users"),
    [
        ("capacity", 4, 1e5, 4),
        ("capacity", 2, 1e7, 4),
        ("capacity", 6, 1.0, 3),
        ("surface", 32, 1e3, 1),
        ("relaxed-beamforming", 8, 100.0, 3),
    ],
)
def test_semidefinite_problems_need_no_other_solver(monkeypatch, family, antennas, snr, users):
    for name in backends.BACKENDS:
        monkeypatch.setitem(backends.BACKENDS, name, lambda *_: None)
    problem, optimum = known(family, antennas, snr, users)
    assert outcome(problem, optimum) == PROVEN
    assert all(constraint.dual_value is not None for constraint in problem.constraints)


def test_the_matrix_path_on_an_inequality_in_free_variables():
    # The nearest diagonal above a matrix of ones, of side 4, is 4 I. A norm and an equality come with it.
    d, t = cp.Variable(4), cp.Variable()
    limits = [cp.diag(d) >> np.ones((4, 4)), cp.norm(d) <= t, d[0] + d[1] == d[2] + d[3]]
    best = cs.solve(cp.Problem(cp.Minimize(t), limits))
    assert (best.value, best.solver) == (pytest.approx(8, rel=1e-7), MATRIX_PATH)


def test_an_impossible_demand_on_a_large_covariance():
    h, q = 1e-5 * rayleigh(np.random.default_rng(0), 24), cp.Variable((24, 24), hermitian=True)
    demand = cp.real(h.conj() @ q @ h) >= 1.01 * np.sum(np.abs(h) ** 2)
    with pytest.raises(cs.InfeasibleError):
        cs.solve(cp.Problem(cp.Minimize(0), [q >> 0, cp.real(cp.trace(q)) <= 1, demand]))


def test_the_example_recovers_phases_within_its_bound():
    rng = np.random.default_rng(0)
    paths = reflecting_surface.channel(rng, 1, 8)
    _, reached, bound = reflecting_surface.design(paths, rng)
    assert (reached, bound) == pytest.approx([np.abs(paths).sum() ** 2] * 2, rel=1e-6, abs=0)
    paths = reflecting_surface.channel(rng, 4, 2)
    phases, reached, bound = reflecting_surface.design(paths, rng)
    assert np.sum(np.abs(paths @ np.exp(1j * np.append(phases, 0))) ** 2) == pytest.approx(reached, 1e-9, 0)
    turns = np.exp(2j * np.pi * np.arange(200) / 200)
    sums = paths[:, :1, None] * turns[:, None] + paths[:, 1:2, None] * turns + paths[:, 2:, None]
    assert 0.99 * reached <= np.sum(np.abs(sums) ** 2, axis=0).max() <= bound


@pytest.mark.parametrize(("family", "antennas", "users"), [("capacity", 16, 8), ("surface", 64, 1)])
def test_the_estimate_of_memory_is_near_the_truth(family, antennas, users):
    cs.solve(known(family, 2)[0])
    problem = known(family, antennas, users=users)[0]
    tracemalloc.start()
    optimum_for(problem, ["clarabel"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= memory_to_compile(problem) <= 3 * peak


def test_what_will_not_fit_is_refused_before_it_is_compiled():
    with pytest.raises(cs.InputError, match="GB to compile"):
        cs.solve(known("capacity", 512, users=512)[0])


def test_a_solver_whose_step_is_too_long_is_not_started():
    with pytest.raises(cs.SolveError, match="at its size"):
        cs.solve(known("surface", 64)[0], solver="clarabel")


def linear_problem():
    rng, x = np.random.default_rng(0), cp.Variable(80)
    problem = cp.Problem(cp.Minimize(rng.normal(size=80) @ x), [rng.normal(size=(400, 80)) @ x <= 1])
    return region_of(problem).conic


@pytest.mark.parametrize("solver", [*backends.BACKENDS, MATRIX_PATH])
def test_every_solver_stops_at_its_time_limit(solver):
    conic, solve = linear_problem(), backends.backend(solver)
    finished = conic.cost @ solve(conic, Request(1e-9, 100.0, False))[0]
    stopped = solve(conic, Request(1e-9, 1e-9, False))
    assert stopped is None or conic.cost @ stopped[0] != pytest.approx(finished, rel=1e-4)


@pytest.mark.parametrize("solver", [name for name in ("ecos", "scs") if name in backends.BACKENDS])
def test_a_solver_that_caught_ctrl_c_passes_it_on(monkeypatch, solver):
    caught = {"info": {"exitFlag": -4, "status_val": -5}}
    monkeypatch.setattr(f"{solver}.solve", lambda *_, **__: caught)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            backends.BACKENDS[solver](linear_problem(), Request(1e-9, np.inf, False))
    finally:
        signal.signal(signal.SIGINT, usual)
