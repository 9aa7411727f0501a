"""`priced`: drift plus penalty that starts from the stationary prices.

Plain drift plus penalty must build up a backlog of V times the price before it decides well. Here that
backlog is a place-holder (Huang and Neely, "Delay reduction via Lagrange multipliers in stochastic network
optimization"): a queue's price is its stationary one at a small reference level, and moves from there with a
weight that is itself proportional to the stationary price.
"""

from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.modeling.parts import Decide
from cvxsched.modeling.sampling import Recorded
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import TRAINING, draw
from cvxsched.offline.dual import few_samples, minimise_dual, solve_few
from cvxsched.online.physics import physics
from cvxsched.online.slot_solver import SlotSolver

_REFERENCE = 3.5  # the reference level, in units of a slot's fluctuation
_FOLD = 80.0  # the price changes by its own size over this many such units
_MORE_SAMPLES = 50  # times those of the conic solve, where closed forms make them cheap
_FIRST_LESSON = 16  # slots of a measured input that pass before the first prices are learnt


@dataclass(frozen=True)
class Lesson:
    """For each queue: the stationary price, the level at which it applies, and its slope in the level."""

    price: dict[str, Array]
    reference: dict[str, Array]
    slope: dict[str, Array]

    def prices(self, system: System, levels: Values) -> dict[str, Array]:
        found = {}
        for name, price in self.price.items():
            away = system.queues[name].sign * (levels[name] - self.reference[name])
            found[f"{name}_price"] = np.maximum(price + self.slope[name] * away, np.minimum(2 * price, 0.0))
        return found


def learn(system: System) -> Lesson:
    count = few_samples(system)
    samples = draw(system, count, 0, TRAINING, 1, scatter=0)
    solved = solve_few(system, samples)
    world, values = physics(system, count, unlimited=True), {**samples, **solved.model.decisions(solved.x)}
    prices = solved.prices
    if not system.recorded_slots and SlotSolver(system, "auto").all_closed(system.split):
        many = draw(system, _MORE_SAMPLES * count, 0, TRAINING, 2)
        prices = minimise_dual(system, samples, lambda: [many], {}, solved)[0].prices
    lesson = Lesson(prices, {}, {})
    worth = abs(solved.upper) or 1.0
    for name, price in lesson.price.items():
        queue = system.queues[name]
        inflow, outflow = world.inflow[name](values), world.outflow[name](values)
        swing = np.sqrt(np.mean((inflow - outflow) ** 2, axis=0) + np.mean(inflow, axis=0) ** 2)
        swing = np.maximum(swing, 1e-3 * swing.max()) if swing.max() > 0 else np.ones_like(swing)
        # A queue with no price still needs one when it strays.
        size = np.maximum(np.abs(price), 0.01 * worth / price.size / swing)
        reference, fold = _REFERENCE * swing, _FOLD * swing
        if queue.kind == "battery":
            room = np.where(np.greater(queue.resting_level, 0), queue.resting_level, np.inf)
            reference = np.minimum(8 * reference, 0.5 * room)
            fold = np.minimum(fold, 0.05 * room)  # or a small battery runs flat at nearly the same price
            size = size * np.isfinite(room)
        lesson.reference[name], lesson.slope[name] = reference, size / fold
    return lesson


def start_priced(system: System, solve: SlotSolver, inputs: Values) -> Decide:
    """Prices come from separate draws, and for a measured input from its rows so far, never later ones."""
    measured = [name for name, spec in system.inputs.items() if isinstance(spec.sampler, Recorded)]
    lesson = None if measured else system.cached("lesson", lambda: learn(system))

    def from_the_past(slot: int) -> Lesson | None:
        try:
            return learn(system.with_inputs(**{name: inputs[name][:slot, 0] for name in measured}))
        except (InfeasibleError, SolveError):  # too little has been seen yet
            return lesson

    def decide(seen: Values, previous: Values | None) -> Values:
        nonlocal lesson
        slot = solve.slot
        if measured and slot >= _FIRST_LESSON and slot.bit_count() == 1:
            lesson = from_the_past(slot)
        return solve.derived({**seen, **lesson.prices(system, seen)} if lesson else seen)

    return decide
