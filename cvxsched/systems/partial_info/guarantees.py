"""Theorems 1 to 3 as numbers, with each queue's weight in the Lyapunov function."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Guarantee
from cvxsched.systems.partial_info.parameters import Preset

_OPTIMAL = ("self-nomination", "full-feedback", "drift-plus-penalty")
_BOUNDED = (*_OPTIMAL, "self-nomination-printed")  # Theorems 2 and 3 need only that no loss is scheduled


def drift_constant(p: Preset, as_printed: bool = False) -> float:
    """D. (46) needs the square of a slot's total work, where (16) has the sum of the devices' squares."""
    T = p.slot_length
    work = p.each("cycles_per_bit") * p.most_rate * T
    squared_work = np.sum(work**2) if as_printed else np.sort(work)[::-1][: p.max_subchannels].sum() ** 2
    data = np.sum((p.most_rate * T) ** 2 + 3 * p.each("max_arrival") ** 2)
    energy = p.battery_weight * np.sum((p.powers * T) ** 2 + p.each("max_harvest") ** 2)
    return float(data + energy + p.server_weight * (squared_work + p.max_cycles**2)) / (2 * p.data_unit**2)


def _most_server_backlog(p: Preset) -> float:
    """(25) and (26). With links that may have no rate, spare energy outweighs any backlog."""
    if p.least_rate_factor == 0:
        return np.inf
    cycles = p.each("cycles_per_bit")
    spare = p.battery_weight * p.each("max_harvest") * p.powers / p.least_rate
    beta = np.max((p.most_backlog + spare) / (p.server_weight * cycles))
    return float(beta + np.sum(cycles * p.most_rate * p.slot_length))


def guarantees(p: Preset) -> list[Guarantee]:
    def fullest(queue: str, limit: Array) -> Guarantee:
        """Each device has a limit of its own, so the measure is the largest share of it."""
        name = f"Theorem 2: {queue} over its limit"
        return Guarantee(name, 1.0, _BOUNDED, lambda values: float((values[queue].max(axis=0) / limit).max()))

    def short(values: Values) -> float:
        sends = values["offload_time"] > 1e-6 * p.slot_length
        return float((sends & (values["battery"] < p.powers * p.slot_length)).any(axis=1).sum())

    return [
        Guarantee("Theorem 1: gap to U*", drift_constant(p) / p.V, _OPTIMAL),
        fullest("backlog", p.most_backlog),
        fullest("battery", p.battery_capacity),
        Guarantee(
            "Theorem 2: server backlog",
            _most_server_backlog(p),
            _BOUNDED,
            lambda values: float(values["server_backlog"].max()),
            "cycle",
        ),
        Guarantee("Theorem 3: slots that schedule a battery below p T", 0, _BOUNDED, short, "slot"),
    ]
