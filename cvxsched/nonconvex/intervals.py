"""Interval arithmetic on arrays. An end may be infinite, and one that is NaN says nothing."""

import numpy as np

from cvxsched.arrays import Array

Interval = tuple[Array, Array]

ROUNDING = 2e-13  # of one step, as a share. An exponential magnifies that of its argument up to 700 times
INVERSE_ROUNDING = 1e-12  # a root magnifies the rounding of its exponent by the logarithm of its base
UNDERFLOW = 1e-300
HUGE = 1e150  # no end is taken further inward than this, so that an overflow cuts nothing off


def outward(ends: Interval, share: float = ROUNDING) -> Interval:
    """Widened by a share of each end, which keeps its sign."""
    low, high = np.minimum(ends[0], HUGE), np.maximum(ends[1], -HUGE)
    return low - share * np.abs(low), high + share * np.abs(high)


def times(a: Interval, b: Interval) -> Interval:
    """No point is infinite, so zero times an infinite end is zero."""
    if a[0].min() >= 0 and b[0].min() >= 0:
        return np.fmax(a[0] * b[0], 0.0), np.fmax(a[1] * b[1], 0.0)
    corners = np.array([a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]])
    corners[np.isnan(corners)] = 0.0
    return corners.min(axis=0), corners.max(axis=0)


def over(a: Interval, b: Interval) -> Interval:
    """The quotients by every point of `b` but zero."""
    low, high = b
    if low.min() > 0:
        return times(a, (1 / high, 1 / low))
    positive, negative = (low >= 0) & (high > 0), (high <= 0) & (low < 0)
    least = np.where(positive | (high < 0), 1 / high, -np.inf)
    most = np.where(negative | (low > 0), 1 / low, np.inf)
    return times(a, (least, most))


def factor(product: Interval, other: Interval) -> Interval:
    """What times `other` gives `product`. Where both may be zero, anything does."""
    free = holds_zero(product) & holds_zero(other)
    low, high = over(product, other)
    return np.where(free, -np.inf, low), np.where(free, np.inf, high)


def holds_zero(ends: Interval) -> Array:
    return np.asarray((ends[0] <= 0) & (ends[1] >= 0))


def magnitude(ends: Interval) -> Interval:
    low, high = ends
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def with_magnitude(size: Interval, known: Interval) -> Interval:
    """The points of `known` whose absolute value lies in `size`."""
    least, most = outward(size, INVERSE_ROUNDING)
    return np.where(known[0] > -least, least, -most), np.where(known[1] < least, -least, most)


def sign(ends: Interval) -> Array:
    """1 or -1 where every point has that sign or is zero, and else 0."""
    return np.where(ends[0] >= 0, 1, np.where(ends[1] <= 0, -1, 0))
