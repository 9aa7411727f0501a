"""Learn the slopes of the state's value by fitted value iteration, on draws that are apart from every run.

Several chains each take one slot a step. The slope of a slot's optimum in the state that it starts from is a
sample of the slope of that state's value. The price of each other queue follows its drift.
"""

import time
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array, Values, row_totals
from cvxsched.declaration.declared import previous_name
from cvxsched.declaration.laws import InputLaws
from cvxsched.declaration.sampling import Chain
from cvxsched.declaration.trace import LEARNING, generator, slots_of
from cvxsched.model.outcomes import expected
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.scales import scales_of
from cvxsched.offline.stationary.error_bar import standard_error
from cvxsched.online.physics import initial_state, physics
from cvxsched.planning.dynamic.stage import Stage, Worth
from cvxsched.planning.dynamic.values import EntryValues, first_guess, for_each_entry
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_AMPLE = 60.0  # swings
_FIRST_RATE = 0.2  # of a price: its largest step
_JUMPS = 0.15  # the chance that an exploring chain moves an entry to a random level


class Learnt(NamedTuple):
    worth: Worth
    typical: Values  # a state that the policy visits
    steps: int


def valued_names(system: System) -> tuple[str, ...]:
    """The queues whose level matters for more than their balance, and the decisions that a slot remembers."""
    read, found = relaxation(expected(system, levels=False)).levels, []
    for name, queue in system.queues.items():
        if not queue.is_virtual:
            small = np.any((queue.capacity < _ample_room(system, name)) & np.greater(queue.capacity, 0))
            found += [name] if small or name in read or np.any(queue.leak) else []
    return (*found, *map(previous_name, system.remembered))


def _spell(system: System, queue: str) -> float:
    """For about how many slots inputs with a memory keep a queue moving one way."""
    samplers = [spec.sampler for spec in system.inputs.values()]
    if not any(isinstance(sampler, Chain) and sampler.has_memory for sampler in samplers):
        return 1.0

    def found() -> float:
        scales = scales_of(system)
        drift = row_totals(scales.world.drift(queue, scales.values))
        if not drift.var():
            return 1.0
        return len(drift) * standard_error(drift) ** 2 / drift.var()

    return system.cached(("spell", queue), found)


def _ample_room(system: System, queue: str) -> Array:
    """With more, a price steers a queue well enough."""
    return _AMPLE * _spell(system, queue) * scales_of(system).swing[queue]


def as_seen(system: System, inputs: Values, before: Values) -> dict[str, Array]:
    late = system.late_inputs
    return {name: inputs[name] for name in inputs if name not in late} | {
        previous_name(n): before[n] for n in late
    }


def _first_guess(stage: Stage) -> Worth:
    """Around each queue's stationary price."""
    system, scales, entries = stage.system, scales_of(stage.declared), {}
    for name in stage.valued:
        if name in system.queues:
            queue, size = system.queues[name], scales.price_size(name, scales.prices[name]).ravel()
            high = np.minimum(queue.capacity, _ample_room(stage.declared, name)).ravel()
            high = np.where(high > 0, high, scales.swing[name].ravel())
            slopes = (2 * size, 0 * size) if queue.is_supply else (0 * size, -2 * size)
            entries[name] = first_guess(0 * high, high, *slopes, 0.0 if queue.is_supply else -np.inf)
        else:
            decided = name.removeprefix(previous_name(""))
            used, (least, most) = scales.values[decided], system.decisions[decided].bounds
            radius = 2 * np.abs(used).max(axis=0) + np.abs(system.remembered[decided])
            radius = np.where(radius > 0, radius, np.where(np.isfinite(most), np.abs(most), 1.0))
            low, high = (np.clip(side * radius, least, most).ravel() for side in (-1, 1))
            entries[name] = first_guess(low, np.where(high > low, high, low + 1), 0 * low, 0 * low, -np.inf)
    prices = {name: np.array(price) for name, price in scales.prices.items() if name not in stage.valued}
    return Worth(stage, entries, prices)


