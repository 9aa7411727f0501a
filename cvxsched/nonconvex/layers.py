"""A graph in layers of like columns, which NumPy evaluates at once: at points, and over boxes.

Points are an array of the shape (columns, count), and boxes are two such arrays in one.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.nonconvex.graph import Form, Graph, Step
from cvxsched.nonconvex.intervals import HUGE, INVERSE_ROUNDING, UNDERFLOW, Interval, outward
from cvxsched.nonconvex.operations import Operation

_EPSILON = float(np.finfo(float).eps)
_OUTWARDS = np.array([-1.0, 1.0])[:, None, None]


def _intersect(box: Array, columns: Array, ends: Interval) -> None:
    """For one box. A column may occur several times."""
    np.fmax.at(box[0], columns, ends[0])
    np.fmin.at(box[1], columns, ends[1])


class Sums:
    """`z = constant + slopes @ columns`, as entries that each have a row, a column and a slope."""

    def __init__(self, z: list[int], forms: list[Form]) -> None:
        self.z, self.constant = np.array(z), np.array([form.constant for form in forms])
        counts = np.array([len(form.terms) for form in forms])
        self.row = np.repeat(np.arange(len(z)), counts)
        self.column = np.array([column for form in forms for column, _ in form.terms], dtype=np.int64)
        self.slope = np.array([slope for form in forms for _, slope in form.terms], dtype=float)
        # The slopes carry the rounding of the factors from which they were collected.
        self._rounding = (counts.max() + 16) * _EPSILON
        margin = self._rounding * np.abs(self.constant) * (counts > 0)
        self._constants = np.array([self.constant - margin, self.constant + margin])[:, :, None]
        self._read, place = np.unique(self.column, return_inverse=True)
        height, width, falls = len(z), len(self._read), self.slope < 0
        self._matrix = sp.csr_array((self.slope, (self.row, place)), (height, width))
        rows = np.concatenate([self.row, height + self.row])
        ends = np.concatenate([place + width * falls, place + width * ~falls])
        self._of_ends = sp.csr_array((np.tile(self.slope, 2), (rows, ends)), (2 * height, 2 * width))
        self._weights = sp.csr_array(abs(self._matrix).T)

    def values(self, points: Array) -> Array:
        return np.asarray(self._matrix @ points[self._read] + self.constant[:, None])

    def derivatives(self, point: Array, jacobian: Array) -> Array:
        return np.asarray(self._matrix @ jacobian[self._read])

    def sizes(self, point: Array) -> Array:
        """Of the terms of each sum, without its constant."""
        return np.bincount(self.row, np.abs(self.slope * point[self.column]), len(self.z))

    def enclose(self, boxes: Array) -> Interval:
        """Each term is widened by the rounding that it can bring into the sum."""
        read, count = boxes[:, self._read], boxes.shape[2]
        read += np.abs(read) * (self._rounding * _OUTWARDS)
        ends = (self._of_ends @ read.reshape(2 * len(self._read), count)).reshape(2, len(self.z), count)
        ends += self._constants
        return ends[0], ends[1]

    def pass_down(self, weights: Array, points: Array) -> None:
        weights[self._read] += self._weights @ weights[self.z]

    def narrow(self, box: Array) -> None:
        """Each term is the sum less the other terms."""
        terms = np.sort(self.slope * box[:, self.column], axis=0)
        row, count, limits = self.row, len(self.z), []
        for outwards, of_sum, own in ((-1, box[0, self.z], terms[1]), (1, box[1, self.z], terms[0])):
            endless = ~np.isfinite(own)
            own = np.where(endless, 0.0, own)
            size = np.bincount(row, np.abs(own), count) + np.abs(of_sum) + np.abs(self.constant)
            room = of_sum - self.constant - np.bincount(row, own, count) + outwards * self._rounding * size
            others_endless = np.bincount(row, endless, count)[row] > endless
            limits.append(np.where(others_endless, np.nan, room[row] + own) / self.slope)
        rises = self.slope > 0
        _intersect(box, self.column, (np.where(rises, *limits), np.where(rises, *limits[::-1])))


class Steps(NamedTuple):
    operation: Operation
    z: Array
    a: Array
    b: Array

    def taken(self, chosen: Array) -> "Steps":
        return Steps(self.operation, self.z[chosen], self.a[chosen], self.b[chosen])

    def arguments(self, points: Array) -> tuple[Array, Array]:
        """One outside the domain is taken at its edge. That it is outside breaks a stated limit."""
        domain = self.operation.domain
        return np.maximum(points[self.a], domain[0]), np.maximum(points[self.b], domain[-1])

    def ranges(self, boxes: Array) -> tuple[Interval, Interval]:
        a = boxes[0, self.a], boxes[1, self.a]
        return a, a if len(self.operation.trends) == 1 else (boxes[0, self.b], boxes[1, self.b])

    def values(self, points: Array) -> Array:
        return self.operation.value(*self.arguments(points))

    def derivatives(self, point: Array, jacobian: Array) -> Array:
        in_a, in_b = self.operation.slopes(*self.arguments(point[:, None]))
        return np.asarray(in_a * jacobian[self.a] + in_b * jacobian[self.b])

    def pass_down(self, weights: Array, points: Array) -> None:
        slopes, own = self.operation.slopes(*self.arguments(points)), weights[self.z]
        for columns, slope, _ in zip((self.a, self.b), slopes, self.operation.trends, strict=False):
            for column, weight in zip(columns, np.abs(slope) * own, strict=True):
                weights[column] += weight

    def enclose(self, boxes: Array) -> Interval:
        return outward(self.operation.enclose(*self.ranges(boxes)))

    def narrow(self, box: Array) -> None:
        z = box[0, self.z] - UNDERFLOW, box[1, self.z] + UNDERFLOW
        for columns, ends in zip((self.a, self.b), self.operation.narrow(z, *self.ranges(box)), strict=True):
            if ends is not None:
                _intersect(box, columns, outward(ends, INVERSE_ROUNDING))


class Layers:
    """The graph as it is now. Its variables are its first columns."""

    def __init__(self, graph: Graph) -> None:
        self.width, self.objective = len(graph.definitions), graph.objective
        self.variables = graph.definitions.count(None)
        self.stated, self.whole = np.array([graph.low, graph.high]), np.array(graph.whole, dtype=np.int64)
        self.restated = np.array(list(graph.restated.items()), dtype=np.int64).reshape(-1, 2).T
        depth = [0] * self.width
        alike: dict[tuple[int, Operation | None], list[tuple[int, int, int]]] = defaultdict(list)
        for column, definition in enumerate(graph.definitions):
            if isinstance(definition, Step):
                depth[column] = 1 + max(depth[definition.a], depth[definition.b])
                alike[depth[column], definition.operation].append((column, definition.a, definition.b))
            elif definition is not None:
                depth[column] = 1 + max((depth[term] for term, _ in definition.terms), default=0)
                alike[depth[column], None].append((column, -1, -1))
        self.layers: list[Sums | Steps] = []
        for (_, operation), members in sorted(alike.items(), key=lambda item: item[0][0]):
            z, a, b = np.array(members).T
            if operation is None:
                self.layers.append(Sums(z.tolist(), [graph.form(column) for column in z]))
            else:
                self.layers.append(Steps(operation, z, a, b))

    def at(self, variables: Array) -> Array:
        """Every column, at one point or at several."""
        points = np.empty((self.width, variables[0].size))
        points[: self.variables] = variables.reshape(self.variables, -1)
        for layer in self.layers:
            points[layer.z] = layer.values(points)
        return points.reshape(self.width, *variables.shape[1:])

    def jacobian(self, point: Array) -> Array:
        """The slopes of every column in the variables."""
        jacobian = np.eye(self.width, self.variables)
        for layer in self.layers:
            jacobian[layer.z] = layer.derivatives(point, jacobian)
        return jacobian

    def excess(self, points: Array) -> Array:
        """By how much each column breaks its stated limits. One that is undefined does so without end."""
        low, high = self.stated if points.ndim == 1 else self.stated[:, :, None]
        excess = np.fmax(np.fmax(low - points, points - high), 0.0)
        return np.where(np.isnan(points) & ((low > -np.inf) | (high < np.inf)), np.inf, excess)

    def sizes(self, point: Array) -> Array:
        """How large each column is at a point, before its terms cancel."""
        sizes = np.abs(point)
        for layer in self.layers:
            if isinstance(layer, Sums):
                sizes[layer.z] = layer.sizes(point)
        return sizes

    def enclose(self, boxes: Array) -> None:
        """Narrow each column to what its arguments allow."""
        for layer in self.layers:
            low, high = layer.enclose(boxes)
            boxes[0, layer.z] = np.fmax(boxes[0, layer.z], low)
            boxes[1, layer.z] = np.fmin(boxes[1, layer.z], high)

    def tighten(self, box: Array, sweeps: int) -> bool:
        """Narrow one box around its feasible points, up the graph and down again. False if it has none."""
        for _ in range(sweeps):
            before = box.copy()
            self.enclose(box[:, :, None])
            for first, second in (self.restated, self.restated[::-1]):
                _intersect(box, first, outward((box[0, second], box[1, second])))
            for layer in reversed(self.layers):
                layer.narrow(box)
            box[0, self.whole], box[1, self.whole] = np.ceil(box[0, self.whole]), np.floor(box[1, self.whole])
            if (box[0] > box[1]).any():
                return False
            box[0], box[1] = np.minimum(box[0], HUGE), np.maximum(box[1], -HUGE)
            newly_limited = (np.isinf(before) & np.isfinite(box)).any()
            if not newly_limited and not (box[1] - box[0] < 0.8 * (before[1] - before[0])).any():
                break
        self.enclose(box[:, :, None])
        return not (box[0] > box[1]).any()
