"""The stationary problem whose prices suit a given trace."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from cvxsched.arrays import Array, Values
from cvxsched.declaration.trace import TRAINING, draw, slots_of
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.model.system import System
from cvxsched.offline.scales import scales_of
from cvxsched.offline.stationary.estimate import Stationary, stationary
from cvxsched.online.physics import rows_within
from cvxsched.settings import SETTINGS

_TRACES, _FIRST_PART = 30, 200
_FALSE_ALARMS = 1e-4  # a trace of the system's own
_ALIKE = 0.02  # a smaller difference does not matter to a price, however sure it is


def stationary_for(
    system: System, trace: Values, samples: int | None = None, seed: int = 0, time_limit: float | None = None
) -> Stationary:
    """The system's own, unless the trace is unlike its inputs, whose prices would then mislead."""
    unlike = unlike_inputs(system, trace)
    if not unlike:
        return stationary(system, samples, seed, time_limit=time_limit)
    measured, rows = system.with_inputs(**trace), max(slots_of(trace), 2)
    note = f"The trace of {' and '.join(unlike)} is unlike the system's own draws"
    try:
        found = stationary(measured, samples and min(samples, rows), seed, time_limit=time_limit)
        note += ", so U* and the prices that settle the queues are those of the trace's rows."
    except (InfeasibleError, SolveError):
        found = stationary(system, samples, seed, time_limit=time_limit)
        found = replace(found, prices=dict(scales_of(measured).prices))
        note += ", and has no U*. The queues are settled at rough prices for it; U* is the system's own."
    return replace(found, notes=(note, *found.notes))


def unlike_inputs(system: System, trace: Values) -> list[str]:
    """Those whose mean or spread, at some device or over all, is beyond what drawn traces show."""
    slots = min(slots_of(trace), rows_within(system, SETTINGS.block_values // 4))
    centres = {name: rows.mean(axis=0) for name, rows in draw(system, slots, 0, TRAINING, scatter=0).items()}

    def features(name: str, rows: Array) -> Array:
        both = np.stack([rows, np.abs(rows - centres[name])], axis=1).reshape(len(rows), 2, -1)
        return np.concatenate([both, both.mean(axis=2, keepdims=True)], axis=2)

    usual: dict[str, list[Array]] = {name: [] for name in system.inputs}
    for k in range(_TRACES):
        for name, rows in draw(system, slots, k, TRAINING, _FIRST_PART, scatter=0).items():
            usual[name].append(features(name, rows).mean(axis=0))
    unlike = []
    for name, means in usual.items():
        own, expected = features(name, trace[name]), np.mean(means, axis=0)
        # A rare burst in the trace may be in none of the drawn ones, so its own spread counts too.
        error = np.maximum(np.std(means, axis=0, ddof=1), own.std(axis=0) / np.sqrt(slots))
        beyond = -stdtrit(_TRACES - 1, _FALSE_ALARMS / expected.size / len(usual)) * error
        if np.any(np.abs(own.mean(axis=0) - expected) > beyond + _ALIKE * np.abs(expected[0])):
            unlike.append(name)
    return unlike
