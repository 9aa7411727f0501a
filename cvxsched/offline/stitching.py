"""Horizons beyond one conic problem: a schedule stitched from windows, and a bound from priced slots."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.proving import solve_until_proven
from cvxsched.conic.search import Answer, Search
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import slots_of, window
from cvxsched.modeling.unlinked import unlinked
from cvxsched.offline.dual import BLOCK, balance_prices, dual_at
from cvxsched.offline.ending import Ending, paths
from cvxsched.offline.models import Averaged, slots_within
from cvxsched.offline.window import Effort, Window, replay
from cvxsched.online.measures import mean_utility
from cvxsched.online.physics import initial_state, physics, rows_within
from cvxsched.online.run import Run
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.progress import tracked

WINDOW = 250_000  # rows of a window's conic problem
_PRICED = 60_000
_LOOSEST = 1e-3  # pinned window ends cost about this much, so more accuracy would be wasted
_CLOSED_FORM_ERROR = 1e-6


def _windows(slots: int, most: int, label: str) -> Iterator[tuple[int, int]]:
    count = math.ceil(slots / most)
    return tracked(pairwise(np.linspace(0, slots, count + 1).astype(int).tolist()), label, count)


def bound_by_prices(system: System, trace: Values, end: Ending, reference: Values, effort: Effort) -> float:
    """Weak duality. Over the whole horizon a queue's drift is at most its allowed change of level.

    Paying for drift at any prices therefore bounds the optimum, and leaves slots that do not interact.
    """
    slots, start, allowance, worst = slots_of(trace), initial_state(system), {}, {}
    for name, queue in system.queues.items():
        if not queue.internal:
            worst[name] = end.limits.get(name, 0.0 if queue.kind == "battery" else queue.capacity)
            worst[name] = 0.0 if queue.loses_data else worst[name]  # its price is never positive
            change = worst[name] if queue.kind == "virtual" else queue.sign * (worst[name] - start[name])
            allowance[name] = change / slots
    prices: Values = {}
    value = None
    if system.stand_ins:
        return math.inf
    if effort.left > 0:
        relaxed = unlinked(system)
        prices, value = balance_prices(relaxed.system, trace, allowance, relaxed.values(reference))
    granted = sum(float(np.sum(price * allowance[name])) for name, price in prices.items())
    # A negative price, on data that it pays to send, meets the other limit: a queue cannot end below empty.
    emptied = sum(
        float(np.sum(np.maximum(-price, 0.0) * worst[name])) / slots for name, price in prices.items()
    )
    known = None if value is None else value - granted
    return price_bound(system, trace, prices, reference, effort, known) + granted + emptied


def price_bound(
    system: System,
    trace: Values,
    prices: Values,
    reference: Values,
    effort: Effort,
    known: float | None = None,
) -> float:
    """A limit on the mean, over the slots, of the best that each can do at constant prices.

    A preset's verified closed forms solve the slots, and may have given the mean as `known`. Any other
    system's are bounded by the checked conic solve.
    """
    if system.stand_ins:  # a priced stand-in has no finite optimum that could be proven
        return math.inf
    slots, size = slots_of(trace), abs(mean_utility(system, reference))
    system, reference = unlinked(system).system, unlinked(system).values(reference)
    if system.parameters is not None and SlotSolver(system, "auto").all_closed(system.split):
        if known is None:
            step = rows_within(system, BLOCK)
            known = dual_at(system, (window(trace, t, t + step) for t in range(0, slots, step)), prices).value
        return known + _CLOSED_FORM_ERROR * (abs(known) + size)
    bound, size = 0.0, size if np.isfinite(size) else 0.0

    def done(search: Search, answer: Answer) -> bool:
        assert search.last is not None
        claimed = (
            float(search.conic.cost @ np.clip(search.last[0], search.low, search.high)) + search.conic.offset
        )
        near = abs(claimed - answer.bound) <= max(effort.tolerance, _LOOSEST) * max(abs(claimed), size)
        return near or len(answer.attempts) >= (3 if np.isfinite(answer.bound) else 8)

    for first, last in _windows(slots, slots_within(system, _PRICED), "bounding"):
        search = Averaged(system, window(trace, first, last), prices=prices).search(reference)
        answer = solve_until_proven(
            search, partial(done, search), 1e-6, many_slots=True, deadline=effort.deadline
        )
        bound -= answer.bound * (last - first) / slots
    return bound


def stitched_schedule(
    system: System, trace: Values, end: Ending, run: Run, reference: Values, effort: Effort
) -> Run | None:
    """Each window ends no worse than the reference run did, so the next one can always do as well as it.

    A priced queue needs no such limit: each window pays for what it leaves.
    """
    slots, path = (
        slots_of(trace),
        {name: p for name, p in paths(system, run).items() if name not in end.prices},
    )
    effort = Effort(max(effort.tolerance, _LOOSEST), effort.deadline)
    virtual = {name for name in path if system.queues[name].kind == "virtual"}
    levels, used = initial_state(system), {name: np.zeros(system.shapes[name]) for name in virtual}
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
            name: limits[name] + (end.limits[name] - path[name][-1]) * last / slots - used[name]
            for name in virtual
        }
        limits = limits if last < slots else {name: limits[name] for name in end.limits}
        part = Window(system, inputs, levels, Ending(limits, end.prices), recent, theirs)
        part.solve(effort, bound=False)
        run = part.schedule or replay(system, inputs, theirs, levels)
        for name in system.decisions:
            decisions[name][first:last] = run.values[name]
        levels, moved = run.final, paths(system, run)
        used = {name: used[name] + moved[name][-1] for name in virtual}
        for name in recent:
            inflow = physics(system, last - first).inflow[name](run.values)
            recent[name] = np.concatenate([recent[name], inflow])[-(system.queues[name].max_age or 1) :]
    runs = [replay(system, trace, candidate) for candidate in (decisions, reference)]
    return max(
        (run for run in runs if end.reached_by(system, run)), key=partial(end.score, system), default=None
    )
