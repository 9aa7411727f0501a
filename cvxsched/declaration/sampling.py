"""Samplers for inputs. A sampler takes a NumPy generator and a shape whose first axis is the slot."""

from abc import ABC, abstractmethod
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


def markov(values: Any, transition: Any) -> Sampler:
    """A Markov chain over `values`: `transition[i][j]` is the chance that value j follows value i.

    Each entry of the input is a chain of its own, which starts in its stationary law.
    """
    try:
        values, transition = np.array(values, dtype=float), np.array(transition, dtype=float)
    except (TypeError, ValueError):
        raise InputError("cs.markov() takes a list of numbers, and a square table of chances.") from None
    count = len(values) if values.ndim == 1 else 0
    if not count or transition.shape != (count, count):
        raise InputError(
            f"cs.markov() got values of shape {values.shape} and a transition of shape {transition.shape}. "
            "Give a list of values, and a row and a column for each."
        )
    if not (np.all(transition >= 0) and np.allclose(transition.sum(axis=1), 1, rtol=0, atol=1e-6)):
        raise InputError(
            f"The rows of a transition are chances that add up to 1, and these add up to "
            f"{transition.sum(axis=1).tolist()}. Row i says what follows value i."
        )
    transition /= transition.sum(axis=1, keepdims=True)
    balance = np.vstack([transition.T - np.eye(count), np.ones(count)])
    stationary, _, rank, _ = np.linalg.lstsq(balance, np.eye(count + 1)[-1])
    if rank < count:
        raise InputError(
            "This chain has parts that never reach each other, and so no single stationary law. For what is "
            'drawn once and then stays, use an input with per="run".'
        )
    return Markov(values, transition, np.maximum(stationary, 0.0) / np.maximum(stationary, 0.0).sum())


class Chain(ABC):
    """A sampler whose next value has a known law, given a state. Each entry has a state of its own."""

    rank_shape: tuple[int, ...] = ()  # of the uniform numbers that move one entry
    has_memory = True

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.values_at(self.states(rng, shape))

    @abstractmethod
    def states(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array: ...

    @abstractmethod
    def following(self, state: Array, ranks: Array) -> Array:
        """The next state, for each row of `ranks`, which are uniform between 0 and 1."""

    @abstractmethod
    def values_at(self, states: Array) -> Array: ...

    @abstractmethod
    def state_of(self, value: Array) -> Array:
        """A state that shows this value."""


@dataclass(frozen=True, eq=False)
class Markov(Chain):
    values: Array
    transition: Array
    stationary: Array

    def states(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        ranks, found = rng.random(shape), np.empty(shape, dtype=int)
        found[0] = np.searchsorted(np.cumsum(self.stationary)[:-1], ranks[0], side="right")
        thresholds = np.cumsum(self.transition, axis=1)[:, :-1]
        for slot in range(1, shape[0]):
            found[slot] = (ranks[slot, ..., None] >= thresholds[found[slot - 1]]).sum(axis=-1)
        return found

    def following(self, state: Array, ranks: Array) -> Array:
        return (ranks[..., None] >= np.cumsum(self.transition, axis=1)[:, :-1][state]).sum(axis=-1)

    def values_at(self, states: Array) -> Array:
        return self.values[states]

    def state_of(self, value: Array) -> Array:
        return np.abs(np.asarray(value)[..., None] - self.values).argmin(axis=-1)


@dataclass(frozen=True, eq=False)
class Fading(Chain):
    """A state is the real and the imaginary part of the scattered amplitude."""

    mean: Any
    k_factor: float
    correlation: float
    rank_shape = (2,)

    @property
    def has_memory(self) -> bool:  # type: ignore[override]
        return self.correlation > 0

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        if self.k_factor == self.correlation == 0:
            return self.mean * rng.standard_exponential(shape)
        return super().__call__(rng, shape)

    def states(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        scatter = rng.standard_normal((*shape, 2)) / np.sqrt(2 * (1 + self.k_factor))
        if self.correlation:
            from scipy.signal import lfilter

            scatter[1:] *= np.sqrt(1 - self.correlation**2)
            scatter = lfilter([1.0], [1.0, -self.correlation], scatter, axis=0)
        return scatter

    def following(self, state: Array, ranks: Array) -> Array:
        from scipy.special import ndtri

        fresh = np.sqrt((1 - self.correlation**2) / (2 * (1 + self.k_factor)))
        return self.correlation * state + fresh * ndtri(np.clip(ranks, 1e-16, 1 - 1e-16))

    @property
    def _direct(self) -> float:
        return float(np.sqrt(self.k_factor / (1 + self.k_factor)))

    def values_at(self, states: Array) -> Array:
        return self.mean * ((states[..., 0] + self._direct) ** 2 + states[..., 1] ** 2)

    def state_of(self, value: Array) -> Array:
        in_phase = np.sqrt(value / np.maximum(self.mean, 1e-300)) - self._direct
        return np.stack([in_phase, np.zeros_like(in_phase)], axis=-1)


@dataclass(frozen=True, eq=False)
class Placed:
    """What an input with `per="run"` is within one run."""

    value: Array

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return np.broadcast_to(self.value, shape)


@dataclass(frozen=True, eq=False)
class Recorded:
    """Replays measured rows. Beyond their end it starts again, which no run is allowed to reach."""

    rows: Array

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.rows[np.arange(shape[0]) % len(self.rows)]
