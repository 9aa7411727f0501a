"""The convex and concave functions of one argument."""

from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, POWER, ROTATED
from cvxsched.nonconvex.intervals import INVERSE_ROUNDING, UNDERFLOW, Interval, with_magnitude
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
    Cone,
    Narrowed,
    Operation,
    Z,
)


def mean_cone(first: Array, second: Array, rest: Array, share: float) -> Cone:
    """`first^share second^(1 - share) >= |rest|`, with room for the rounding of the share."""
    if share == 0.5:
        return Cone(ROTATED, (first, second, rest))
    return Cone(POWER, (first, second, (1 - INVERSE_ROUNDING) * rest), share)


@dataclass(frozen=True)
class Exp(Operation):
    exact_side, trends = ABOVE, (RISES,)

    def value(self, a: Array, b: Array) -> Array:
        return np.exp(a)

    def slopes(self, a: Array, b: Array) -> tuple[Array, float]:
        return np.exp(a), 0.0

    def enclose(self, a: Interval, b: Interval) -> Interval:
        """A value that underflows is not zero: it may yet be multiplied by one without a limit."""
        return np.exp(a[0]), np.exp(a[1]) + UNDERFLOW

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        return (np.log(z[0]), np.log(z[1])), None

    def cones(self) -> list[Cone]:
        return [Cone(EXPONENTIAL, (A, ONE, Z))]


@dataclass(frozen=True)
class Log(Operation):
    exact_side, trends, domain = BELOW, (RISES,), (0.0,)

    def value(self, a: Array, b: Array) -> Array:
        return np.log(a)

    def slopes(self, a: Array, b: Array) -> tuple[Array, float]:
        return 1 / a, 0.0

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        return (np.exp(z[0]), np.exp(np.maximum(z[1], -690.0))), None

    def cones(self) -> list[Cone]:
        return [Cone(EXPONENTIAL, (Z, ONE, A))]


@dataclass(frozen=True)
class Log1p(Operation):
    """Apart from `Log`, because a faint signal is lost in `1 + a`."""

    exact_side, trends, domain = BELOW, (RISES,), (-1.0,)

    def value(self, a: Array, b: Array) -> Array:
        return np.log1p(a)

    def slopes(self, a: Array, b: Array) -> tuple[Array, float]:
        return 1 / (1 + a), 0.0

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        return (np.expm1(z[0]), np.expm1(z[1])), None

    def cones(self) -> list[Cone]:
        return [Cone(EXPONENTIAL, (Z, ONE, ONE + A))]


@dataclass(frozen=True)
class Log1pInverse(Operation):
    """`log(1 + 1 / a)`: a rate as a function of the path loss."""

    exact_side, trends, domain = ABOVE, (FALLS,), (0.0,)

    def value(self, a: Array, b: Array) -> Array:
        return np.log1p(1 / np.abs(a))

    def slopes(self, a: Array, b: Array) -> tuple[Array, float]:
        return -1 / a / (1 + a), 0.0

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        return (1 / np.expm1(z[1]), 1 / np.abs(np.expm1(np.clip(z[0], 0.0, 690.0)))), None

    def cones(self) -> list[Cone]:
        return [Cone(EXPONENTIAL, (-Z, ONE, ONE - SPARE)), Cone(ROTATED, (SPARE, ONE + A, ONE))]


@dataclass(frozen=True)
class Power(Operation):
    """Of an argument that is not negative. Which of the three kinds applies is up to `power_of`."""

    exponent: float
    exact_side, trends, domain = ABOVE, (RISES,), (0.0,)

    def value(self, a: Array, b: Array) -> Array:
        return np.abs(a) ** self.exponent

    def slopes(self, a: Array, b: Array) -> tuple[Array, float]:
        return self.exponent * np.abs(a) ** (self.exponent - 1) * np.where(a < 0, -1.0, 1.0), 0.0

    def enclose(self, a: Interval, b: Interval) -> Interval:
        low, high = super().enclose(a, b)
        return low, high + UNDERFLOW * (a[0] != a[1])

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        first, last = (np.abs(np.maximum(end, 0.0)) ** (1 / self.exponent) for end in z)
        return with_magnitude((first, last) if self.exponent > 0 else (last, first), a), None

    def cones(self) -> list[Cone]:
        return [mean_cone(Z, ONE, A, 1 / self.exponent)]


@dataclass(frozen=True)
class Root(Power):
    exact_side = BELOW

    def cones(self) -> list[Cone]:
        return [mean_cone(A, ONE, Z, self.exponent)]


@dataclass(frozen=True)
class InversePower(Power):
    trends = (FALLS,)

    def cones(self) -> list[Cone]:
        return [mean_cone(Z, A, ONE, 1 / (1 - self.exponent))]


def power_of(exponent: float) -> Power:
    if exponent < 0:
        return InversePower(exponent)
    return Root(exponent) if exponent < 1 else Power(exponent)


@dataclass(frozen=True)
class EvenPower(Power):
    """`|a|` to an exponent of 1 or more."""

    trends, domain = (EVEN,), (-np.inf,)

    def cones(self) -> list[Cone]:
        return [Cone(LINEAR, (Z - A, Z + A))] if self.exponent == 1 else super().cones()


@dataclass(frozen=True)
class Saturation(Operation):
    """`a / (1 + a)`."""

    exact_side, trends, domain = BELOW, (RISES,), (-1.0,)

    def value(self, a: Array, b: Array) -> Array:
        return np.where(a == np.inf, 1.0, a / (1 + a))

    def slopes(self, a: Array, b: Array) -> tuple[Array, float]:
        return 1 / (1 + a) ** 2, 0.0

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        low, high = (np.where(end < 1, end / (1 - end), np.inf) for end in z)
        return (low, high), None

    def cones(self) -> list[Cone]:
        return [Cone(ROTATED, (A - Z, ONE - Z, Z))]


@dataclass(frozen=True)
class Huber(Operation):
    """`a^2` up to `|a| = 1`, and straight on from there."""

    exact_side, trends = ABOVE, (EVEN,)

    def value(self, a: Array, b: Array) -> Array:
        return np.where(np.abs(a) <= 1, a * a, 2 * np.abs(a) - 1)

    def slopes(self, a: Array, b: Array) -> tuple[Array, float]:
        return 2 * np.clip(a, -1.0, 1.0), 0.0

    def narrow(self, z: Interval, a: Interval, b: Interval) -> Narrowed:
        least, most = (np.where(end <= 1, np.sqrt(np.maximum(end, 0.0)), (end + 1) / 2) for end in z)
        return with_magnitude((least, most), a), None

    def cones(self) -> list[Cone]:
        """The spare is the part of `|a|` that is squared."""
        return [Cone(ROTATED, (Z - 2 * rest, ONE, SPARE)) for rest in (A - SPARE, -A - SPARE, 0 * A)]
