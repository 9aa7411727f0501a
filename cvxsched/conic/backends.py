"""Hand a scaled problem to one solver, and take whatever it ends on. Statuses are not consulted."""

from collections.abc import Callable
from contextlib import redirect_stdout
from functools import lru_cache
from importlib.util import find_spec
from io import StringIO
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic import semidefinite
from cvxsched.conic.form import EXPONENTIAL, POWER, ROTATED, SEMIDEFINITE, Conic

Iterate = tuple[Array, Array]
Backend = Callable[[Conic, float, float], Iterate | None]
_LARGE = 10_000  # variables


def _negated(conic: Conic) -> sp.csc_matrix:
    """Solvers take `shift - A x` in the cones."""
    shape = (len(conic.shift), len(conic.cost))
    return sp.csr_matrix((-conic.data, conic.indices, conic.indptr), shape).tocsc()


@lru_cache(maxsize=32)
def _zeros(width: int) -> sp.csc_matrix:
    return sp.csc_matrix((width, width))


def _second_order_sizes(conic: Conic) -> list[int]:
    return conic.cones.size[conic.cones.kind == ROTATED].tolist()


def _clarabel(conic: Conic, accuracy: float, seconds: float) -> Iterate:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    settings.equilibrate_enable = settings.presolve_enable = False
    settings.direct_solve_method = "qdldl"
    width = len(conic.cost)
    if width > _LARGE:  # long queues have large duals, which the default turns into primal error
        settings.static_regularization_constant = 1e-11
    cones: list[Any] = [clarabel.ZeroConeT(conic.cones.zero), clarabel.NonnegativeConeT(conic.cones.nonneg)]
    cones += [clarabel.SecondOrderConeT(size) for size in _second_order_sizes(conic)]
    cones += [clarabel.ExponentialConeT()] * conic.cones.count(EXPONENTIAL)
    cones += [clarabel.PowerConeT(a) for a in conic.cones.exponent[conic.cones.kind == POWER]]
    cones += [clarabel.PSDTriangleConeT(side) for side in semidefinite.sides(conic.cones.layout)]
    no_quadratic, matrix = _zeros(width), _negated(conic)
    solver = clarabel.DefaultSolver(no_quadratic, conic.cost, matrix, conic.shift, cones, settings)
    back: slice | Array = slice(None)
    if width > _LARGE:
        # On a regular chain of slots, the factorisation's ordering can break ties so badly that it runs
        # five times slower. Shuffled variables do not meet that.
        order = np.random.default_rng(0).permutation(width)
        shuffled = clarabel.DefaultSolver(
            no_quadratic, conic.cost[order], matrix[:, order], conic.shift, cones, settings
        )
        if shuffled.get_info().linsolver.nnzL < solver.get_info().linsolver.nnzL:
            solver, back = shuffled, np.argsort(order)
        del shuffled
    solution = solver.solve()
    return np.array(solution.x)[back], np.array(solution.z)


def _ecos(conic: Conic, accuracy: float, seconds: float) -> Iterate | None:
    import ecos

    cones = conic.cones
    if cones.count(POWER) or cones.count(SEMIDEFINITE) or len(conic.shift) == cones.zero:
        return None
    order = np.arange(len(conic.shift))
    second = cones.start[cones.kind == EXPONENTIAL] + 1  # ECOS orders an exponential cone (x, z, y)
    order[second], order[second + 1] = second + 1, second
    matrix, shift = _negated(conic).tocsr()[order], conic.shift[order]
    equalities = {"A": matrix[: cones.zero].tocsc(), "b": shift[: cones.zero]} if cones.zero else {}
    solution = ecos.solve(
        conic.cost,
        matrix[cones.zero :].tocsc(),
        shift[cones.zero :],
        {"l": cones.nonneg, "q": _second_order_sizes(conic), "e": len(second)},
        verbose=False,
        abstol=accuracy,
        reltol=accuracy,
        feastol=accuracy,
        max_iters=200,
        **equalities,
    )
    return solution["x"], np.concatenate([solution["y"], solution["z"]])[order]


def _scs(conic: Conic, accuracy: float, seconds: float) -> Iterate | None:
    # SCS prints warnings even when told to be quiet, and standard output may be a JSON document.
    with redirect_stdout(StringIO()):
        return _scs_aloud(conic, accuracy, seconds)


def _scs_aloud(conic: Conic, accuracy: float, seconds: float) -> Iterate:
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
        eps_abs=accuracy,
        eps_rel=accuracy,
        max_iters=10_000,
        time_limit_secs=seconds if np.isfinite(seconds) else 0,
    )
    return solution["x"], solution["y"][np.argsort(order)]


def _highs(conic: Conic, accuracy: float, seconds: float) -> Iterate | None:
    from scipy.optimize import linprog

    if len(conic.cones.kind):
        return None
    matrix, zero = _negated(conic).tocsr(), conic.cones.zero
    options = {
        "time_limit": seconds,
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
    result = linprog(
        conic.cost,
        matrix[zero:],
        conic.shift[zero:],
        matrix[:zero],
        conic.shift[:zero],
        bounds=(None, None),
        options=options,
    )
    if result.x is None:
        return None
    return result.x, -np.concatenate([result.eqlin.marginals, result.ineqlin.marginals])


BACKENDS: dict[str, Backend] = {"clarabel": _clarabel, "highs": _highs, "ecos": _ecos, "scs": _scs}
if find_spec("ecos") is None:  # it is installed only where it has a wheel
    del BACKENDS["ecos"]
