"""Mehrotra's predictor and corrector, from a start that need not be feasible.

A full step leaves no residual but rounding, and a proof pays for each residual in proportion to its box.
"""

import time
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.solvers.matrices.newton import Newton
from cvxsched.conic.solvers.matrices.standard import Standard

_STEPS = 100
_PATIENCE = 4  # steps without gain, near the end, after which rounding has the upper hand
_START = 100.0  # times the centre: the method recovers quickly from a start that is too large


class _Point(NamedTuple):
    """Or a step. `s` and `z` hold the matrix variables and their duals, and then the rows."""

    free: Array
    s: Array
    z: Array


class Path:
    def __init__(self, problem: Standard) -> None:
        problem.build()
        self._problem, self._newton, entries = problem, Newton(problem), problem.entries
        self._cones = [*problem.variables]
        self._row_cones = [(cone, slice(r.start + entries, r.stop + entries)) for cone, r in problem.cones]
        self._all = [*self._cones, *self._row_cones]
        centre = np.zeros(entries + len(problem.shift))
        for cone, own in self._all:
            centre[own] = cone.centre
        self._degree = float(centre @ centre)
        price = max(float(np.linalg.norm(problem.cost)), 1.0)
        self._point = _Point(np.zeros(len(problem.cost) - entries), _START * centre, _START * price * centre)

    def follow(self, accuracy: float, deadline: float, cost: Array) -> tuple[Array, Array]:
        """The best primal and dual vectors of the conic problem; or if it has no point, a dual ray."""
        problem, entries = self._problem, self._problem.entries
        best, least, idle = self._point, np.inf, 0
        for _ in range(_STEPS):
            free, s, z = self._point
            x, priced = np.append(s[:entries], free), problem.transposed_times(z[entries:])
            priced[:entries] += z[:entries]
            primal, dual = problem.times(x) + problem.shift - s[entries:], problem.cost - priced
            if np.abs(priced).sum() * 1e10 < -problem.shift @ z[entries:]:
                return self._answer(self._point)
            terms = float(np.abs(cost) @ np.abs(problem.primal(x))) if cost.any() else 1.0
            gap = s @ z + np.abs(primal) @ np.abs(z[entries:]) + np.abs(dual) @ np.abs(x)
            error = max(gap / max(terms, 1e-300), np.abs(primal).max(initial=0.0))
            idle = 0 if error < 0.9 * least else idle + 1
            if error < least or least > 1e-4:
                best, least = self._point, error
            if error <= accuracy or idle >= _PATIENCE or time.monotonic() >= deadline:
                break
            idle *= bool(least <= 1e-4)
            try:
                self._point = self._next(primal, dual)
            except np.linalg.LinAlgError:
                break
        return self._answer(best)

    def _answer(self, point: _Point) -> tuple[Array, Array]:
        problem, entries = self._problem, self._problem.entries
        x = problem.primal(np.append(point.s[:entries], point.free))
        return x, problem.dual(point.z[entries:], point.z[:entries])

    def _next(self, primal: Array, dual: Array) -> _Point:
        free, s, z = self._point
        for cone, own in self._all:
            cone.scale_at(s[own], z[own])
        self._newton.factorise()
        mu, none = s @ z / self._degree, np.zeros(len(s))
        step, scaled = self._direction(primal, dual, 0.0, _Point(free, none, none))
        forth, back = self._lengths(scaled, 1.0)
        left = float((s + forth * step.s) @ (z + back * step.z) / (s @ z))
        shorter = min(forth, back)
        centring = min(max(left, 0.0), 1.0) ** max(1.0, 3 * shorter**2)
        predicted = scaled
        # Where the corrector leads away from the path, a plain step back toward it follows.
        for target, guess in ((centring * mu, predicted), (mu, _Point(free, none, none))):
            step, scaled = self._direction(primal, dual, target, guess)
            forth, back = self._lengths(scaled, 0.9 + 0.09 * shorter)
            for share in 0.8 ** np.arange(10 if guess is predicted else 40):
                ahead = share * forth
                moved = _Point(free + ahead * step.free, s + ahead * step.s, z + share * back * step.z)
                if self._is_central(moved):
                    return moved
        raise np.linalg.LinAlgError

    def _is_central(self, point: _Point) -> bool:
        mu = point.s @ point.z / self._degree
        return mu > 0 and all(cone.is_central(point.s[own], point.z[own], mu) for cone, own in self._all)

    def _lengths(self, scaled: _Point, share: float) -> tuple[float, float]:
        """Of the primal and the dual step, which go this share of the way to the boundary at most."""
        primal = min(cone.reach(scaled.s[own], False) for cone, own in self._all)
        dual = min(cone.reach(scaled.z[own], True) for cone, own in self._all)
        return min(1.0, share * primal), min(1.0, share * dual)

    def _direction(self, primal: Array, dual: Array, mu: float, predicted: _Point) -> tuple[_Point, _Point]:
        """The step toward the path at `mu` that also removes these residuals; and the same, scaled."""
        problem, entries = self._problem, self._problem.entries
        aim, right = np.zeros(len(predicted.s)), np.append(dual[:entries], primal)
        for cone, own in self._all:
            aim[own] = cone.aim(mu, predicted.s[own], predicted.z[own])
        for matrix, own in self._cones:
            right[own] = matrix.scaled_dual(right[own])
        for cone, own in self._row_cones:
            right[own] = cone.scaled(right[own])
        right = aim - right
        matrices, free, rows = self._newton.solve(right[:entries], dual[entries:], right[entries:], mu > 0)
        scaled_z = np.append(aim[:entries] - matrices, rows)
        scaled_s = aim - scaled_z
        ds, dz = np.zeros(len(aim)), scaled_z.copy()
        for matrix, own in self._cones:
            ds[own] = matrix.primal_of(matrices[own])
        for cone, own in self._row_cones:
            dz[own] = cone.dual_of(scaled_z[own])
        # The other halves follow from the constraints, so that the errors of the solve do not add to them.
        first = entries + problem.equalities
        ds[first:] = (primal + problem.times(np.append(ds[:entries], free)))[problem.equalities :]
        dz[:entries] = dual[:entries] - problem.on_matrices.T @ dz[entries:]
        return _Point(free, ds, dz), _Point(free, scaled_s, scaled_z)
