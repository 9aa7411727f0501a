"""Hand a scaled problem to one solver, and take whatever it ends on. Statuses are not consulted."""

import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import lru_cache
from importlib.util import find_spec
from io import StringIO
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, POWER, ROTATED, SEMIDEFINITE, Conic
from cvxsched.conic.proof import semidefinite
from cvxsched.conic.proof.box import Rows
from cvxsched.conic.solvers.limits import interruptible, may_start, pass_on_interrupt
from cvxsched.conic.solvers.matrices.path import Path
from cvxsched.conic.solvers.matrices.standard import Standard
from cvxsched.conic.solvers.ordering import with_least_fill
from cvxsched.jit import jit


class Request(NamedTuple):
    accuracy: float
    seconds: float
    quick: bool  # spare the refinement of each step, which takes half the time and is seldom needed


class _Columns(NamedTuple):
    """What Clarabel reads of a sparse matrix. Building SciPy's would take half as long as a small solve."""

    data: list[float]
    indices: list[int]
    indptr: list[int]
    shape: tuple[int, int]
    has_canonical_format: bool = True


Iterate = tuple[Array, Array]
Backend = Callable[[Conic, Request], Iterate | None]
_STEPS = 200  # of an interior-point method
_LARGE = 10_000  # variables
_BRIEF = 5000  # entries of a problem that is solved before a time limit or Ctrl-C could matter
_SPARSE_SPEED, _DENSE_SPEED = 1e9, 1e10  # operations a second, of a factorisation
_ECOS_INTERRUPTED, _SCS_INTERRUPTED = -4, -5
MATRIX_PATH = "matrix path"
_EXPONENTIAL = clarabel.ExponentialConeT()


@jit()
def _negated_columns(rows: Rows, place: Array) -> tuple[Array, Array, Array]:
    """Solvers take `shift - A x` in the cones, by columns. Column j moves to `place[j]`."""
    indptr, indices, data, shift = rows
    starts = np.zeros(len(place) + 1, dtype=np.int64)
    for j in indices:
        starts[place[j] + 1] += 1
    starts = np.cumsum(starts)
    free, values, row_of = starts.copy(), np.empty(len(data)), np.empty(len(data), dtype=np.int64)
    for i in range(len(shift)):
        for k in range(indptr[i], indptr[i + 1]):
            j = place[indices[k]]
            values[free[j]], row_of[free[j]] = -data[k], i
            free[j] += 1
    return values, row_of, starts


def _negated(conic: Conic) -> sp.csc_matrix:
    width = len(conic.cost)
    return sp.csc_matrix(_negated_columns(conic.rows, np.arange(width)), (len(conic.shift), width))


def _second_order_sizes(conic: Conic) -> list[int]:
    return conic.cones.size[conic.cones.kind == ROTATED].tolist()


def _may_factorise(conic: Conic, request: Request, dense_blocks: bool) -> bool:
    """For a semidefinite problem, whose rows are dense. With `dense_blocks`, so is each cone's own block."""
    in_row = np.diff(conic.indptr)
    work = float(np.minimum(np.repeat(in_row, in_row), np.bincount(conic.indices)[conic.indices]).sum())
    entries = float(len(conic.data))
    work += float(np.sum(np.array(semidefinite.sides(conic.cones.layout), float) ** 3))  # for eigenvalues
    if dense_blocks:
        sizes = conic.cones.size[conic.cones.kind == SEMIDEFINITE].astype(float)
        work, entries = work + np.sum(sizes**3) / 3, entries + np.sum(sizes**2) / 2
    return may_start(work / _SPARSE_SPEED, 120 * entries, request.seconds)


