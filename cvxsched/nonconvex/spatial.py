"""Spatial branch and bound: the box is split until no part of it can hold a better point.

Two proofs race over the same box, and share the best point: a tree of relaxations, and the sieve. Each visit
to the tree also gives the sieve and the local searches their share of work. Shares are counted and not timed,
so a search that ends before its deadline ends the same way every time.
"""

import time
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.nonconvex.limits import close_open_ends
from cvxsched.nonconvex.points import Points
from cvxsched.nonconvex.relaxation import Relaxed
from cvxsched.nonconvex.root import SWEEPS, Root
from cvxsched.nonconvex.sieve import Sieve
from cvxsched.nonconvex.splitting import Splitter
from cvxsched.solving.tree import explore

_NODE_SWEEPS = 3
_SQUEEZED = 12  # the most columns of a node whose ends are moved in by solves of their own
_WORTHWHILE = 0.25  # the share of their volume that may be left for that to beat a split
_LONGEST_PAUSE = 64  # nodes, before it is tried again
_PATIENCE = 300  # nodes, before an optimum is taken to be zero, or a bound to stay infinite
_BATCHES = (8.0, 0.125)  # of the sieve for each node: while its bound is the better one, and while it is not


class _Node(NamedTuple):
    box: Array
    bound: float
    depth: int
    key: int


class Spatial:
    """One search, which minimises the graph's objective. A gap is relative to that plus `constant`.

    Every box is narrowed to the points below `ceiling`, which only falls. No bound is claimed above it.
    """

    def __init__(
        self, root: Root, points: Points, constant: float, tolerance: float, deadline: float
    ) -> None:
        self._root, self._layers, self._points = root, root.sides.layers, points
        self._constant, self._tolerance, self._deadline = constant, tolerance, deadline
        self.box, self.nodes, self.ceiling = root.box.copy(), 0, np.inf
        self._open, self._keys = dict[int, float](), count()  # the bound of each node that is yet to come
        self._closed, self._tree_bound, self._owed = np.inf, -np.inf, 0.0
        self._next_squeeze, self._pause = 4.0, 0.0
        self._report: Callable[[float, float], None] = lambda value, bound: None

    def _lower_ceiling(self) -> None:
        """To a little less than the tolerance below the best point."""
        points = self._points
        if points.best is None:
            return
        allowed = self._tolerance * points.size(points.value, self._constant)
        zero = points.unresolved(self._tolerance)
        if self.nodes >= _PATIENCE and abs(points.value + self._constant) <= zero:
            allowed = max(allowed, zero)
        self.ceiling = min(self.ceiling, points.value - max(0.9 * allowed - points.violation_cost, 0.0))

    @property
    def good_enough(self) -> float:
        """Once the sieve is through, or the bound is past saving, any node is."""
        endless = self.nodes >= _PATIENCE and self._tree_bound == -np.inf and self._points.best is not None
        return -np.inf if endless or self._sieve.bound >= self.ceiling else self.ceiling

    def run(self, report: Callable[[float, float], None]) -> float:
        """A proven bound. `report` is told the best value and the bound now and then."""
        layers, points, self._report = self._layers, self._points, report
        points.begin(self._tolerance, self._deadline)
        self._lower_ceiling()
        if points.best is not None:
            close_open_ends(layers, self.box, points.best, points.typical, self._deadline)
        if not self._narrowed(self.box, SWEEPS):
            return self.ceiling
        self._sieve = Sieve(self._root.written, self.box)
        self._splitter = Splitter(self._root.sides, self.box, points.typical)
        root = _Node(self.box, self.box[0, layers.objective], 0, next(self._keys))
        bound = explore(self, root, np.inf, self._deadline)
        self._tree_bound = max(bound, self._least_open())
        return self._bound

    @property
    def _bound(self) -> float:
        return float(min(max(self._tree_bound, self._sieve.bound), self.ceiling))

    def _least_open(self) -> float:
        return min(self._closed, min(self._open.values(), default=np.inf))

    def _narrowed(self, box: Array, sweeps: int) -> bool:
        box[1, self._layers.objective] = min(box[1, self._layers.objective], self.ceiling)
        return self._layers.tighten(box, sweeps)

    def visit(self, node: _Node) -> tuple[float, list[_Node]]:
        bound, halves = node.bound, list[Array]()
        if bound < self.good_enough:
            bound, halves = self._relaxed(node)
        children = [_Node(half, bound, node.depth + 1, next(self._keys)) for half in halves]
        self._open.pop(node.key, None)
        self._open |= {child.key: bound for child in children}
        self._closed = self._closed if children else min(self._closed, bound)
        self.nodes += 1
        self._lower_ceiling()
        if self.nodes < 64 or self.nodes % 16 == 0:
            self._tree_bound = self._least_open()
            self._report(self._points.value, self._bound)
        if self._tree_bound < self.ceiling:
            self._sift()
        return bound, children

    def _relaxed(self, node: _Node) -> tuple[float, list[Array]]:
        layers, points, box = self._layers, self._points, node.box
        if not self._narrowed(box, _NODE_SWEEPS):
            return np.inf, []
        relaxed = self._root.relaxation.solve(box, self.ceiling, points.typical, self._deadline)
        bound = max(node.bound, relaxed.bound, box[0, layers.objective])
        if bound < self.ceiling and relaxed.point is not None:
            points.search_near(relaxed.point[: layers.variables], self.nodes, self._tolerance, self._deadline)
            self._lower_ceiling()
        if bound >= self.ceiling:
            return bound, []
        left = self._squeezed(box, relaxed) if self.nodes >= self._next_squeeze else 1.0
        if left is None:
            return np.inf, []
        if left < _WORTHWHILE:
            return bound, [box]
        halves = self._splitter.halves(box, relaxed, node.depth, self.ceiling - bound)
        if not halves:  # the last chance for the point that the box has shrunk to
            points.descend(np.clip(0.0, *box[:, : layers.variables]), self._tolerance, self._deadline)
        return bound, halves

    def _squeezed(self, box: Array, relaxed: Relaxed) -> float | None:
        """The share of the volume that is left, or None if no point is.

        Where the terms of a problem are loosely coupled, this adds up the work that splitting would multiply.
        """
        columns = self._splitter.suspects(relaxed, _SQUEEZED)
        widths, typical = box[1, columns] - box[0, columns], self._points.typical
        if relaxed.point is None or not len(columns):
            return 1.0
        if not self._root.relaxation.squeeze(box, columns, relaxed.point, typical, self._deadline):
            return None
        left = float(np.prod(np.fmin((box[1, columns] - box[0, columns]) / widths, 1.0)))
        if left < _WORTHWHILE:
            self._pause /= 2
        else:
            self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE)
            self._next_squeeze = self.nodes + self._pause
        return left

    def _sift(self) -> None:
        sieve, points = self._sieve, self._points
        self._owed += _BATCHES[0] if sieve.bound > self._tree_bound or self.nodes < 4 else _BATCHES[1]
        while self._owed >= 1 and time.monotonic() < self._deadline:
            self._owed -= 1
            if sieve.stopped or sieve.bound >= self.ceiling:
                return
            found = sieve.step(self.ceiling)
            if found is not None and found[self._layers.objective] < self.ceiling:
                points.descend(found[: self._layers.variables], self._tolerance, self._deadline)
                self._lower_ceiling()
