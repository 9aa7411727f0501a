"""The steps `z = f(a, b)` into which a problem is cut, and what each must tell about itself.

A step has two sides: `z >= f(a, b)`, called ABOVE, and `z <= f(a, b)`, called BELOW. One side of a convex or
concave step is stated exactly, by cones. Any other side is relaxed by planes, or approximated by a tangent.
A function of one argument gets that argument twice.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.nonconvex import intervals
from cvxsched.nonconvex.intervals import ROUNDING, Interval

ABOVE, BELOW = 1, -1
RISES, FALLS, EVEN = 1, -1, 0  # in one argument; an even function rises with its absolute value
LINEAR = -1  # beside the kinds of cone: rows that are each at least zero
# The terms of a row. SPARE is a variable between 0 and 1 that the step has to itself.
Z, A, B, SPARE, ONE = np.eye(5)

Plane = tuple[Array | float, Array | float, Array | float, Array]  # slopes in z, a, b, and a constant: >= 0
Narrowed = tuple[Interval | None, Interval | None]


class Cone(NamedTuple):
    kind: int
    rows: tuple[Array, ...]
    exponent: float = 0.0


@dataclass(frozen=True)
class Operation:
    exact_side: ClassVar[int] = 0  # ABOVE if it is convex, BELOW if it is concave
    trends: ClassVar[tuple[int, ...]] = (RISES, RISES)  # one for each argument
    domain: ClassVar[tuple[float, ...]] = (-np.inf, -np.inf)  # the least value of each argument

    def value(self, a: Array, b: Array) -> Array:
        raise NotImplementedError

    def slopes(self, a: Array, b: Array) -> tuple[Array | float, Array | float]:
        raise NotImplementedError

    def cones(self) -> list[Cone]:
        """The exact side."""
        return []

    def directions(self, a: Interval, b: Interval) -> list[Array]:
        """For each argument: 1 where it only raises the value, -1 where it only lowers it, and else 0."""
        return [
            intervals.sign(ends) if trend == EVEN else np.full(ends[0].shape, trend)
            for trend, ends in zip(self.trends, (a, b), strict=False)
        ]

    def enclose(self, a: Interval, b: Interval) -> Interval:
        """The range of the value, before rounding."""
        ends = [
            intervals.magnitude(ends) if trend == EVEN else ends[::trend]
            for trend, ends in zip(self.trends, (a, b), strict=False)
        ]
        return self.value(ends[0][0], ends[-1][0]), self.value(ends[0][1], ends[-1][1])

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        """What the range of the value says about each argument, before rounding."""
        return None, None

    def planes(self, side: int, z: Interval, a: Interval, b: Interval) -> list[Plane]:
        """Planes that hold on the side that is not exact, throughout these ranges.

        There `side * f` is concave, so a plane that is under it at the corners is under it everywhere. The
        slopes only decide how tight it is.
        """
        values = [[side * self.value(at_a, at_b) for at_b in b] for at_a in a]
        if len(self.trends) == 1:
            ends = [(values[i][i], a[i], b[i]) for i in (0, 1)]
            return [_under(side, _chord(values[0][0], values[1][1], a), 0.0, ends)]
        corners = [(values[i][j], a[i], b[j]) for i in (0, 1) for j in (0, 1)]
        in_a = [_chord(values[0][j], values[1][j], a) for j in (0, 1)]
        in_b = [_chord(values[i][0], values[i][1], b) for i in (0, 1)]
        twisted = in_a[1] < in_a[0]  # which diagonal the two planes of the envelope share
        return [_under(side, in_a[k], np.where(twisted, in_b[1 - k], in_b[k]), corners) for k in (0, 1)]


def _chord(first: Array, last: Array, ends: Interval) -> Array:
    return np.where(ends[1] > ends[0], (last - first) / (ends[1] - ends[0]), 0.0)


def _under(side: int, in_a: Array, in_b: Array | float, corners: list[tuple[Array, Array, Array]]) -> Plane:
    heights = [
        value - in_a * a - in_b * b - ROUNDING * (np.abs(value) + np.abs(in_a * a) + np.abs(in_b * b))
        for value, a, b in corners
    ]
    return side, -in_a, -in_b, -np.min(heights, axis=0)


def _mccormick(x: Interval, y: Interval, side: int) -> list[tuple[int, Array, Array, Array]]:
    """Slopes in `x y`, x and y, and a constant, from the sign of `(x - an end) (y - an end)`."""
    pairs = ((x[0], y[0]), (x[1], y[1])) if side == ABOVE else ((x[0], y[1]), (x[1], y[0]))
    return [(side, -side * v, -side * u, side * u * v + ROUNDING * np.abs(u * v)) for u, v in pairs]


@dataclass(frozen=True)
class Product(Operation):
    def value(self, a: Array, b: Array) -> Array:
        return a * b

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return b, a

    def directions(self, a: Interval, b: Interval) -> list[Array]:
        return [intervals.sign(b), intervals.sign(a)]

    def enclose(self, a: Interval, b: Interval) -> Interval:
        return intervals.times(a, b)

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        return intervals.factor(z, b), intervals.factor(z, a)

    def planes(self, side: int, z: Interval, a: Interval, b: Interval) -> list[Plane]:
        return list(_mccormick(a, b, side))


@dataclass(frozen=True)
class Quotient(Operation):
    """Relaxed as `a = z b`, which still says something where b comes near zero."""

    def value(self, a: Array, b: Array) -> Array:
        return a / b

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return 1 / b, -a / b / b

    def directions(self, a: Interval, b: Interval) -> list[Array]:
        return [intervals.sign(b), -intervals.sign(a) * np.abs(intervals.sign(b))]

    def enclose(self, a: Interval, b: Interval) -> Interval:
        return intervals.over(a, b)

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        return intervals.times(z, b), intervals.factor(a, z)

    def planes(self, side: int, z: Interval, a: Interval, b: Interval) -> list[Plane]:
        """All four planes hold. The sign of b decides which two are on this side."""
        negative = b[1] <= 0
        planes: list[Plane] = []
        for usual, mirrored in zip(_mccormick(z, b, -side), _mccormick(z, b, side), strict=True):
            in_a, in_z, in_b, constant = (np.where(negative, mirrored[k], usual[k]) for k in range(4))
            planes.append((in_z, in_a, in_b, constant))
        return planes
