"""Interval arithmetic on thousands of boxes at once.

A box costs about a thousandth of a relaxation, and its error falls only in proportion to its width. That is
enough where the optimum is a corner or stands out sharply, as under strong interference.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.nonconvex.layers import Layers

_BATCH_VALUES = 60_000  # columns times boxes that are split at once
_KEPT_VALUES = 20_000_000  # the ends of all open boxes, at which it stops
_SAMPLED, _SAMPLED_EVERY = 64, 3  # boxes in which a point is tried, and in one of how many steps
_NARROWEST = 1e-12  # of the root
_LAG = 1e-3  # how much narrower than the widest a variable may become


class _Batch(NamedTuple):
    least: float
    order: int
    bounds: Array
    boxes: Array  # of the variables
    splits: Array  # the variable that is to be split in each


class Sieve:
    """It splits only variables, and of those only the ones with both limits."""

    def __init__(self, layers: Layers, root: Array) -> None:
        self._layers, self._root = layers, root[:, : layers.width].copy()
        own = self._root[:, : layers.variables]
        widths = own[1] - own[0]
        self._per_width = np.where(np.isfinite(widths) & (widths > 0), 1 / widths, 0.0)[:, None]
        self._whole = np.isin(np.arange(layers.variables), layers.whole)
        self._size, self._order, self._kept = max(_BATCH_VALUES // layers.width, 8), count(), 0
        self._open, self._closed, self.stopped = list[_Batch](), np.inf, False
        self._sift(own[:, :, None], np.inf)

    @property
    def bound(self) -> float:
        """On the points of the root."""
        return float(min(self._closed, self._open[0].least if self._open else np.inf))

    def step(self, ceiling: float) -> Array | None:
        """Split the boxes with the lowest bounds. Returns the best feasible point that it met."""
        taken, total = [], 0
        while self._open and total < self._size / 2:
            batch = heapq.heappop(self._open)
            self._kept -= batch.boxes.size
            kept = self._kept_open(batch.bounds, batch.bounds < ceiling)
            taken.append((batch.boxes[:, :, kept], batch.splits[kept]))
            total += len(kept)
        best = None
        if total:
            boxes, splits = (np.concatenate(parts, axis=-1) for parts in zip(*taken, strict=True))
            # A few boxes cost as much as many, so they are cut into more parts.
            for _ in range(int(np.clip(np.log2(self._size / 2 / total), 1, 3))):
                boxes, splits = self._halves(boxes, splits), np.tile(splits, 2)
            best = self._sift(boxes, ceiling)
        self.stopped = not self._open or self._kept > _KEPT_VALUES
        return None if best is None or next(self._order) % _SAMPLED_EVERY else self._best_point(best)

    def _sift(self, variables: Array, ceiling: float) -> Array | None:
        """Bound these boxes, and keep those that stay open. Returns the most promising."""
        layers = self._layers
        boxes = np.repeat(self._root[:, :, None], variables.shape[2], axis=2)
        boxes[:, : layers.variables] = variables
        layers.enclose(boxes)
        bounds = np.where((boxes[0] > boxes[1]).any(axis=0), np.inf, boxes[0, layers.objective])
        shares = np.fmax((variables[1] - variables[0]) * self._per_width, 0.0)
        kept = self._kept_open(bounds, (bounds < ceiling) & (shares.max(axis=0) > _NARROWEST))
        if not len(kept):
            return None
        kept = kept[np.argsort(bounds[kept])]
        splits = self._splits(boxes.take(kept, axis=2), shares[:, kept])
        for start in range(0, len(kept), self._size // 2):
            part = slice(start, start + self._size // 2)
            own = bounds[kept[part]]
            heapq.heappush(
                self._open, _Batch(own[0], next(self._order), own, variables[:, :, kept[part]], splits[part])
            )
        self._kept += len(kept) * 2 * layers.variables
        return variables[:, :, kept[:_SAMPLED]]

    def _kept_open(self, bounds: Array, stays: Array) -> Array:
        """The positions of the boxes that stay. The others are closed with their bounds."""
        self._closed = min(self._closed, bounds.min(where=~stays, initial=np.inf))
        return np.flatnonzero(stays)

    def _splits(self, boxes: Array, shares: Array) -> Array:
        """The variable that adds most to the width of the objective, or one that is left far wider."""
        layers = self._layers
        weights, middles = np.zeros(boxes.shape[1:]), (boxes[0] + boxes[1]) / 2
        weights[layers.objective] = 1.0
        for layer in reversed(layers.layers):
            layer.pass_down(weights, middles)
        own = slice(layers.variables)
        chosen = np.where(shares > 0, weights[own] * (boxes[1, own] - boxes[0, own]), 0.0).argmax(axis=0)
        lagging = shares[chosen, np.arange(len(chosen))] < _LAG * shares.max(axis=0)
        return np.where(lagging, shares.argmax(axis=0), chosen)

    def _halves(self, boxes: Array, splits: Array) -> Array:
        each, upper = np.arange(len(splits)), boxes.copy()
        middle, whole = boxes[:, splits, each].mean(axis=0), self._whole[splits]
        boxes[1, splits, each] = np.where(whole, np.floor(middle), middle)
        upper[0, splits, each] = np.where(whole, np.floor(middle) + 1, middle)
        return np.concatenate([boxes, upper], axis=2)

    def _best_point(self, boxes: Array) -> Array | None:
        """A box is tried at its middle, but at the root's end in each variable where it touches one."""
        layers, (low, high) = self._layers, self._root[:, : self._layers.variables, None]
        x = np.where(boxes[0] == low, low, np.where(boxes[1] == high, high, boxes.mean(axis=0)))
        x[self._whole] = np.rint(x[self._whole])
        points = layers.at(x)
        feasible = np.isfinite(points).all(axis=0) & ~layers.excess(points).any(axis=0)
        if not feasible.any():
            return None
        return points[:, np.where(feasible, points[layers.objective], np.inf).argmin()]
