"""The metrics that papers plot: each cost, the total backlog, and the mean delay. Arrays are (slots, ...)."""

import numpy as np

from cvxsched.arrays import Array, Values, row_totals
from cvxsched.declaration.declared import previous_name
from cvxsched.declaration.trace import slots_of
from cvxsched.model.system import System
from cvxsched.online.physics import physics

BACKLOG, DELAY = "total_backlog", "mean_delay"
_RESERVED = ("stable", "cuts", "violations", "failed_slots", "settled_utility", "total_loss")


def cost_metrics(system: System) -> dict[str, str]:
    """The metric of each named cost: its name, unless the engine reports something else under that."""
    taken = {*_RESERVED, "throughput_bps", "jain_index", BACKLOG}
    taken |= {f"{queue}_{figure}" for queue in system.queues for figure in ("mean", "max", "overshoot")}
    return {name: f"{name} (cost)" if name in taken else name for name in system.terms if name != "utility"}


def data_queues(system: System) -> list[str]:
    return [name for name, queue in system.queues.items() if queue.holds_data]


def slot_accounts(system: System, values: Values) -> dict[str, Array]:
    """The utility and each cost, slot by slot. `values` has the averages in place of their stand-ins."""
    world, slots = physics(system, slots_of(values)), slots_of(values)
    with np.errstate(divide="ignore"):
        costs = {
            metric: np.zeros(slots) - world.terms[name](values)
            for name, metric in cost_metrics(system).items()
        }
        return {"utility": world.utility(values), **costs}


def backlog_and_delay(system: System, values: Values) -> dict[str, float]:
    """By Little's law, the delay is the mean backlog over the mean rate at which data enters, in seconds.

    Queues in different units have no total, and data that changes its size on the way has no single rate.
    Each queue then has a delay of its own.
    """
    queues = data_queues(system)
    backlogs = {name: float(row_totals(values[name]).mean()) for name in queues}

    def delay(backlog: float, entering: Array) -> float:
        rate = float(entering.mean()) / system.slot_length
        return backlog / rate if rate > 0 else np.nan

    found = {}
    if len({system.unit(name) for name in queues}) == 1:
        found[BACKLOG] = sum(backlogs.values())
        if (entering := _from_outside(system, values)) is not None:
            return found | {DELAY: delay(found[BACKLOG], entering)}
    inflow = physics(system, slots_of(values)).inflow
    return found | {
        f"{name}_delay": delay(backlogs[name], row_totals(inflow[name](values))) for name in queues
    }


def _from_outside(system: System, values: Values) -> Array | None:
    """What would enter the data queues in each slot if nothing left them. None unless data keeps its size."""
    slots, queues = slots_of(values), data_queues(system)
    world = physics(system, slots)

    def flows(changes: Values) -> tuple[Array, Array]:
        changed, zero = {**values, **changes}, np.zeros(slots)
        with np.errstate(all="ignore"):
            return (
                sum((row_totals(world.inflow[name](changed)) for name in queues), zero),
                sum((row_totals(world.outflow[name](changed)) for name in queues), zero),
            )

    def stopped(*names: str) -> dict[str, Array]:
        return {name: np.zeros_like(values[name]) for name in names}

    inflow, outflow = flows({})
    rounding = 1e-9 * (np.abs(inflow) + np.abs(outflow))
    moving = [name for name in system.decisions if (flows(stopped(name))[1] != outflow).any()]
    earlier = [previous_name(name) for name in moving if name in system.remembered]
    if earlier and (flows(stopped(*earlier))[0] != inflow).any():
        return None  # data on its way is in no queue
    entering = flows(stopped(*moving))[0]
    if (entering == inflow).all():  # nothing passes from one queue to another
        moving = []
    for name in moving:
        # In each slot one entry stops. What no longer leaves a queue must go nowhere, or whole to another.
        entries = values[name].reshape(slots, -1).copy()
        entries[np.arange(slots), np.arange(slots) % entries.shape[1]] = 0.0
        less_in, less_out = flows({name: entries.reshape(values[name].shape)})
        passed_on, sent = inflow - less_in, outflow - less_out
        if not (np.minimum(np.abs(passed_on), np.abs(passed_on - sent)) <= rounding).all():
            return None
    return entering if np.isfinite(entering).all() else None
