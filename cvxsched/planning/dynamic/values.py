"""What the state is worth once a slot is decided: a concave, piecewise linear function of each entry.

Its slopes are linear in a few *features* of the slot: the inputs that have a memory, and the other levels.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from cvxsched.arrays import Array, Values
from cvxsched.settings import SETTINGS

INSIDE = 1e-3  # of its range: a slope is taken this far inside, as at an end any steeper one would do too
_KNOTS = 9  # of the fit, between which a slope is linear in the level
_CROWDING = 1.5  # the exponent by which knots and pieces crowd toward an empty queue, where values bend most
_SMOOTHING = 0.05  # in samples


@dataclass(frozen=True)
class EntryValues:
    """Of one quantity, whose entries lie between `low` and `high`. Arrays have its entries flattened."""

    low: Array
    high: Array
    weights: Array  # (entries, knots, features): the slopes at the knots
    least_slope: float  # zero where more never does harm

    def _place(self, levels: Array) -> Array:
        return np.clip((levels - self.low) / (self.high - self.low), 0.0, 1.0) ** (1 / _CROWDING)

    def lines(self, features: Array) -> tuple[Array, Array]:
        """For features (rows, entries, features), the slopes and intercepts (rows, pieces, entries)."""
        # A run dwells at the ends, where a slope that is a little off adds up. So each has a short piece.
        shares = np.linspace(0, 1, SETTINGS.value_pieces - 1) ** _CROWDING
        shares = np.sort(np.append(shares, [2 * INSIDE, 1 - 2 * INSIDE]))
        edges = self.low + shares[:, None] * (self.high - self.low)
        middles = _hats(self._place((edges[1:] + edges[:-1]) / 2))
        slopes = np.einsum(
            "pek,rek->rpe",
            middles,
            np.einsum("ekf,ref->rek", self.weights, features[:, :, : self.weights.shape[2]]),
        )
        falling = (
            np.minimum.accumulate(slopes, axis=1) + np.maximum.accumulate(slopes[:, ::-1], axis=1)[:, ::-1]
        )
        slopes = np.maximum(falling / 2, self.least_slope)
        gains = slopes * np.diff(edges, axis=0)
        return slopes, np.cumsum(gains, axis=1) - gains - slopes * edges[:-1]

    def fitted(self, levels: Array, features: Array, surprises: Array, slopes: Array) -> "EntryValues":
        """To samples of the slope, (samples, entries), by least squares that pull toward a straight line.

        The `surprises` of the samples' inputs have the mean zero. They take noise out of the fit.
        """
        entries, count, place = len(self.low), features.shape[2], self._place(levels)
        own = (_hats(place)[..., None] * features[:, :, None, :]).reshape(len(levels), entries, -1)
        noise = [surprises * (1 - place[..., None]) ** power for power in (0, 1, 4)]
        design = np.concatenate([own, *noise], axis=2).transpose(1, 0, 2)
        bends, steps = (np.diff(np.eye(_KNOTS), order, axis=0) for order in (2, 1))
        others = np.diag(np.arange(count) > 0)
        penalty = np.kron(bends.T @ bends, np.eye(count)) + np.kron(
            steps.T @ steps + 0.1 * np.eye(_KNOTS), others
        )
        penalty = block_diag(penalty + 1e-5 * np.eye(len(penalty)), np.eye(3 * surprises.shape[2]))
        normal = design.transpose(0, 2, 1) @ design + _SMOOTHING * penalty
        weights = np.linalg.solve(normal, np.einsum("esd,se->ed", design, slopes)[..., None])
        return replace(self, weights=weights[:, : own.shape[2]].reshape(entries, _KNOTS, count))


def first_guess(low: Array, high: Array, at_low: Array, at_high: Array, least: float) -> EntryValues:
    weights = np.zeros((len(low), _KNOTS, 1))
    weights[:, :, 0] = at_low[:, None] + np.linspace(0, 1, _KNOTS) ** _CROWDING * (at_high - at_low)[:, None]
    return EntryValues(low, high, weights, least)


def _hats(place: Array) -> Array:
    return np.maximum(1 - np.abs(place[..., None] * (_KNOTS - 1) - np.arange(_KNOTS)), 0.0)


def features_of(name: str, levels: Values, memories: Values) -> Array:
    """(rows, entries, features) for one of the `levels`. These and the memories lie between 0 and 1."""
    own = np.sqrt(levels[name])
    others = [value - 0.5 for value in memories.values()]
    others += [4 * a * b for a, b in combinations(others, 2) if a.shape == b.shape][:3]
    others += [np.sqrt(level) - 0.5 for key, level in levels.items() if key != name]
    if own.shape[1] > 1:
        others.append((own.sum(axis=1, keepdims=True) - own) / (own.shape[1] - 1) - 0.5)
    return for_each_entry([np.ones(own.shape), *others], own.shape)


def for_each_entry(quantities: Iterable[Array], shape: tuple[int, ...]) -> Array:
    """Of a quantity with as many entries, each entry sees its own; of another, a few or their mean."""
    columns = []
    for quantity in quantities:
        if quantity.shape == shape:
            columns.append(quantity)
        elif quantity.shape[1] <= 3:
            columns += [np.broadcast_to(entry[:, None], shape) for entry in quantity.T]
        else:
            columns.append(np.broadcast_to(quantity.mean(axis=1, keepdims=True), shape))
    return np.stack(columns, axis=2)
