"""The two maps of every step, compiled: on arrays this small, NumPy's calls would take most of the step."""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.jit import jit

LARGEST = 10.0  # an observation saturates here, at 11,000 times its usual size


@jit()
def observation(values: Array, sizes: Array) -> Array:
    found = np.empty(len(sizes), np.float32)
    for k in range(len(sizes)):
        found[k] = min(max(np.arcsinh(values[k] / sizes[k]), -LARGEST), LARGEST)
    return found


@jit()
def within_ranges(action: Array, least: Array, most: Array, peaks: Array, binary: Array) -> Array:
    """A binary entry is 1 for a positive action, if its range allows. No entry may be NaN."""
    found = np.empty(len(action))
    for k in range(len(action)):
        if np.isnan(action[k]):
            raise ValueError
        share = min(max((action[k] + 1) / 2, 0.0), 1.0)
        span = max(most[k] - least[k], 0.0)
        if binary[k]:
            found[k] = 1.0 if least[k] > 0 or (share > 0.5 and most[k] >= 1) else 0.0
        elif least[k] < 0 or span <= peaks[k]:
            found[k] = least[k] + span * share
        else:
            found[k] = least[k] + span * (share / (share + (1 - share) * span / peaks[k]))
    return found