@lru_cache(maxsize=16)
def _settings(accuracy: float, quick: bool, large: bool, seconds: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    settings.equilibrate_enable = settings.presolve_enable = False
    settings.max_iter = _STEPS
    settings.direct_solve_method, settings.iterative_refinement_enable = "qdldl", not quick
    settings.linesearch_backtrack_step = 0.9 if quick else 0.8  # longer steps in exponential cones
    if large:  # long queues have large duals, which the default turns into primal error
        settings.static_regularization_constant = 1e-11
    return settings


def _clarabel(conic: Conic, request: Request) -> Iterate | None:
    width, cones = len(conic.cost), conic.cones
    settings = _settings(request.accuracy, request.quick, width > _LARGE, request.seconds)
    listed: list[Any] = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonneg)]
    for kind, size, exponent in zip(
        cones.kind.tolist(), cones.size.tolist(), cones.exponent.tolist(), strict=True
    ):
        if kind == EXPONENTIAL:
            listed.append(_EXPONENTIAL)
        elif kind != SEMIDEFINITE:
            listed.append(clarabel.PowerConeT(exponent) if kind == POWER else clarabel.SecondOrderConeT(size))
    has_matrices = cones.count(SEMIDEFINITE)
    if has_matrices:
        if not _may_factorise(conic, request, dense_blocks=True):
            return None
        listed += map(clarabel.PSDTriangleConeT, semidefinite.sides(cones.layout))

    def prepared(place: Array) -> tuple[Any, Array]:
        cost, (data, indices, indptr) = np.empty(width), _negated_columns(conic.rows, place)
        cost[place] = conic.cost
        matrix = _Columns(data.tolist(), indices.tolist(), indptr.tolist(), (len(conic.shift), width))
        none = _Columns([], [], [0] * (width + 1), (width, width))
        return clarabel.DefaultSolver(
            none, cost.tolist(), matrix, conic.shift.tolist(), listed, settings
        ), place

    if width <= _LARGE:
        solver, place = prepared(np.arange(width))
    else:
        entries = len(conic.data)
        solver, place = with_least_fill(prepared, lambda p: p[0].get_info().linsolver.nnzL / entries, width)
    if len(conic.data) <= _BRIEF and not has_matrices:
        solution = solver.solve()
    else:
        with interruptible() as pressed:
            solver.set_termination_callback(lambda info: pressed())
            solution = solver.solve()
    return np.array(solution.x)[place], np.array(solution.z)


def _matrix_path(conic: Conic, request: Request) -> Iterate | None:
    if conic.cones.count(POWER) or len(conic.shift) == conic.cones.zero:
        return None
    deadline, problem = time.monotonic() + request.seconds, Standard(conic, eliminate=True)
    if (
        problem.size.coupled**2 > problem.size.entries
    ):  # with many rows, it may be cheaper to keep the matrices
        problem = min(problem, Standard(conic, eliminate=False), key=lambda form: form.size.operations)
    if not may_start(problem.size.operations / _DENSE_SPEED, problem.size.memory, request.seconds):
        return None
    with np.errstate(all="ignore"):
        return Path(problem).follow(request.accuracy, deadline, conic.cost)


def _ecos(conic: Conic, request: Request) -> Iterate | None:
    import ecos

    cones = conic.cones
    if cones.count(POWER) or cones.count(SEMIDEFINITE) or len(conic.shift) == cones.zero:
        return None
    order = np.arange(len(conic.shift))
    second = cones.start[cones.kind == EXPONENTIAL] + 1  # ECOS orders an exponential cone (x, z, y)
    order[second], order[second + 1] = second + 1, second
    order = order[cones.solver_order]
    matrix, shift = _negated(conic).tocsr()[order], conic.shift[order]
    equalities = {"A": matrix[: cones.zero].tocsc(), "b": shift[: cones.zero]} if cones.zero else {}

    def solved(steps: int) -> Any:
        solution = ecos.solve(
            conic.cost,
            matrix[cones.zero :].tocsc(),
            shift[cones.zero :],
            {"l": cones.nonneg, "q": _second_order_sizes(conic), "e": len(second)},
            verbose=False,
            abstol=request.accuracy,
            reltol=request.accuracy,
            feastol=request.accuracy,
            max_iters=steps,
            **equalities,
        )
        if solution["info"]["exitFlag"] == _ECOS_INTERRUPTED:
            pass_on_interrupt()
        return solution

    if np.isinf(request.seconds):
        solution = solved(_STEPS)
    else:  # ECOS has no time limit, so one step is timed, and it gets as many as fit
        started = time.monotonic()
        solution = solved(1)
        steps = min(request.seconds / max(time.monotonic() - started, 1e-9) - 1, _STEPS)
        solution = solved(int(steps)) if steps >= 2 else solution
    return solution["x"], np.concatenate([solution["y"], solution["z"]])[np.argsort(order)]


