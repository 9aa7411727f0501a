"""The closed loop, on many runs at once. Arrays are (slots, runs, ...)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Decide
from cvxsched.errors import InputError
from cvxsched.model.system import System
from cvxsched.online.physics import initial_state, physics
from cvxsched.progress import tracked
from cvxsched.solving.feasibility import UNLIMITED, Limit


@dataclass
class Record:
    values: dict[str, Array]  # inputs, levels at each slot's start, executed decisions, the policy's extras
    final: dict[str, Array]  # levels after the last slot: (runs, ...)
    cuts: dict[Limit | str, Array]  # the excess that each limit or range removed: (slots, runs)


def close_loop(
    system: System,
    inputs: Values,
    decide: Decide,
    prices: Callable[[Values], Values],
    label: str,
    start: Values | None = None,
    replaying: bool = False,
) -> Record:
    """When `replaying` a solver's schedule, equalities are cut too, to take its rounding out of them."""
    slots, runs = next(iter(inputs.values())).shape[:2]
    world = physics(system, runs)
    levels = {name: np.repeat(x[None], runs, axis=0) for name, x in (start or initial_state(system)).items()}
    record, previous = Record(dict(inputs), {}, {}), None
    for slot in tracked(range(slots), label, slots):
        values = {name: trace[slot] for name, trace in inputs.items()} | levels
        decided = decide(values | dict(prices(levels)), previous)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            to_fill = world.offer(values, decided)
            offered = dict(values)
            cuts = world.enforce(values, to_fill, replaying)
            levels = world.advance(values, offered | {name: values[name] for name in to_fill})
        previous = {**decided, **values}
        for name, value in previous.items():
            if name not in inputs:
                if name not in record.values:
                    record.values[name] = np.zeros((slots, *np.shape(value)))
                record.values[name][slot] = value
        for limit, excess in cuts.items():
            if limit not in record.cuts:
                record.cuts[limit] = np.zeros((slots, runs))
            record.cuts[limit][slot] = excess
    for name in system.decisions:
        if not (sound := np.abs(record.values[name]) < UNLIMITED).all():
            slot = int(np.argwhere(~sound)[0, 0])
            raise InputError(f"{label} left {name} at NaN or without a limit in slot {slot}.")
    record.final = levels
    return record
