"""The online optimum of one or two queues, by value iteration on a grid. It imports nothing of cvxsched."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

_LONGEST = 48  # where a backlog without a capacity is cut. A cost of waiting keeps it far below.


@dataclass(frozen=True)
class Process:
    """An input. Its draws are independent if all rows of `transition` are the same."""

    values: Any
    transition: Any


def independent(values: Any, chances: Any) -> Process:
    return Process(values, [chances] * len(values))


@dataclass(frozen=True)
class Store:
    """A battery or a backlog. Its inflows and its capacity are whole numbers."""

    is_battery: bool
    inflow: Process
    capacity: float = np.inf
    inflow_first: bool = False
    leak: float = 0.0
    holding_cost: float = 0.0


class _Grid:
    """A store's levels and outflows, in `steps` to a unit."""

    def __init__(self, store: Store, steps: int) -> None:
        self._store, self._steps = store, steps
        self._top = round(steps * (store.capacity if np.isfinite(store.capacity) else _LONGEST))
        early = max(store.inflow.values) if store.inflow_first and not store.is_battery else 0
        self.levels = np.arange(self._top + 1) / steps
        self.outflows = np.arange(self._top + 1 + round(steps * early)) / steps
        kept = (1 - store.leak) * self.levels
        self.leaking = np.maximum(1 - steps * np.abs(kept[:, None] - self.levels), 0)  # it interpolates

    def following(self, inflow: float) -> Any:
        """For each level and outflow, the next level's index, or one beyond the last if it is not allowed."""
        store, top, added = self._store, self._top, round(self._steps * inflow)
        level, out = np.arange(top + 1)[:, None], np.arange(len(self.outflows))
        if store.is_battery and store.inflow_first:
            after = np.minimum(level + added, top) - out
        elif store.is_battery:
            after = np.minimum(level - out + added, top)
        else:
            after = level - out + added
        allowed = (after >= 0) & (after <= top) & (store.inflow_first | (out <= level))
        return np.where(allowed, after, top + 1)


def on_grid(stores: list[Store], gain: Process, utility: Callable[..., Any], steps: int) -> float:
    """The best mean of `utility(gain, *outflows)` less the holding costs, with outflows on the grid."""
    both = [*stores, Store(True, independent([0], [1.0]), 0)][:2]
    first, second = (_Grid(store, steps) for store in both)
    processes = [gain, *(store.inflow for store in both)]
    transition = reduce(np.kron, [np.array(process.transition) for process in processes])
    outflows = np.meshgrid(first.outflows, second.outflows, indexing="ij")[: len(stores)]
    cases = [
        (utility(g, *outflows), first.following(a), second.following(b))
        for g, a, b in product(*(process.values for process in processes))
    ]
    holding = both[0].holding_cost * first.levels[:, None] + both[1].holding_cost * second.levels
    value = np.zeros((len(cases), *holding.shape))
    rows, columns = np.indices(holding.shape)

    def expected(value: Any) -> Any:
        later = np.tensordot(transition, value, 1)
        return first.leaking @ later @ second.leaking.T if any(store.leak for store in both) else later

    for _ in range(500):
        later = np.pad(expected(value), [(0, 0), (0, 1), (0, 1)], constant_values=-np.inf)
        rewards, moves = [], []
        for i, (reward, to_first, to_second) in enumerate(cases):
            totals = later[i][to_first[:, None, :, None], to_second[None, :, None, :]] + reward
            a, b = np.unravel_index(totals.reshape(*holding.shape, -1).argmax(axis=2), reward.shape)
            rewards.append(reward[a, b] - holding)
            moves.append(np.ravel_multi_index((i, to_first[rows, a], to_second[columns, b]), value.shape))
        gained, moved = np.array(rewards), np.array(moves)
        change = gained + expected(value).ravel()[moved] - value  # its least and most enclose the optimum
        if np.ptp(change) < 1e-6:
            return float(change.mean())
        for _ in range(60):  # damped, so that a policy with a period converges too
            value = 0.1 * value + 0.9 * (gained + expected(value).ravel()[moved])
        value -= value.max()
    raise RuntimeError("Value iteration did not converge.")


def exact_optimum(
    stores: list[Store], gain: Process, utility: Callable[..., Any], steps: int = 8
) -> tuple[float, float]:
    """From two grids, whose loss falls with the square of the step; and the size of that correction."""
    coarse, fine = (on_grid(stores, gain, utility, count) for count in (steps // 2, steps))
    return fine + (fine - coarse) / 3, abs(fine - coarse) / 3
