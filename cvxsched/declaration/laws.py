"""The law of a slot's inputs given the past, for taking expectations over them.

Every law turns *ranks*, which are uniform between 0 and 1, into values. Ranks that are spread evenly give a
far better mean than independent draws do, and an unbiased one.
"""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from scipy.stats import rankdata

from cvxsched.arrays import Array, Values
from cvxsched.declaration.declared import Declaration
from cvxsched.declaration.parts import Input, as_shape
from cvxsched.declaration.sampling import Chain, Recorded
from cvxsched.declaration.trace import LEARNING, checked_input, generator

_POOL_VALUES, _POOL_ROWS = 2**22, (2**9, 2**19)
_TESTED_ROWS, _TESTED_ENTRIES = 4096, 64
CERTAIN = 5.5  # standard deviations, from which a test takes a dependence for real


class Law(Protocol):
    """A state is all that the next value depends on. The first axis of an array counts draws."""

    spec: Input
    rank_shape: tuple[int, ...]

    def first(self, random: np.random.Generator) -> Array: ...
    def following(self, state: Array, ranks: Array) -> Array: ...
    def values(self, states: Array) -> Array: ...
    def state_of(self, value: Array) -> Array: ...


class _OfChain:
    def __init__(self, spec: Input, chain: Chain) -> None:
        self.spec, self._chain = spec, chain
        self.rank_shape = (*as_shape(spec.shape), *chain.rank_shape)
        self.following, self.values, self.state_of = chain.following, chain.values_at, chain.state_of

    def first(self, random: np.random.Generator) -> Array:
        return self._chain.states(random, (1, *as_shape(self.spec.shape)))[0]


class _OfDraws:
    """Any other sampler, by a `pool` of its draws. A state is the value itself, and is soon forgotten."""

    def __init__(self, name: str, spec: Input, random: np.random.Generator) -> None:
        self.spec, shape = spec, as_shape(spec.shape)
        rows = int(np.clip(_POOL_VALUES // np.prod(shape), *_POOL_ROWS))
        drawn = (
            spec.sampler.rows if isinstance(spec.sampler, Recorded) else spec.sampler(random, (rows, *shape))
        )
        self.pool = checked_input(name, spec, drawn)
        flat = self.pool.reshape(len(self.pool), -1)
        self._apart = _entries_look_independent(flat)
        self.rank_shape = shape if self._apart else ()
        self._sorted = np.sort(self.pool, axis=0) if self._apart else self.pool[np.argsort(flat.sum(axis=1))]

    def first(self, random: np.random.Generator) -> Array:
        return self.pool[random.integers(len(self.pool))]

    def following(self, state: Array, ranks: Array) -> Array:
        places = (ranks * len(self._sorted)).astype(int)
        return np.take_along_axis(self._sorted, places, axis=0) if self._apart else self._sorted[places]

    def values(self, states: Array) -> Array:
        return states

    def state_of(self, value: Array) -> Array:
        return value


def standard_scores(columns: Array) -> Array:
    """The ranks of each column, and their distances from the middle, with mean 0 and variance 1 or 0."""
    ranks = rankdata(columns, axis=0)
    both = np.hstack([ranks, np.abs(ranks - ranks.mean(axis=0))])
    both -= both.mean(axis=0)
    return both / np.maximum(both.std(axis=0), 1e-9)


def _entries_look_independent(flat: Array) -> bool:
    if flat.shape[1] > _TESTED_ENTRIES or len(flat) < _TESTED_ROWS:
        return flat.shape[1] == 1
    scores = standard_scores(flat[: 4 * _TESTED_ROWS])
    same_entry = np.tile(np.eye(flat.shape[1], dtype=bool), (2, 2))
    pairs_apart = np.all(same_entry | (np.abs(scores.T @ scores) < CERTAIN * np.sqrt(len(scores))))
    # Many weak ties, as where only one entry is on at a time, show in the sum over all pairs.
    own = scores[:, : flat.shape[1]]
    all_pairs = own.sum(axis=1) ** 2 - (own**2).sum(axis=1)
    return bool(pairs_apart and abs(all_pairs.mean()) <= CERTAIN * all_pairs.std() / np.sqrt(len(own)))


class InputLaws(dict[str, Law]):
    """Of some inputs, by name. Those in `memories` depend on the slot before."""

    def __init__(self, system: Declaration, names: Iterable[str], seed: int) -> None:
        self.memories: list[str] = []
        self.pools: dict[str, Array] = {}
        for name in names:
            spec = system.inputs[name]
            if isinstance(spec.sampler, Chain) and spec.sampler.has_memory:
                self[name] = _OfChain(spec, spec.sampler)
                self.memories.append(name)
            else:
                self[name] = law = _OfDraws(name, spec, generator(seed, LEARNING, 0, name))
                self.pools[name] = law.pool

    def first(self, random: np.random.Generator) -> dict[str, Array]:
        return {name: law.first(random) for name, law in self.items()}

    def spread_ranks(
        self, random: np.random.Generator, count: int, centred: bool = False
    ) -> dict[str, Array]:
        """A Latin hypercube: each entry has one rank in each of `count` equal ranges."""
        found = {}
        for name, law in self.items():
            shape = (count, *law.rank_shape)
            places = random.random(shape).argsort(axis=0)
            found[name] = (places + (0.5 if centred else random.random(shape))) / count
        return found

    def following(self, states: Values, ranks: Values) -> dict[str, Array]:
        return {
            name: law.following(states.get(name, np.zeros(())), ranks[name]) for name, law in self.items()
        }

    def values_of(self, states: Values) -> dict[str, Array]:
        return {name: self[name].values(state) for name, state in states.items()}

    def at(self, states: Values, ranks: Values) -> dict[str, Array]:
        return self.values_of(self.following(states, ranks))

    def support(self, most: int) -> tuple[dict[str, Array], Array] | None:
        """All joint values of inputs without memory, with their chances; or None if there are over `most`."""
        rows = min(map(len, self.pools.values()))
        if distinct({name: pool[: 64 * most] for name, pool in self.pools.items()}, most) is None:
            return None
        return distinct({name: pool[:rows] for name, pool in self.pools.items()}, most)


def distinct(draws: Values, most: int) -> tuple[dict[str, Array], Array] | None:
    """The different rows of some draws, and the share of each; or None if there are over `most`."""
    table = np.hstack([values.reshape(len(values), -1) for values in draws.values()]).astype(float)
    keys = np.ascontiguousarray(table).view(f"V{8 * table.shape[1]}").ravel()
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    if len(first) > most:
        return None
    return {name: values[first] for name, values in draws.items()}, counts / len(table)
