"""Horizons beyond one conic problem: a schedule stitched from windows, and a bound from priced slots."""

import math
from itertools import pairwise

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import slots_of, window
from cvxsched.offline.dual import balance_prices
from cvxsched.offline.models import Averaged
from cvxsched.offline.schedule import ending, paths, reaches, replay
from cvxsched.offline.stretch import Effort, Stretch
from cvxsched.online.measures import mean_utility
from cvxsched.online.physics import initial_levels, physics, rows_within
from cvxsched.online.run import Run
from cvxsched.progress import tracked

WINDOW = 60_000  # values, over all slots of a window
_PRICED = 20_000
_LOOSEST = 1e-3  # pinned window ends cost about this much, so more accuracy would be wasted


def _boundaries(slots: int, most: int) -> list[tuple[int, int]]:
    return list(pairwise(np.linspace(0, slots, math.ceil(slots / most) + 1).astype(int).tolist()))


def priced_bound(system: System, trace: Values, end: Values, reference: Values, effort: Effort) -> float:
    """Weak duality. Over the whole horizon a queue's strain is at most its allowed change of level.

    Paying for strain at any prices therefore bounds the optimum, and leaves slots that do not interact.
    """
    slots, start = slots_of(trace), initial_levels(system)
    allowance = {
        name: (
            limit
            if system.queues[name].kind == "virtual"
            else system.queues[name].sign * (limit - start[name])
        )
        / slots
        for name, limit in end.items()
    }
    prices = {name: np.zeros(system.shapes[name]) for name in end}
    if effort.left > 0:
        prices = balance_prices(system, trace, allowance)
    # A negative price, on data that it pays to send, meets the other limit: a queue cannot end below empty.
    granted = (
        np.where(prices[name] < 0, -start[name] / slots, allowance[name]) * prices[name] for name in end
    )
    bound = sum(float(np.sum(amount)) for amount in granted)
    tolerance, size = max(effort.tolerance, _LOOSEST), abs(mean_utility(system, reference))
    for first, last in tracked(
        parts := _boundaries(slots, rows_within(system, _PRICED)), "bounding", len(parts)
    ):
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
    for first, last in tracked(
        parts := _boundaries(slots, max(rows_within(system, WINDOW), 20)), "scheduling", len(parts)
    ):
        if effort.left <= 0:
            break
        inputs, theirs = window(trace, first, last), window(reference, first, last)
        # A budget that the reference left unused is released evenly.
        limits = {name: values[last] for name, values in path.items()}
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
