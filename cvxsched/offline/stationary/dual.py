"""The dual of the stationary problem: one price a queue, and slots that are then solved one by one.

The pilot gives prices. The dual at those prices on all samples shows by how much the pilot misjudged each
balance, and the pilot is solved again with its balances shifted by that much. It supplies the curvature and
the kinks, on which gradient methods stall, and all the samples supply the slope. Two or three passes settle
it. A pilot with too few samples for its prices predicts badly, and `descend` then takes over.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.trace import slots_of, window
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.model.system import System
from cvxsched.offline.stationary.descent import descend
from cvxsched.offline.stationary.error_bar import standard_error
from cvxsched.offline.stationary.pilot import Pilot, pilot_samples, solve_pilot
from cvxsched.online.physics import physics, rows_within
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.settings import SETTINGS

_PASSES = 5
_CLOSED_FORM_ERROR = 1e-6


@dataclass
class Dual:
    """The dual at some prices: its value, which no policy exceeds on these samples, and its slope."""

    prices: dict[str, Array]
    value: float
    each: Array  # of each sample
    drift: dict[str, Array]
    constraint_duals: dict[str, Array]
    unproven: int = 0  # samples
    margin: float = np.inf  # the most by which `value` can fall short
    settled: bool = True  # other prices are not expected to give a lower value


def best_slots(system: System, inputs: Values, prices: Values, solver: SlotSolver) -> dict[str, Array]:
    """The inputs with what each slot does best at constant prices, if queues give any amount."""
    count, values = slots_of(inputs), dict(inputs)
    for name, queue in system.queues.items():
        shape = (count, *system.shapes[name])
        values[name] = np.full(shape, queue.capacity, dtype=float)
        values[f"{name}_price"] = np.full(shape, prices.get(name, 0.0), dtype=float)
    world = physics(system, count, relaxed=True)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        decided = solver(dict.fromkeys(system.split, values))
        if any(np.isnan(value).any() for value in decided.values()):
            raise SolveError("A closed form gave NaN at the stationary prices, where levels may be infinite.")
        if world.offer(values, decided):  # with nothing to fill, a cut could only spoil an optimum
            world.feasibility.cut(values)
    if solver.answers["failed"]:
        raise SolveError(f"No solver answered {solver.answers['failed']} slots at the stationary prices.")
    return values


def trusted_method(system: System) -> str:
    """A preset's closed forms are verified. A bound cannot rest on any other."""
    return "cvxpy" if system.parameters is None else "auto"


def margin_of(solver: SlotSolver, each: Array) -> float:
    """How far the mean of the slots' optima can lie above that of the values that a solver reached."""
    if not solver.answers["closed-form"]:
        return solver.shortfall / len(each) + 1e-12 * float(np.abs(each).mean())
    if trusted_method(solver.system) == "cvxpy":
        return np.inf
    return solver.shortfall / len(each) + 2 * _CLOSED_FORM_ERROR * float(np.abs(each).mean())


def dual_at(
    system: System,
    blocks: Iterable[Values],
    prices: Values,
    allowance: Values | None = None,
    method: str = "auto",
) -> Dual:
    solver, rows = SlotSolver(system, method, relaxed=True), []
    drift = {name: np.zeros(system.shapes[name]) for name in prices}
    for inputs in blocks:
        values = best_slots(system, inputs, prices, solver)
        world = physics(system, slots_of(inputs), relaxed=True)
        rows.append(world.priced_utility(values, prices))
        values |= {name: 0.0 * values[name] for name in system.stand_ins}  # the same in every sample
        drift = {name: total + world.drift(name, values).sum(axis=0) for name, total in drift.items()}
    each = np.concatenate(rows)
    granted = sum(
        float(np.sum(prices[name] * amount)) for name, amount in (allowance or {}).items() if name in prices
    )
    mean = {name: total / len(each) for name, total in drift.items()}
    duals = {name: total / len(each) for name, total in solver.duals.items()}
    value, unproven = float(each.mean()) + granted, solver.answers["unproven"]
    return Dual(dict(prices), value, each, mean, duals, unproven, margin_of(solver, each))


def _slight_gain(dual: Dual) -> float:
    return max(0.03 * standard_error(dual.each), 1e-6 * abs(dual.value))


