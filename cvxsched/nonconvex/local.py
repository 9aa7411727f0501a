"""Successive convex approximation: from a start to a local optimum.

A step keeps the exact sides and replaces the others by tangents. Tangents of products, and of equalities,
may promise too much, so each variable has a limit on its move, and a step must lower the objective plus the
price of the violations. A start need not be feasible: the stated limits give way, at a rising penalty.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Budget, Search
from cvxsched.conic.strategy import refocusing
from cvxsched.conic.transforms.scaling import Scaling
from cvxsched.nonconvex.layers import Steps
from cvxsched.nonconvex.operations import ABOVE, BELOW, Plane
from cvxsched.nonconvex.posing import Frame, limit_rows, plane_rows, table_rows
from cvxsched.nonconvex.sides import Sides
from cvxsched.settings import SETTINGS

_PENALTIES = (1e1, 1e7)  # the first and the last: objectives that a violation of a limit's own size costs
_NUDGE = 1e-6  # of an argument's size, to get away from where a slope is infinite


class Visited(NamedTuple):
    """A point of every column that is feasible but for rounding, and what that rounding may be worth."""

    point: Array
    violation_cost: float


class _Proposal(NamedTuple):
    variables: Array
    objective: float
    excess: Array  # of each stated limit, in the approximation
    prices: Array


class Approximation:
    def __init__(self, sides: Sides) -> None:
        self._layers, self._used, self.solves = sides.layers, sides.used, 0
        one_sided = [(side, steps) for side in (ABOVE, BELOW) for steps in sides.steps(side, False)]
        self._tangents = [(side, steps) for side, steps in one_sided if side != steps.operation.exact_side]
        self._equalities = [(ABOVE, steps) for steps in sides.steps(ABOVE, True)]
        self._frame = Frame(sides, [steps for side, steps in one_sided if side == steps.operation.exact_side])
        approximated = [steps.z for _, steps in self._tangents + self._equalities]
        self._curved = sides.variables_under(np.concatenate([[], *approximated]))
        ends, self._limited = np.nonzero(sides.binding)
        self._limits, self._inwards = self._layers.stated[ends, self._limited], 1.0 - 2.0 * ends

    def descend(
        self, start: Array, box: Array, typical: Array, tolerance: float, deadline: float
    ) -> Iterator[Visited]:
        """The feasible points on the way, within a box of the variables."""
        layers, count, goal = self._layers, len(start), self._layers.objective
        x = np.clip(start, *box)
        reach = np.where(np.isfinite(box[1] - box[0]), box[1] - box[0], 10 * (typical[:count] + np.abs(x)))
        point, last_move, prices = layers.at(x), np.zeros(count), np.zeros(len(self._limits))
        penalty, rested = _PENALTIES[0], False
        # With few variables, the tree gets further than a search that crawls.
        for _ in range(min(SETTINGS.local_steps, 20 + 3 * count)):
            if not np.isfinite(point[self._used]).all() or time.monotonic() >= deadline:
                return
            moves = np.clip([x - reach, x + reach], *box)
            sizes, excess = self._sizes(point, moves, typical), self._excess(point)
            worth = sizes[goal] / np.maximum(sizes[self._limited], np.abs(self._limits))
            proposal = self._propose(point, moves, sizes, penalty * worth, deadline)
            if proposal is None:
                return
            # A price falls only by halves, since the next step may press on the limit again.
            prices = np.maximum(np.maximum(2 * proposal.prices, prices / 2), 1e-3 * worth)
            reached, merit = layers.at(proposal.variables), point[goal] + prices @ excess
            promised = merit - proposal.objective - prices @ proposal.excess
            gained = merit - reached[goal] - prices @ self._excess(reached)
            slight = tolerance * max(abs(point[goal]), SETTINGS.negligible * sizes[goal])
            move, usable = proposal.variables - x, np.isfinite(reached[self._used]).all()
            if usable and (gained > 0 or max(promised, -gained) <= slight):
                x, point = proposal.variables, reached
                if self._holds(point):
                    yield Visited(point, float(prices @ self._excess(point)) / 2)
                reach = self._adapted(reach, move, last_move, gained > 0.25 * promised)
                last_move = move
            elif promised > slight:
                reach = self._shrunk(reach, move, self._curved)
            gives_way = worth @ proposal.excess > max(0.5 * worth @ excess, SETTINGS.violation * sizes[goal])
            if gives_way and penalty < _PENALTIES[1]:
                penalty *= 10
            elif promised > slight:
                rested = False
            elif gives_way or (rested and self._holds(point)):
                return
            else:  # a smaller box gives the solver more digits, and the tangents less room to err
                reach, rested = np.minimum(reach / 30, np.maximum(np.abs(x), reach / 1e3)), True

    def _adapted(self, reach: Array, move: Array, last_move: Array, kept_promise: bool) -> Array:
        """A variable that swings to and fro is held closer, and one that keeps its course is let go."""
        pressed, course = np.abs(move) >= 0.9 * reach, np.sign(move * last_move)
        if not kept_promise:
            return np.where(self._curved, reach / 2, reach)
        swings = self._curved & (course < 0) & (np.abs(move) > 0.7 * np.abs(last_move))
        return np.where(swings, reach / 2, np.where(pressed & (course >= 0), 2 * reach, reach))

    def _shrunk(self, reach: Array, move: Array, curved: Array) -> Array:
        taken = np.max(np.abs(move) / reach, where=curved & (reach > 0), initial=0.0)
        return np.where(curved, reach * max(taken, 1e-2) / 4, reach) if taken > 0 else reach / 4

    def _excess(self, point: Array) -> Array:
        return np.asarray(np.maximum(self._inwards * (self._limits - point[self._limited]), 0.0))

    def _holds(self, point: Array) -> bool:
        sizes = self._layers.sizes(point)[self._limited]
        return bool((self._excess(point) <= SETTINGS.violation * sizes).all())

    def _sizes(self, point: Array, moves: Array, typical: Array) -> Array:
        """How large each column is expected to be after a step."""
        ranges = np.array(
            [np.minimum(self._layers.stated[0], point), np.maximum(self._layers.stated[1], point)]
        )
        ranges[:, : moves.shape[1]] = moves
        self._layers.enclose(ranges[:, :, None])
        own = self._layers.sizes(point)
        sizes = np.fmax(own, np.fmin(np.abs(ranges).max(axis=0), np.fmax(10 * own, typical)))
        return np.where(sizes > 0, sizes, typical)

    def _propose(
        self, point: Array, moves: Array, sizes: Array, penalties: Array, deadline: float
    ) -> _Proposal | None:
        """Each stated limit gets one more column, for its excess."""
        frame, count, limits = self._frame, moves.shape[1], len(self._limits)
        box = np.repeat([[-np.inf], [np.inf]], len(point), axis=1)
        box[:, :count] = moves
        box = np.hstack([frame.padded(box), np.repeat([[0.0], [np.inf]], limits, axis=1)])
        excess = np.arange(frame.width, frame.width + limits)
        slopes = np.column_stack([self._inwards, np.ones(limits)])
        stated = table_rows(np.column_stack([self._limited, excess]), slopes, -self._inwards * self._limits)
        tangents, equalities = (
            plane_rows([(steps, _tangent(steps, side, point, sizes)) for side, steps in listed])
            for listed in (self._tangents, self._equalities)
        )
        cost = np.append(np.eye(1, frame.width, self._layers.objective), penalties)
        conic = frame.conic(cost, [equalities], [stated, tangents, limit_rows(np.r_[:count, excess], box)])
        spare, of_excess = np.ones(frame.width - len(point)), sizes[self._layers.objective] / penalties
        of_excess = np.maximum(of_excess, self._excess(point))
        scaling = Scaling(np.concatenate([np.where(self._used, sizes, 0.0), spare, of_excess]))
        region = Region(conic, (box[0], box[1]), np.where(scaling.sizes > 0, scaling.sizes, 1.0))
        search = Search(region, refocusing(), start=scaling)
        answer = search.run(
            lambda answer: answer.best is not None and answer.best.violation < 1e-6, Budget(2, deadline)
        )
        self.solves += len(answer.tried)
        if answer.best is None:
            return None
        x, prices = answer.best.x, np.abs(answer.best.y[conic.cones.zero :][:limits])
        return _Proposal(x[:count], x[self._layers.objective], self._excess(x), np.minimum(prices, penalties))


def _tangent(steps: Steps, side: int, point: Array, sizes: Array) -> Plane:
    a, b = steps.arguments(point)
    steep = ~np.isfinite(np.add(*steps.operation.slopes(a, b)))
    if steep.any():
        a, b = a + steep * _NUDGE * sizes[steps.a], b + steep * _NUDGE * sizes[steps.b]
    in_a, in_b = steps.operation.slopes(a, b)
    return side, -side * in_a, -side * in_b, side * (in_a * a + in_b * b - steps.operation.value(a, b))
