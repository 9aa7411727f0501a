"""A sample's luck: by how much its arrivals and harvests miss their means.

Drawing inputs is cheap, and solving slots is dear. So the part of each queue's drift that comes whatever is
decided is averaged over far more draws, and the sample's balances are allowed what it had above that mean.
This is a control variate. It leaves the stationary problem as it is, and removes the noise that makes a
sample of many queues infeasible, or its optimum too low.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from cvxsched.arrays import Array, Values, row_totals
from cvxsched.declaration.trace import STATIONARY, draw, slots_of
from cvxsched.model.system import System
from cvxsched.online.physics import physics, rows_within
from cvxsched.settings import SETTINGS

_BATCHES, _BATCH_LENGTH = 40, 8  # each batch is this many times as long as the sample
_FIRST_PART = 2**20  # of the stream, beyond the blocks of any sample


def drift_at_rest(system: System, inputs: Values) -> dict[str, Array]:
    """Of each queue that has a balance, with every decision at rest; zero where that is not finite."""
    count, values = slots_of(inputs), dict(inputs)
    for name, decision in system.decisions.items():
        values[name] = np.broadcast_to(decision.resting_value, (count, *system.shapes[name]))
    world = physics(system, count, relaxed=True)
    with np.errstate(all="ignore"):
        drifts = {name: world.drift(name, values) for name, q in system.queues.items() if not q.internal}
    return {name: np.where(np.isfinite(drift), drift, 0.0) for name, drift in drifts.items()}


class Luck:
    """For a sample of `samples` draws. The further ones are made when they are first needed."""

    def __init__(self, system: System, samples: int, seed: int, stream: int = STATIONARY) -> None:
        self._system, self._seed, self._stream = system, seed, stream
        self._length = min(_BATCH_LENGTH * samples, rows_within(system, SETTINGS.block_values))

    @cached_property
    def _batch_means(self) -> dict[str, Array]:
        system, length, batches = self._system, self._length, _BATCHES
        if rows := system.recorded_slots:  # each row counts equally often
            length, batches = rows, int(np.clip(length * batches // rows, 2, batches))
        means = []
        for part in range(_FIRST_PART, _FIRST_PART + batches):
            drifts = drift_at_rest(system, draw(system, length, self._seed, self._stream, part))
            means.append({name: drift.mean(axis=0) for name, drift in drifts.items()})
        return {name: np.array([mean[name] for mean in means]) for name in means[0]}

    @cached_property
    def matters(self) -> bool:
        """Whether any drift at rest varies at all."""
        inputs = draw(self._system, self._length, self._seed, self._stream, _FIRST_PART, scatter=0)
        return any(np.ptp(drift, axis=0).any() for drift in drift_at_rest(self._system, inputs).values())

    def of_each(self, inputs: Values) -> dict[str, Array]:
        drifts = drift_at_rest(self._system, inputs)
        return {name: drift - self._batch_means[name].mean(axis=0) for name, drift in drifts.items()}

    def allowance(self, blocks: Iterable[Values]) -> dict[str, Array]:
        """The mean drift that each queue may have on these samples."""
        count, totals = 0, dict.fromkeys(self._batch_means, np.zeros(()))
        for inputs in blocks:
            count += slots_of(inputs)
            totals = {name: totals[name] + luck.sum(axis=0) for name, luck in self.of_each(inputs).items()}
        return {name: total / count for name, total in totals.items()}

    def worth(self, inputs: Values, prices: Values) -> Array:
        """What each sample's luck took from its priced utility."""
        return priced(self.of_each(inputs), prices)

    def standard_error(self, prices: Values) -> float:
        """What the further draws leave uncertain, at these prices."""
        batches = priced(self._batch_means, prices)
        return float(batches.std(ddof=1) / np.sqrt(len(batches)))

    def noise(self, name: str) -> Array:
        """One draw of the error of a queue's mean."""
        return noise_of_mean(self._batch_means[name])


def noise_of_mean(rows: Array) -> Array:
    """Half the difference between two halves is distributed like the error of the mean of both."""
    half = len(rows) // 2
    return np.asarray(rows[:half].mean(axis=0) - rows[half:].mean(axis=0)) / 2


def priced(drifts: Values, prices: Values) -> Array:
    return np.sum([row_totals(price * drifts[name]) for name, price in prices.items()], axis=0)
