"""The usual sizes of a system's quantities, by which an agent's numbers come to be of order one."""

from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.declared import previous_name
from cvxsched.declaration.trace import TRAINING, draw
from cvxsched.model.outcomes import by_outcome
from cvxsched.model.system import System
from cvxsched.offline.scales import Scales, scales_of

_DRAWS, _SLOTS = 16, 64  # many short traces, as an input may stay the same for long
_FIRST_PART = 100  # of the training stream, apart from the pilots'
_PLACEMENTS = 6
_SWINGS = 10.0  # the usual level of a queue, in what one slot moves it


@dataclass(frozen=True)
class Sizes:
    """`of` has each input's root mean square, each decision's peak, and each queue's usual level.

    The peaks, the `utility` and the queues' `charges` are those of the long-run optimum on a small sample.
    """

    of: dict[str, Array]
    utility: float
    charges: float


def sizes_of(system: System) -> Sizes:
    slots = min(_SLOTS, system.recorded_slots or _SLOTS)
    traces = [draw(system, slots, 0, TRAINING, _FIRST_PART + k, scatter=k * slots) for k in range(_DRAWS)]
    each = [scales_of(placed) for placed in dict.fromkeys(map(system.placed, traces[:_PLACEMENTS]))]
    found = {
        name: np.sqrt(np.mean([trace[name] ** 2 for trace in traces], axis=(0, 1))) for name in system.inputs
    }
    for name in system.decisions:
        peak = np.max([_peak(scales, name) for scales in each], axis=0)
        found[name] = np.maximum(peak, 0.1 * peak.max())
    found |= {previous_name(name): size for name, size in found.items() if previous_name(name) not in found}
    for name, queue in system.queues.items():
        if not queue.internal:
            swing = np.mean([scales.swing[name] for scales in each], axis=0)
            found[name] = np.minimum(_SWINGS * swing, np.divide(queue.capacity, 2))
    # An entry that was always zero takes the size of the others.
    found = {name: np.where(size > 0, size, np.max(size) or 1.0) for name, size in found.items()}
    return Sizes(
        found, float(np.mean([_utility(s) for s in each])), float(np.mean([_charges(s) for s in each]))
    )


def _peak(scales: Scales, name: str) -> Array:
    name, axes = (name, (0,)) if name in scales.values else (by_outcome(name), (0, 1))
    peak = np.abs(scales.values[name]).max(axis=axes)
    if scales.pilot is None:
        return peak
    guess = np.abs(scales.pilot.model.decisions(scales.pilot.search.region.typical)[name]).max(axis=axes)
    return peak if peak.max() > 1e-6 * guess.max() else guess  # the optimum may have no use for it


def _utility(scales: Scales) -> float:
    with np.errstate(all="ignore"):
        each = np.abs(scales.world.utility(scales.values))
    return float(np.nan_to_num(each, posinf=0.0).mean())


def _charges(scales: Scales) -> float:
    return sum(float(np.sum(np.abs(price) * scales.swing[name])) for name, price in scales.prices.items())