def _corrected(pilot: Pilot, dual: Dual, allowance: Values) -> tuple[Pilot, float]:
    """The pilot with the slope of `dual`, and by how much its new prices promise to lower that dual."""
    system, inputs = pilot.model.system, pilot.model.inputs
    before = dual_at(system, [inputs], pilot.prices)
    shifted = {name: allowance.get(name, 0.0) - dual.drift[name] + own for name, own in before.drift.items()}
    for attempt in range(3):
        try:
            new = solve_pilot(system, inputs, {**allowance, **shifted}, pilot)
        except (InfeasibleError, SolveError):  # the shift overdrew a balance, so take half of it
            shifted = {name: (shifted[name] + old) / 2 for name, old in pilot.model.allowance.items()}
            continue
        granted = sum(float(np.sum(price * shifted[name])) for name, price in pilot.prices.items())
        return new, np.inf if attempt else before.value + granted - new.value
    return pilot, np.inf


def predicts_well(system: System, samples: int) -> bool:
    """Whether a pilot of this many samples has enough kinks for all the prices."""
    return samples >= 2 * sum(
        math.prod(system.shapes[name]) for name, q in system.queues.items() if not q.internal
    )


def minimise_dual(
    system: System,
    blocks: Callable[[], Iterable[Values]],
    allowance: Values,
    pilot: Pilot,
    first_blocks: int = 0,
) -> tuple[Dual, Pilot]:
    """The lowest dual found on all `blocks`, and the solve of the pilot behind it.

    The prices are first brought near on some `first_blocks`, which must be typical of the rest.
    """

    def first() -> Iterable[Values]:
        return islice(blocks(), first_blocks)

    closed = SlotSolver(system, "auto").all_closed(system.split)
    can_descend = bool(pilot.prices) and not system.stand_ins  # their dual is all kinks
    if closed and can_descend and not predicts_well(system, pilot.model.slots):
        prices = pilot.prices
        if first_blocks:
            prices = _descended(first, allowance, pilot, dual_at(system, first(), prices, allowance)).prices
        return _descended(blocks, allowance, pilot, dual_at(system, blocks(), prices, allowance)), pilot
    for _ in range(2 if first_blocks else 0):
        pilot = _corrected(pilot, dual_at(system, first(), pilot.prices, allowance), allowance)[0]
    best: tuple[Dual, Pilot] | None = None
    for _ in range(_PASSES):
        dual = dual_at(system, blocks(), pilot.prices, allowance)
        gain, slight = best[0].value - dual.value if best else np.inf, _slight_gain(dual)
        best = (dual, pilot) if best is None or gain > 0 else best
        if abs(gain) <= slight:
            return best
        pilot, promised = _corrected(pilot, dual, allowance)
        if first_blocks and promised <= slight:  # a pass is dear then
            return best
    assert best is not None
    dual, pilot = best
    return _descended(blocks, allowance, pilot, dual) if can_descend else replace(dual, settled=False), pilot


def _descended(blocks: Callable[[], Iterable[Values]], allowance: Values, pilot: Pilot, start: Dual) -> Dual:
    system, best = pilot.model.system, start

    def value_and_slope(prices: Values) -> tuple[float, Values]:
        nonlocal best
        dual = dual_at(system, blocks(), prices, allowance)
        best = dual if dual.value < best.value else best
        return dual.value, {name: allowance.get(name, 0.0) - drift for name, drift in dual.drift.items()}

    cheap, dear = SETTINGS.descent_passes
    most = cheap if SlotSolver(system, "auto").all_closed(system.split) else dear
    settled = descend(value_and_slope, start.prices, pilot, 3 * _slight_gain(start), most)
    return replace(best, settled=settled)


def balance_prices(
    system: System, trace: Values, allowance: Values, reference: Values
) -> tuple[Values, float | None]:
    """Near-optimal prices for a trace whose queues may have this mean drift, as they have in `reference`.

    Where there are closed forms, also a limit on the dual at those prices.
    """
    slots, step = slots_of(trace), rows_within(system, SETTINGS.block_values)
    rows = np.random.default_rng(0).permutation(slots)[: pilot_samples(system)]
    sample = {name: values[rows] for name, values in trace.items()}

    def blocks() -> Iterable[Values]:
        return (window(trace, first, first + step) for first in range(0, slots, step))

    # The pilot's slots are allowed as much more as the reference needed in them, to meet the balances.
    drifts = {name: physics(system, slots).drift(name, reference) for name in allowance}
    fair = {name: allowance[name] + s[rows].mean(axis=0) - s.mean(axis=0) for name, s in drifts.items()}
    try:
        pilot = solve_pilot(system, sample, fair)
    except (InfeasibleError, SolveError):  # the reference itself breaks a constraint
        balanced = [name for name, limit in allowance.items() if np.isfinite(limit).all()]
        return {name: np.zeros(system.shapes[name]) for name in balanced}, None
    if not SlotSolver(system, "auto").all_closed(system.split):
        return pilot.prices, None
    dual = minimise_dual(system, blocks, allowance, pilot)[0]
    return dual.prices, dual.value + dual.margin if dual.margin < np.inf else None