class _Chains:
    """The first half follow the policy. The others also jump about, so that all levels are learnt."""

    def __init__(self, stage: Stage, count: int) -> None:
        self.stage, self.count, self.random = stage, count, generator(0, LEARNING, 1, "")
        firsts = [stage.laws.first(self.random) for _ in range(count)]
        self._inputs = {name: np.array([first[name] for first in firsts]) for name in stage.laws}
        self._means = {name: pool.mean(axis=0) for name, pool in stage.laws.pools.items()}
        self._sizes = {
            name: np.abs(self._means.get(name, v)).mean() or 1.0
            for name, v in stage.laws.values_of(self._inputs).items()
        }
        self.surprises: list[Array] = []
        self.state = {
            name: np.repeat(x[None], count, axis=0) for name, x in initial_state(stage.system).items()
        }

    def jump(self, worth: Worth, chance: float, first: int) -> None:
        for name, entry in worth.entries.items():
            level = self.state[name].reshape(self.count, -1).copy()
            elsewhere = entry.low + (entry.high - entry.low) * self.random.random(level.shape) ** 1.5
            level[first:] = np.where(self.random.random(level.shape) < chance, elsewhere, level)[first:]
            self.state[name] = np.minimum(level, 1.2 * entry.high - 0.2 * entry.low).reshape(
                self.state[name].shape
            )

    def seen(self) -> dict[str, Array]:
        """Draw the next inputs, and note by how much each differs from what was to be expected."""
        laws, before = self.stage.laws, self._inputs
        ranks = laws.spread_ranks(self.random, self.count)
        self._inputs = laws.following(before, ranks)
        values, many = laws.values_of(self._inputs), laws.spread_ranks(self.random, 64)
        self.surprises = []
        for name, law in laws.items():
            if name in laws.memories:
                usual = law.values(law.following(before[name], many[name][:, None])).mean(axis=0)
            else:
                usual = self._means[name]
                self.surprises.append(ranks[name].reshape(self.count, -1) - 0.5)
            self.surprises.append(((values[name] - usual) / self._sizes[name]).reshape(self.count, -1))
        return as_seen(self.stage.declared, values, laws.values_of(before)) | self.state


def learn(system: System, deadline: float = np.inf) -> Learnt | None:
    """None if no part of the state needs a value."""
    valued = valued_names(system)
    if not valued:
        return None
    stage = Stage(system, valued, InputLaws(system, system.inputs, 0))
    steps, count = SETTINGS.learning_steps, SETTINGS.learning_chains
    worth, chains, half = _first_guess(stage), _Chains(stage, count), count // 2
    chains.jump(worth, 1.0, half)
    features = None
    samples: deque[dict[str, list[Array]]] = deque()
    visited: deque[Values] = deque(maxlen=steps // 8 + 1)
    prices = _Prices(stage, worth.prices)
    for step in tracked(range(steps), "learning", steps):
        if time.monotonic() >= deadline:
            return Learnt(worth, _typical(chains), step)
        chains.jump(worth, _JUMPS, half)
        case, next_features = worth.case(chains.seen())
        solved, progress = stage.solve(case, worth), step / steps
        features, sample = features or next_features, {}
        for name in valued:
            levels = case[name].reshape(count, -1)
            parts = (
                levels,
                features[name],
                for_each_entry(chains.surprises, levels.shape),
                solved.slopes[name],
            )
            sample[name] = [part[solved.answered] for part in parts]
        samples.append(sample)
        # Few samples make the iteration quick at first, and many make its result exact in the end.
        while len(samples) > 2 + 0.2 * steps * progress**2:
            samples.popleft()
        visited.append({name: solved.after[name][:half].reshape(half, -1).max(axis=0) for name in valued})
        entries = {}
        for name, entry in worth.entries.items():
            if 0.05 < progress < 0.6 and name in system.queues:
                entry = _fitted_range(entry, system, name, np.max([one[name] for one in visited], axis=0))
            entries[name] = entry.fitted(
                *map(np.concatenate, zip(*(one[name] for one in samples), strict=True))
            )
        worth = Worth(stage, entries, prices.following(solved.values, half, progress))
        chains.state, features = solved.after, next_features
    return Learnt(worth, _typical(chains), steps)


def _typical(chains: _Chains) -> Values:
    return {name: chains.state[name][0] for name in chains.stage.valued}


def _fitted_range(entry: EntryValues, system: System, name: str, most_visited: Array) -> EntryValues:
    """The pieces go where the policy goes, and a little beyond."""
    swing = _spell(system, name) * scales_of(system).swing[name]
    widest = np.minimum(system.queues[name].capacity, 4 * _ample_room(system, name)).ravel()
    wanted = np.minimum(np.maximum(1.5 * most_visited, swing.ravel()), widest)
    return replace(
        entry, high=np.where(widest > 0, np.clip(wanted, 0.9 * entry.high, 1.1 * entry.high), entry.high)
    )


class _Prices:
    """Dual ascent, in steps that are shares of each price. They shrink as the learning goes on."""

    def __init__(self, stage: Stage, first: Values) -> None:
        self._system, self._scales, self._prices = stage.system, scales_of(stage.declared), dict(first)
        self._spread = {name: self._scales.swing[name] ** 2 for name in first}

    def following(self, values: Values, rows: int, progress: float) -> dict[str, Array]:
        world = physics(self._system, slots_of(values), relaxed=True)
        for name, price in self._prices.items():
            drift = np.nan_to_num(world.drift(name, values)[:rows], posinf=0.0, neginf=0.0)
            self._spread[name] = 0.7 * self._spread[name] + 0.3 * np.mean(drift**2, axis=0)
            excess = np.clip(drift.mean(axis=0) / np.sqrt(np.maximum(self._spread[name], 1e-300)), -1, 1)
            size = np.maximum(np.abs(price), 10 * self._scales.price_size(name, 0 * price))
            moved = price + _FIRST_RATE * (1.05 - progress) ** 2 * size * excess
            may_be_negative = np.any(self._scales.prices[name] < 0)
            self._prices[name] = moved if may_be_negative else np.maximum(moved, 0.0)
        return dict(self._prices)
