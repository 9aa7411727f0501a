"""Horizons beyond one conic problem: a schedule stitched from windows, and a bound from priced slots."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.trace import slots_of, window
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.hindsight.ending import Ending, paths, tied_to_averages
from cvxsched.offline.hindsight.proposals import narrow
from cvxsched.offline.hindsight.window import Bracket, Effort, Window, replay
from cvxsched.offline.size import refuse_too_large, slots_within
from cvxsched.offline.stationary.dual import balance_prices, dual_at, margin_of, trusted_method
from cvxsched.online.physics import initial_state, physics, rows_within
from cvxsched.online.run import Run
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_BETWEEN_CLOCKS = 512  # slots that CVXPY solves between two looks at the time
_LOOSEST = 1e-3  # pinned window ends cost about this much, so more accuracy would be wasted


def _windows(slots: int, most: int, label: str) -> Iterator[tuple[int, int]]:
    count = math.ceil(slots / most)
    return tracked(pairwise(np.linspace(0, slots, count + 1).astype(int).tolist()), label, count)


def bound_by_prices(system: System, trace: Values, end: Ending, reference: Values, effort: Effort) -> float:
    """Weak duality. Over the whole horizon a queue's drift is at most its allowed change of level.

    Paying for drift at any prices therefore bounds the optimum, and leaves slots that do not interact.
    """
    slots, start, allowance, worst = slots_of(trace), initial_state(system), dict[str, Any](), {}
    for name, queue in system.queues.items():
        if not queue.internal:
            worst[name] = end.limits.get(name, queue.worst_level)
            worst[name] = 0.0 if queue.loses_data else worst[name]  # its price is never positive
            change = worst[name] if queue.is_virtual else queue.sign * (worst[name] - start[name])
            allowance[name] = change / slots
    prices: Values = {}
    value = None
    if system.stand_ins:
        return math.inf
    if effort.left > 0:
        relaxed = relaxation(system)
        prices, value = balance_prices(relaxed.system, trace, allowance, relaxed.values(reference))
    granted = sum(float(np.sum(price * allowance[name])) for name, price in prices.items())
    # A negative price, on data that it pays to send, meets the other limit: a queue cannot end below empty.
    emptied = sum(
        float(np.sum(np.maximum(-price, 0.0) * worst[name])) / slots for name, price in prices.items()
    )
    bound = price_bound(system, trace, prices, effort) + granted if value is None else value
    return bound + emptied


def price_bound(system: System, trace: Values, prices: Values, effort: Effort) -> float:
    """A limit on the mean, over the slots, of the best that each can do at constant prices."""
    if system.stand_ins:  # a priced stand-in has no finite optimum that could be proven
        return math.inf
    system, slots = relaxation(system).system, slots_of(trace)
    method = trusted_method(system)
    closed = SlotSolver(system, method).all_closed(system.split)
    step = min(rows_within(system, SETTINGS.block_values), slots if closed else _BETWEEN_CLOCKS)
    # Closed forms are quick enough to finish in any case.
    windows = takewhile(lambda w: closed or w[0] == 0 or effort.left > 0, _windows(slots, step, "bounding"))
    dual = dual_at(system, (window(trace, *ends) for ends in windows), prices, method=method)
    return dual.value + dual.margin if len(dual.each) == slots else math.inf


def slot_by_slot(
    system: System, trace: Values, reference: Values, effort: Effort
) -> tuple[Run | None, float]:
    """Where nothing carries over, each slot's own optimum, binaries included, and a bound on the mean."""
    slots, solver, solved = slots_of(trace), SlotSolver(system, trusted_method(system)), 0
    decisions = {name: np.array(reference[name]) for name in system.decisions}
    for slot in tracked(range(slots), "scheduling", slots):
        if effort.left <= 0:
            break
        solver.slot = slot
        for name, value in solver.whole_slot(window(trace, solved, solved + 1)).items():
            decisions[name][solved] = value[0]
        solved += 1
    run = replay(system, trace, decisions)
    with np.errstate(all="ignore"):
        each = physics(system, slots).utility({**trace, **decisions})
    upper = (
        float(each.mean()) + margin_of(solver, each) if solved == slots and np.isfinite(each).all() else None
    )
    return None if run.violations else run, price_bound(system, trace, {}, effort) if upper is None else upper


def stitched_schedule(
    system: System, trace: Values, end: Ending, run: Run, reference: Values, effort: Effort
) -> Run | None:
    """Each window ends no worse than the reference run did, so the next one can always do as well as it.

    A priced queue needs no such limit: each window pays for what it leaves.
    """
    slots = slots_of(trace)
    path = {name: levels for name, levels in paths(system, run).items() if name not in end.prices}
    # A window's replay takes its own averages, so it neither owes nor is owed anything on them.
    path |= {name: np.zeros_like(path[name]) for name in path.keys() & tied_to_averages(system)}
    effort = Effort(max(effort.tolerance, _LOOSEST), effort.deadline)
    virtual = {name for name in path if system.queues[name].is_virtual}
    levels, used = initial_state(system), {name: np.zeros(system.shapes[name]) for name in virtual}
    recent: Values = {name: level[None] for name, level in levels.items()}
    decisions: dict[str, Array] = {name: np.array(reference[name]) for name in system.decisions}
    refuse_too_large(system, 1, "One slot of the hindsight problem", "")
    most = min(
        max(slots_within(system, SETTINGS.window_rows), 20), slots_within(system, effort.affordable_rows)
    )
    for first, last in _windows(slots, most, "scheduling"):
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
        if last == slots:  # the end itself need not be the reference's
            beyond = {
                name: 0.0 if name in virtual else end.limits[name] - path[name][-1] for name in end.limits
            }
            limits = {name: limits[name] + beyond[name] for name in end.limits}
        part = Window(system, inputs, levels, recent, Ending(limits, end.prices), theirs)
        bracket = Bracket(part, effort)
        narrow(bracket)
        run = bracket.schedule or replay(system, inputs, theirs, levels)
        for name in system.decisions:
            decisions[name][first:last] = run.values[name]
        levels, moved = run.final, paths(system, run)
        used = {name: used[name] + moved[name][-1] for name in virtual}
        recent = part.recent_after(run, part.slots)
    runs = [replay(system, trace, candidate) for candidate in (decisions, reference)]
    return max(
        (run for run in runs if end.reached_by(system, run)), key=partial(end.score, system), default=None
    )
