"""What an agent observes: what the scheduler knows, as one flat array of order one."""

from collections.abc import Iterable

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.learning import kernels


class Observations:
    """Each entry is arcsinh(value / usual size): about linear up to that size, and a logarithm beyond.

    Of what is `seen`, it holds what has a size. That leaves out the prices, which only repeat the levels, and
    the internal queues, which belong to a paper's own algorithm.
    """

    def __init__(self, seen: Iterable[str], sizes: Values) -> None:
        self.shapes = {name: sizes[name].shape for name in seen if name in sizes}
        self._sizes = np.concatenate([sizes[name] for name in self.shapes], axis=None)
        self.size = len(self._sizes)

    def __call__(self, seen: Values) -> Array:
        flat = np.concatenate([seen[name] for name in self.shapes], axis=None)
        return kernels.observation(flat, self._sizes)
