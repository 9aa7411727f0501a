"""Horizons beyond one conic problem: a schedule stitched from windows, and a bound from priced slots."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import slots_of, window
from cvxsched.offline.dual import balance_prices
from cvxsched.offline.models import Averaged, slots_within
from cvxsched.offline.schedule import ending, paths, reaches, replay
from cvxsched.offline.stretch import Effort, Stretch
from cvxsched.online.measures import mean_utility
from cvxsched.online.physics import initial_levels, physics
from cvxsched.online.run import Run
from cvxsched.progress import tracked

WINDOW = 250_000  # rows of a window's conic problem
_PRICED = 60_000
_LOOSEST = 1e-3  # pinned window ends cost about this much, so more accuracy would be wasted
_CLOSED_FORM_ERROR = 1e-6


def _windows(slots: int, most: int, label: str) -> Iterator[tuple[int, int]]:
    count = math.ceil(slots / most)
    return tracked(pairwise(np.linspace(0, slots, count + 1).astype(int).tolist()), label, count)


def priced_bound(system: System, trace: Values, end: Values, reference: Values, effort: Effort) -> float:
    """Weak duality. Over the whole horizon a queue's strain is at most its allowed change of level.

    Paying for strain at any prices therefore bounds the optimum, and leaves slots that do not interact. A
    preset's verified closed forms solve them; any other system's are bounded by the checked conic solve.
    """
    slots, start, allowance = slots_of(trace), initial_levels(system), {}
    for name, limit in end.items():
        queue = system.queues[name]
        allowance[name] = (limit if queue.kind == "virtual" else queue.sign * (limit - start[name])) / slots
    prices: Values = {name: np.zeros(system.shapes[name]) for name in end}
    value = None
    if effort.left > 0:
        prices, value = balance_prices(system, trace, allowance, reference)
    granted = sum(float(np.sum(prices[name] * allowance[name])) for name in end)
    # A negative price, on data that it pays to send, meets the other limit: a queue cannot end below empty.
    emptied = sum(float(np.sum(np.maximum(-prices[name], 0.0) * end[name])) / slots for name in end)
    if value is not None and system.parameters is not None:
        return value + emptied + _CLOSED_FORM_ERROR * (abs(value) + abs(granted))
    bound = granted + emptied
    tolerance, size = max(effort.tolerance, _LOOSEST), abs(mean_utility(system, reference))
    for first, last in _windows(slots, slots_within(system, _PRICED), "bounding"):
        search = Averaged(system, window(trace, first, last), prices=prices).search(reference)
        for x, _ in search.iterate(1e-6, effort.deadline, most=3):
            claimed = float(search.conic.cost @ x) + search.conic.offset
            if abs(claimed - search.answer.bound) <= tolerance * max(abs(claimed), size):
                break
        bound -= search.answer.bound * (last - first) / slots
    return bound


def stitched_schedule(
    system: System, trace: Values, path: Values, reference: Values, effort: Effort
) -> tuple[Run | None, float]:
    """Each window ends no worse than the reference run did, so the next one can always do as well as it."""
    slots, end = slots_of(trace), ending(system, path)
    effort = Effort(max(effort.tolerance, _LOOSEST), effort.deadline)
    virtual = {name for name in path if system.queues[name].kind == "virtual"}
    levels, used = initial_levels(system), {name: np.zeros(system.shapes[name]) for name in virtual}
    recent = {name: levels[name][None] for name, queue in system.queues.items() if queue.max_age is not None}
    decisions: dict[str, Array] = {name: np.array(reference[name]) for name in system.decisions}
    for first, last in _windows(slots, max(slots_within(system, WINDOW), 20), "scheduling"):
        if effort.left <= 0:
            break
        inputs, theirs = window(trace, first, last), window(reference, first, last)
        limits = {name: values[last] for name, values in path.items()}
        for name in path.keys() - virtual:  # a rounding error in the last window may be beyond making up
            sign = system.queues[name].sign
            limits[name] = limits[name] + sign * np.maximum(sign * (levels[name] - path[name][first]), 0.0)
        # A budget that the reference left unused is released evenly.
        limits |= {
            name: limits[name] + (end[name] - path[name][-1]) * last / slots - used[name] for name in virtual
        }
        stretch = Stretch(system, inputs, levels, limits, recent, theirs)
        stretch.solve(effort, bound=False)
        run = stretch.schedule or replay(system, inputs, theirs, levels)
        for name in system.decisions:
            decisions[name][first:last] = run.values[name]
        levels, moved = run.final, paths(system, run)
        used = {name: used[name] + moved[name][-1] for name in virtual}
        for name in recent:
            inflow = physics(system, last - first).inflow[name](run.values)
            recent[name] = np.concatenate([recent[name], inflow])[-(system.queues[name].max_age or 1) :]
    for candidate in (decisions, reference):
        run = replay(system, trace, candidate)
        if reaches(system, run, end):
            return run, mean_utility(system, run.values)
    return None, -np.inf
