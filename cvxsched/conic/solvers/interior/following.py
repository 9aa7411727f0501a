"""Judge the iterates of one central path, and pause wherever they are proven more accurate."""

import time
from collections.abc import Iterator

import numpy as np

from cvxsched.conic.form import SEMIDEFINITE
from cvxsched.conic.search import Search
from cvxsched.conic.solvers.interior.path import iterates
from cvxsched.conic.transforms.scaling import ALL_ROWS, WITHOUT_INACTIVE, rescale

NAME = "interior"
_FINER = 30.0  # each pause is this much more accurate than the last
_PATIENCE = 8  # iterates that should have been accurate enough, and were no better than an earlier one
_STRICTER = 30.0  # than the error is the limit on violations, where they matter most
_NEAR = 1e-2  # from here on, an iterate's angles are good centres for another solver


def followed(search: Search, error: float) -> Iterator[None]:
    """Pauses first at this relative `error`, and last at the most accurate and the best feasible point."""
    conic, presolve = search.conic, ALL_ROWS if search.keep_fixed else WITHOUT_INACTIVE
    scale = np.where(search.fixed, 0.0, search.scale)
    scaled = rescale(conic, search.low, search.high, scale, search.centres, False, presolve, rotated=True)
    if conic.cones.count(SEMIDEFINITE) or not (len(scaled.conic.cost) and len(scaled.conic.shift)):
        return
    answer, iterate, best, least, stale = search.answer, None, None, np.inf, 0
    for iterate in iterates(scaled.conic):
        size = np.abs(scaled.conic.cost) @ np.abs(iterate.x) + search.least_size / scaled.cost_scale
        if iterate.gap <= 3 * error * size:
            point, violation = scaled.invert(iterate.x, iterate.y), answer.violation
            distance = search.judge(*point, NAME)
            if search.needs_feasibility:
                distance = max(distance, _STRICTER * search.violation(search.inside(point[0]), point[1])[0])
            stale = 0 if distance < 0.9 * least or answer.violation < violation / 2 else stale + 1
            best, least = (point, distance) if distance < least else (best, least)
            if least <= error:
                search.last, best, error = best, None, least / _FINER
                answer.attempts.append(NAME)
                yield
        if time.monotonic() >= search.deadline or answer.infeasible or stale >= _PATIENCE:
            break
    if iterate is not None and least == np.inf:
        search.judge(*(best := scaled.invert(iterate.x, iterate.y)), NAME)
    if best is not None:
        search.last = best
        answer.attempts.append(NAME)
        yield
    judged = None if search.last is None else search.last[1]
    if answer.feasible and answer.x is not None and answer.y is not None and answer.y is not judged:
        search.last = answer.x, answer.y  # the most accurate iterate need not be the best feasible one
        yield
    if least <= _NEAR:
        search.recentre()
