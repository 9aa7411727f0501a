"""Samplers for inputs. A sampler takes a NumPy generator and a shape whose first axis is the slot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.parts import Sampler
from cvxsched.errors import InputError


def uniform(low: Any, high: Any) -> Sampler:
    """Independent draws between `low` and `high`."""
    if not np.all(np.less_equal(low, high)):
        raise InputError(f"cs.uniform() got low {low} and high {high}; low must not be the higher.")
    return lambda rng, shape: low + np.subtract(high, low) * rng.random(shape)


def fading(mean: Any, k_factor: float = 0.0, correlation: float = 0.0) -> Sampler:
    """Power gains with the given mean: Rayleigh, or Rician with a linear `k_factor`.

    `correlation` is that of the scattered complex amplitude from one slot to the next (Gauss-Markov).
    """
    if not np.all(np.isfinite(mean) & np.greater_equal(mean, 0)):
        raise InputError(f"cs.fading() got the mean gain {mean}; give it linear, not in dB.")
    if not (0 <= k_factor < np.inf and 0 <= correlation < 1):
        raise InputError(
            f"cs.fading() needs k_factor >= 0 and 0 <= correlation < 1, and got {k_factor} and {correlation}."
        )
    return Fading(mean, k_factor, correlation)


@dataclass(frozen=True, eq=False)
class Fading:
    mean: Any
    k_factor: float
    correlation: float

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        mean, k_factor, correlation = self.mean, self.k_factor, self.correlation
        if k_factor == correlation == 0:
            return mean * rng.standard_exponential(shape)
        scatter = rng.standard_normal((*shape, 2)) / np.sqrt(2 * (1 + k_factor))
        if correlation:
            from scipy.signal import lfilter

            scatter[1:] *= np.sqrt(1 - correlation**2)
            scatter = lfilter([1.0], [1.0, -correlation], scatter, axis=0)
        return mean * ((scatter[..., 0] + np.sqrt(k_factor / (1 + k_factor))) ** 2 + scatter[..., 1] ** 2)


@dataclass(frozen=True, eq=False)
class Recorded:
    """Replays measured rows. Beyond their end it starts again, which no run is allowed to reach."""

    rows: Array

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.rows[np.arange(shape[0]) % len(self.rows)]
