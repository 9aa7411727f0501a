"""A convex problem that holds every feasible point of a box, and what its certificate proves."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof import certificate
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget, Search
from cvxsched.conic.strategy import refocusing
from cvxsched.conic.transforms.scaling import Scaling
from cvxsched.nonconvex.layers import Steps
from cvxsched.nonconvex.operations import ABOVE, BELOW
from cvxsched.nonconvex.posing import Frame, limit_rows, plane_rows
from cvxsched.nonconvex.sides import Sides

_SETTLED = 0.05  # a solver's own gap that will do, as a share of what the node lacks to be closed
_WORTH_A_PROOF = 0.9  # the most of its range that a column keeps after a cut


class Relaxed(NamedTuple):
    bound: float
    point: Array | None = None  # of every column
    blame: Sequence[tuple[Steps, Array]] = ()  # for each step, what its planes cost the bound


def _scaling(region: Region, typical: Array) -> Scaling:
    sizes, width = np.maximum(np.abs(region.low), np.abs(region.high)), len(typical)
    nearest = np.abs(np.clip(0.0, region.low, region.high))[:width]
    sizes[:width] = np.where(np.isfinite(sizes[:width]), sizes[:width], np.maximum(typical, nearest))
    return Scaling(sizes)


class Relaxation:
    def __init__(self, sides: Sides) -> None:
        self._layers, self._used = sides.layers, np.flatnonzero(sides.used)
        pressed = [(side, steps) for side in (ABOVE, BELOW) for steps in sides.steps(side)]
        self.loose = [(side, steps) for side, steps in pressed if side != steps.operation.exact_side]
        self._frame = Frame(sides, [steps for side, steps in pressed if side == steps.operation.exact_side])
        self._cost = np.eye(1, self._frame.width, self._layers.objective)[0]

    def conic(self, box: Array, capped: bool = False) -> tuple[Conic, Array, Array]:
        """With the step that each plane belongs to, and the plane's slope in it."""
        planes = [
            (steps, plane)
            for side, steps in self.loose
            for plane in steps.operation.planes(side, (box[0, steps.z], box[1, steps.z]), *steps.ranges(box))
        ]
        limits = box.copy()
        if not capped:  # above the ceiling, a bound is easier to find than a proof of infeasibility
            limits[1, self._layers.objective] = self._layers.stated[1, self._layers.objective]
        conic = self._frame.conic(self._cost, [], [plane_rows(planes), limit_rows(self._used, limits)])
        owners = np.concatenate([*(steps.z for steps, _ in planes), self._used, self._used])
        slopes = [np.abs(plane[0]) * np.ones(len(steps.z)) for steps, plane in planes]
        return conic, owners, np.concatenate([*slopes, np.ones(2 * len(self._used))])

    def solve(self, box: Array, ceiling: float, typical: Array, deadline: float) -> Relaxed:
        """`box` holds the points that could lie below `ceiling`, and is narrowed to those that still can."""
        conic, owners, slopes = self.conic(box)
        low, high = self._frame.padded(box)
        region, width = Region(conic, (low, high)), self._layers.width
        if region.empty:
            return Relaxed(np.inf)

        def settled(answer: Answer) -> bool:
            lacking = min(ceiling - answer.bound, abs(answer.bound))
            return answer.bound >= ceiling or answer.gap.width <= _SETTLED * lacking < np.inf

        search = Search(region, refocusing(), start=_scaling(region, typical))
        answer = search.run(settled, Budget(3, deadline))
        if answer.infeasible:
            return Relaxed(np.inf)
        if answer.bound >= ceiling or answer.best is None:
            return Relaxed(answer.bound)
        if answer.proof is not None and ceiling < np.inf:
            self._cut_by_prices(region, answer.proof, ceiling - answer.bound, ceiling)
        box[:, self._used] = region.low[self._used], region.high[self._used]
        point, duals = answer.best.x[:width], answer.best.y[conic.cones.zero :][: len(owners)]
        prices = np.bincount(owners, np.nan_to_num(np.abs(duals) * slopes, posinf=0.0), width)
        blame = [
            (steps, prices[steps.z] * np.fmax(side * (steps.values(point) - point[steps.z]), 0.0))
            for side, steps in self.loose
        ]
        return Relaxed(answer.bound, point, blame)

    def squeeze(self, box: Array, columns: Array, known: Array, typical: Array, deadline: float) -> bool:
        """Move the ends of these columns as far in as the relaxation allows. False if it has no point.

        `known` is one of its points. An end that some point comes close to is not worth a solve.
        """
        conic, spanned = self.conic(box, capped=True)[0], np.array([known, known])
        low, high = self._frame.padded(box)
        for column, (end, sign) in product(columns, enumerate((1.0, -1.0))):
            if abs(spanned[end, column] - box[end, column]) < (1 - _WORTH_A_PROOF) * (
                high[column] - low[column]
            ):
                continue
            region = Region(replace(conic, cost=sign * np.eye(1, len(low), column)[0]), (low, high))
            search = Search(region, refocusing(), start=_scaling(region, typical))
            answer = search.run(lambda answer: True, Budget(1, deadline))
            if answer.infeasible or answer.bound > np.max(sign * box[:, column]):
                return False
            low, high = region.low, region.high
            (low, high)[end][column] = box[end, column] = sign * max(answer.bound, sign * box[end, column])
            if answer.best is not None and answer.best.feasible:
                point = answer.best.x[: len(known)]
                spanned = np.array([np.minimum(spanned[0], point), np.maximum(spanned[1], point)])
        return True

    def _cut_by_prices(self, region: Region, y: Array, room: float, ceiling: float) -> None:
        """A column cannot move far against its price. A cut is a guess until the certificate confirms it."""
        conic, low, high = region.conic, region.low, region.high
        counts = np.diff(conic.indptr)
        paid = np.bincount(conic.indices, conic.data * np.repeat(y * (counts > 1), counts), len(low))
        price = conic.cost - paid
        reach = 1.01 * room / np.abs(price)
        for column in np.flatnonzero(reach < _WORTH_A_PROOF * (high - low)):
            near, far = (low, high) if price[column] > 0 else (high, low)
            end = near[column]
            cut = near[column] = end + np.sign(price[column]) * reach[column]  # leaves the part to be cut off
            if np.isfinite(cut):
                bound = certificate.lower_bound(conic.cost, conic.rows, conic.cones.layout, y, low, high)
                if bound >= ceiling:
                    far[column] = cut
            near[column] = end
