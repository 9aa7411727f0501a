"""The age limit of a queue that is served first in, first out.

It holds if what stays after a slot's outflow arrived in the `max_age - 1` slots before it. The simulator, the
slot problem, hindsight and the audit of a run all take it from here.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.formulation.statement import Statement


def still_young(recent: Array, max_age: int, slots: int) -> Array:
    """For each of the coming slots, how much of the `recent` inflows may stay beyond it."""
    young = np.zeros((slots, *recent.shape[1:]))
    for slot in range(min(max_age - 1, slots)):
        young[slot] = recent[max(len(recent) - (max_age - 1 - slot), 0) :].sum(axis=0)
    return young


def may_stay(young: Any, inflow: Any, max_age: int) -> Any:
    """For each of some slots: what is still `young` of earlier inflows, and of those slots' own."""
    rows = inflow.shape[0]
    offsets = [-age for age in range(1, min(max_age, rows))]
    if not offsets:
        return young
    window = sp.diags_array([1.0] * len(offsets), offsets=offsets, shape=(rows, rows))
    if isinstance(inflow, np.ndarray):
        return young + (window @ inflow.reshape(rows, -1)).reshape(inflow.shape)
    return young + window @ inflow


def staying(statement: Statement, name: str) -> Any:
    return statement.level(name) - statement.outflow(name)


def within_age(horizon: Statement, name: str, young: Any) -> Any:
    max_age = horizon.system.queues[name].max_age or 1
    return staying(horizon, name) <= may_stay(young, horizon.inflow(name), max_age)