def _scs(conic: Conic, request: Request) -> Iterate | None:
    if conic.cones.count(SEMIDEFINITE) and not _may_factorise(conic, request, dense_blocks=False):
        return None
    # SCS prints warnings even when told to be quiet, and standard output may be a JSON document.
    with redirect_stdout(StringIO()), suppress(ValueError):  # raised where it cannot factorise the numbers
        return _scs_aloud(conic, request)
    return None


def _scs_aloud(conic: Conic, request: Request) -> Iterate:
    import scs

    cones, order = conic.cones, np.arange(len(conic.shift))
    for block in semidefinite.blocks(cones.layout):  # SCS takes the upper triangle by rows
        order[block] = order[block][
            np.argsort(semidefinite.entries(block.stop - block.start)[0], kind="stable")
        ]
    order = order[cones.solver_order]
    solution = scs.solve(
        {"A": _negated(conic)[order].sorted_indices(), "b": conic.shift[order], "c": conic.cost},
        {
            "z": cones.zero,
            "l": cones.nonneg,
            "q": _second_order_sizes(conic),
            "s": semidefinite.sides(cones.layout),
            "ep": cones.count(EXPONENTIAL),
            "p": cones.exponent[cones.kind == POWER].tolist(),
        },
        verbose=False,
        eps_abs=request.accuracy,
        eps_rel=request.accuracy,
        max_iters=10_000,
        time_limit_secs=request.seconds if np.isfinite(request.seconds) else 0,
    )
    if solution["info"]["status_val"] == _SCS_INTERRUPTED:
        pass_on_interrupt()
    return solution["x"], solution["y"][np.argsort(order)]


def _highs(conic: Conic, request: Request) -> Iterate | None:
    import highspy

    if len(conic.cones.kind):
        return None
    model, (height, width) = highspy.HighsLp(), conic.matrix.shape
    model.num_row_, model.num_col_, model.col_cost_ = height, width, conic.cost
    model.col_lower_, model.col_upper_ = np.full(width, -np.inf), np.full(width, np.inf)
    model.row_lower_ = -conic.shift
    model.row_upper_ = np.where(np.arange(height) < conic.cones.zero, -conic.shift, np.inf)
    rows = model.a_matrix_
    rows.format_ = highspy.MatrixFormat.kRowwise
    rows.start_, rows.index_, rows.value_ = conic.indptr, conic.indices, conic.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", float(request.seconds))
    solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
    solver.setOptionValue("dual_feasibility_tolerance", 1e-10)
    solver.passModel(model)
    with interruptible() as pressed:
        solver.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(pressed()))
        solver.run()
    solution = solver.getSolution()
    return (np.array(solution.col_value), np.array(solution.row_dual)) if solution.value_valid else None


BACKENDS: dict[str, Backend] = {"clarabel": _clarabel, "highs": _highs, "ecos": _ecos, "scs": _scs}
if find_spec("ecos") is None:  # it is installed only where it has a wheel
    del BACKENDS["ecos"]


def backend(name: str) -> Backend:
    """One of `BACKENDS`, which users choose from, or the package's own method for semidefinite problems."""
    return _matrix_path if name == MATRIX_PATH else BACKENDS[name]
