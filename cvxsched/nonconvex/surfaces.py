"""The convex and concave functions of two arguments. Those of more are chains of these."""

from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, ROTATED
from cvxsched.nonconvex.curves import mean_cone
from cvxsched.nonconvex.intervals import ROUNDING, Interval
from cvxsched.nonconvex.operations import (
    ABOVE,
    BELOW,
    EVEN,
    FALLS,
    LINEAR,
    ONE,
    RISES,
    SPARE,
    A,
    B,
    Cone,
    Narrowed,
    Operation,
    Plane,
    Z,
)


def _both_at_most(most: Array) -> Narrowed:
    ends = np.full(most.shape, -np.inf), most
    return ends, ends


def _log_of_ratio(top: Array, bottom: Array) -> Array:
    """Also where the ratio itself is beyond floating point."""
    nats = np.log(top / bottom)
    return np.where(np.abs(nats) < 600, nats, np.log(top) - np.log(bottom))


@dataclass(frozen=True)
class Maximum(Operation):
    exact_side = ABOVE

    def value(self, a: Array, b: Array) -> Array:
        return np.maximum(a, b)

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return 1.0 * (a >= b), 1.0 * (a < b)

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        first, second = ((np.where(other[1] < z[0], z[0], -np.inf), z[1]) for other in (b, a))
        return first, second

    def cones(self) -> list[Cone]:
        return [Cone(LINEAR, (Z - A, Z - B))]


@dataclass(frozen=True)
class Length(Operation):
    """`sqrt(a^2 + b^2)`."""

    exact_side, trends = ABOVE, (EVEN, EVEN)

    def value(self, a: Array, b: Array) -> Array:
        return np.hypot(a, b)

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return a / np.hypot(a, b), b / np.hypot(a, b)

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        return (-z[1], z[1]), (-z[1], z[1])

    def cones(self) -> list[Cone]:
        return [Cone(ROTATED, (Z, Z, A, B))]


@dataclass(frozen=True)
class LogSumExp(Operation):
    """Its two terms may cancel, so its rounding is that of the larger argument, and not of the value."""

    exact_side = ABOVE

    def value(self, a: Array, b: Array) -> Array:
        return np.logaddexp(a, b)

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return 1 / (1 + np.exp(b - a)), 1 / (1 + np.exp(a - b))

    def enclose(self, a: Interval, b: Interval) -> Interval:
        low, high = super().enclose(a, b)
        margins = ROUNDING * np.abs(np.maximum(a, b))
        return low - margins[0], high + margins[1]

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        return _both_at_most(z[1])

    def planes(self, side: int, z: Interval, a: Interval, b: Interval) -> list[Plane]:
        margin = ROUNDING * np.abs([*a, *b]).max(axis=0)
        return [(*plane[:3], plane[3] + margin) for plane in super().planes(side, z, a, b)]

    def cones(self) -> list[Cone]:
        return [Cone(EXPONENTIAL, (A - Z, ONE, SPARE)), Cone(EXPONENTIAL, (B - Z, ONE, ONE - SPARE))]


@dataclass(frozen=True)
class Mean(Operation):
    """`a^share b^(1 - share)`."""

    share: float
    exact_side, domain = BELOW, (0.0, 0.0)

    def value(self, a: Array, b: Array) -> Array:
        return np.where((a == 0) | (b == 0), 0.0, a**self.share * b ** (1 - self.share))

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return self.share * (b / a) ** (1 - self.share), (1 - self.share) * (a / b) ** self.share

    def cones(self) -> list[Cone]:
        return [mean_cone(A, B, Z, self.share)]


@dataclass(frozen=True)
class PowerOver(Operation):
    """`|a|^exponent / b^(exponent - 1)`, and zero wherever a is."""

    exponent: float
    exact_side, trends, domain = ABOVE, (EVEN, FALLS), (-np.inf, 0.0)

    def value(self, a: Array, b: Array) -> Array:
        return np.where(a == 0, 0.0, np.abs(a) * np.abs(a / b) ** (self.exponent - 1))

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        ratio, exponent = np.abs(a / b), self.exponent
        return exponent * np.sign(a) * ratio ** (exponent - 1), (1 - exponent) * ratio**exponent

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        most = z[1] ** (1 / self.exponent) * b[1] ** (1 - 1 / self.exponent)
        return (-most, most), None

    def cones(self) -> list[Cone]:
        return [mean_cone(Z, B, A, 1 / self.exponent)]


@dataclass(frozen=True)
class Entropy(Operation):
    """`a log(b / a)`."""

    exact_side, domain = BELOW, (0.0, 0.0)

    def value(self, a: Array, b: Array) -> Array:
        nats = np.where(np.abs(b - a) < a / 2, np.log1p((b - a) / a), _log_of_ratio(b, a))
        return np.where(a == 0, 0.0, a * nats)

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return np.log(b / a) - 1, a / b

    def directions(self, a: Interval, b: Interval) -> list[Array]:
        rises, falls = np.e * a[1] <= b[0], np.e * a[0] >= b[1]
        return [np.where(rises, 1, np.where(falls, -1, 0)), np.ones(rises.shape, int)]

    def enclose(self, a: Interval, b: Interval) -> Interval:
        peak = np.clip(b[1] / np.e, *a)
        return np.minimum(self.value(a[0], b[0]), self.value(a[1], b[0])), self.value(peak, b[1])

    def cones(self) -> list[Cone]:
        return [Cone(EXPONENTIAL, (Z, A, B))]


@dataclass(frozen=True)
class Shannon(Operation):
    """`a log(1 + b / a)`: what is sent in the time a with the energy b. Its user states `a + b >= 0`."""

    exact_side, domain = BELOW, (0.0, -np.inf)

    def value(self, a: Array, b: Array) -> Array:
        nats = np.where(np.abs(b) < a / 2, np.log1p(b / a), _log_of_ratio(np.maximum(a + b, 0.0), a))
        return np.where(a == 0, np.where(b < 0, -np.inf, 0.0), np.where(a == np.inf, b, a * nats))

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return np.log1p(b / a) - b / (a + b), a / (a + b)

    def cones(self) -> list[Cone]:
        return [Cone(EXPONENTIAL, (Z, A, A + B))]


@dataclass(frozen=True)
class InverseShannon(Operation):
    """`b (exp(a / b) - 1)`: the energy that sends a in the time b."""

    exact_side, trends, domain = ABOVE, (RISES, FALLS), (0.0, 0.0)

    def value(self, a: Array, b: Array) -> Array:
        energy = np.where(b == np.inf, a, b * np.expm1(a / b))
        return np.where(a == 0, 0.0, np.where(b == 0, np.inf, energy))

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        return np.exp(a / b), np.expm1(a / b) - a / b * np.exp(a / b)

    def cones(self) -> list[Cone]:
        return [Cone(EXPONENTIAL, (A, B, B + Z))]
