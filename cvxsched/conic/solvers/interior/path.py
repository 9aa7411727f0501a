"""Follow the central path of a problem whose cones are turning planes.

Steps are Mehrotra's ("On the implementation of a primal-dual interior point method") with Gondzio's
correctors ("Multiple centrality corrections in a primal-dual method for linear programming"). Each cone's
angle is an unknown of its own, as the normals are in Chan, Golub and Mulet, "A nonlinear primal-dual method
for total variation-based image restoration". So only signs limit a step, and thousands of idle cones do not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.solvers.interior.newton import Newton
from cvxsched.conic.solvers.interior.planes import Planes

_MOST_STEPS = 200
_PATIENCE = 15  # steps in which the gap must halve
_REGULARISATIONS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3)  # tried in turn while rounding spoils the factors
# Each row is regularised by this multiple too, which lets a problem be solved that has no interior, or misses
# feasibility by a rounding error. The multiple falls while what the rows yield is worth more than the gap.
_FIRST_DUAL_SHIFT, _LEAST_DUAL_SHIFT = 1e3, 1e-3
_FIRST_MULTIPLIER = 100.0  # a start that is too large costs a few steps, and one too small dozens
_TO_THE_EDGE = 0.95
_CORRECTORS = 2
_LAG = 0.1  # the gap is held above this share of what the residuals are worth
_MOST_TURN = 2.0  # of an angle in one step
_FAR = 1e3  # steps are damped as if by limits this far away, or an idle variable drifts and costs digits


class Iterate(NamedTuple):
    x: Array
    y: Array
    gap: float  # what would be left between them if both were feasible


class _Step(NamedTuple):
    x: Array
    slack: Array
    multipliers: Array
    primal: float  # the longest shares of it, up to 1, that keep every sign
    dual: float


def iterates(conic: Conic) -> Iterator[Iterate]:
    """For a scaled problem with rotated cones and no semidefinite ones, as long as its gap keeps falling."""
    path = _Path(Planes(conic))
    gaps = [path.gap]
    while len(gaps) <= _MOST_STEPS and min(gaps) < min(gaps[:-_PATIENCE], default=np.inf) / 2:
        with np.errstate(all="ignore"):
            if not (path.gap > 0 and path.advance() and np.isfinite(path.gap)):
                return
        gaps.append(path.gap)
        yield Iterate(path.x[: len(conic.cost)], path.planes.dual(path.multipliers), path.gap)


class _Path:
    def __init__(self, planes: Planes) -> None:
        self.planes, self._newton = planes, Newton(planes.rows, planes.zero)
        self.x, self.slack = np.zeros(len(planes.cost)), np.zeros(len(planes.shift))
        self.slack[planes.signed] = 1.0
        self.multipliers = _FIRST_MULTIPLIER * self.slack
        self._dual_shift = _FIRST_DUAL_SHIFT

    @property
    def gap(self) -> float:
        return float(self.slack @ self.multipliers)

    def advance(self) -> bool:
        """False if no step can be taken."""
        self._linearise()
        products = (self.slack * self.multipliers)[signed := self.planes.signed]
        for regularisation in _REGULARISATIONS:
            self._newton.factor(
                self._diagonal + self._dual_shift * regularisation, regularisation, products.mean() / _FAR**2
            )
            step = self._step(-products)
            if min(step.primal, step.dual) > 0.3 or self._newton.is_sound():
                break
        else:
            return False
        reached = self._products(step, step.primal, step.dual).sum() / products.sum()
        # Turning planes renews the residuals, and the path is lost if the gap runs far ahead of their worth.
        lag = np.abs(self._residual) @ (np.abs(self.x) + 1) + np.abs(self._miss) @ np.abs(self.multipliers)
        centre = products.mean() * np.clip(max(reached**3, min(_LAG * lag / products.sum(), 0.8)), 0.05, 1.0)
        change = centre - products - step.slack[signed] * step.multipliers[signed]
        step = self._step(change)
        for _ in range(_CORRECTORS):
            if min(step.primal, step.dual) > 0.9:
                break
            trial = self._products(step, min(1.5 * step.primal + 0.2, 1), min(1.5 * step.dual + 0.2, 1))
            change += np.maximum(np.clip(trial, 0.1 * centre, 10 * centre) - trial, -10 * centre)
            centred = self._step(change)
            if not centred.primal + centred.dual > 1.01 * (step.primal + step.dual):
                break
            step = centred
        self._take(step)
        if (
            self._dual_shift * regularisation * (np.abs(step.multipliers) @ np.abs(self.multipliers))
            > self.gap
        ):
            self._dual_shift = max(self._dual_shift / 10, _LEAST_DUAL_SHIFT)
        return True

    def _linearise(self) -> None:
        """A bend acts as a row that pulls its cone's angle toward the ratio of the slacks of z and y."""
        planes, slack = self.planes, self.slack
        self._miss = miss = planes.rows @ self.x + planes.shift - slack
        self._residual = planes.cost - planes.rows.T @ self.multipliers
        y, z = slack[planes.y], slack[planes.z] / planes.ratio
        size, self._leverage = (y + z) / 2, planes.leverage(self.multipliers)
        miss[planes.bends] = miss[planes.y] - miss[planes.z] / planes.ratio - size * np.log(z / y)
        diagonal = slack[planes.signed] / self.multipliers[planes.signed]
        self._diagonal = np.concatenate([np.zeros(planes.zero), diagonal, size / self._leverage])

    def _products(self, step: _Step, primal: float, dual: float) -> Array:
        both = (self.slack + primal * step.slack) * (self.multipliers + dual * step.multipliers)
        return both[self.planes.signed]

    def _step(self, change: Array) -> _Step:
        """Toward feasibility, and toward this change in each product of a slack and its multiplier."""
        signed, target, slack = self.planes.signed, -self._miss, np.zeros(len(self.slack))
        target[signed] += (alone := change / self.multipliers[signed])
        x, multipliers = self._newton.solve(self._residual, target)
        slack[signed] = alone - self._diagonal[signed] * multipliers[signed]
        primal, dual = (
            1 / -(moves[signed] / now[signed]).min(initial=-1.0)
            for moves, now in ((slack, self.slack), (multipliers, self.multipliers))
        )
        return _Step(x, slack, multipliers, primal, dual)

    def _take(self, step: _Step) -> None:
        """Turning a plane is not linear. Slacks and multipliers take up the difference as far as they can."""
        planes, primal, dual = self.planes, _TO_THE_EDGE * step.primal, _TO_THE_EDGE * step.dual
        self.x, self.slack = self.x + primal * step.x, self.slack + primal * step.slack
        self.multipliers = multipliers = self.multipliers + dual * step.multipliers
        wanted = planes.on_sides(multipliers)
        planes.turn(
            planes.angle + np.clip(multipliers[planes.bends] / self._leverage, -_MOST_TURN, _MOST_TURN)
        )
        multipliers[planes.bends] = 0.0
        sides = multipliers[planes.y.start : planes.z.stop]
        _move(sides, sides + wanted - planes.on_sides(multipliers))
        slack = planes.rows @ self.x + planes.shift - (1 - primal) * self._miss
        _move(self.slack[planes.tangents], slack[planes.tangents])


def _move(values: Array, toward: Array) -> None:
    np.clip(toward, values / 2, values * 2, out=values)
