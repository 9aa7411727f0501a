"""`priced`: drift plus penalty that starts from the stationary prices.

Plain drift plus penalty must build up a backlog of V times the price before it decides well. Here that
backlog is a place-holder (Huang and Neely, "Delay reduction via Lagrange multipliers in stochastic network
optimization"): a queue's price is its stationary one at a small reference level, and moves from there with a
weight that is itself proportional to the stationary price.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.modeling.parts import Decide, Policy
from cvxsched.modeling.sampling import Recorded
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import TRAINING, draw
from cvxsched.offline.dual import minimise_dual
from cvxsched.offline.pilot import pilot_samples, solve_pilot
from cvxsched.online.physics import physics
from cvxsched.online.slot_solver import SlotSolver

_REFERENCE = 3.5  # the reference level, in units of a slot's fluctuation
_FOLD = 80.0  # the price changes by its own size over this many such units
_MORE_SAMPLES = 50  # times those of the conic solve, where closed forms make them cheap
_FIRST_FIT = 16  # slots of a measured input that pass before the first prices are learnt


@dataclass(frozen=True)
class PriceCurves:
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


def fit_prices(system: System) -> PriceCurves:
    count = pilot_samples(system)
    samples = draw(system, count, 0, TRAINING, 1, scatter=0)
    pilot = solve_pilot(system, samples)
    world, values, prices = physics(system, count, relaxed=True), pilot.values, pilot.prices
    if not system.recorded_slots and SlotSolver(system, "auto").all_closed(system.split):
        many = draw(system, _MORE_SAMPLES * count, 0, TRAINING, 2)
        prices = minimise_dual(system, lambda: [many], {}, pilot)[0].prices
    curves = PriceCurves(prices, {}, {})
    worth = abs(pilot.upper) or 1.0
    for name, price in curves.price.items():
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
        curves.reference[name], curves.slope[name] = reference, size / fold
    return curves


def _start(system: System, solve: Any, runs: int) -> Decide:
    """Prices come from separate draws, and for a measured input from its rows so far, never later ones."""
    measured = [name for name, spec in system.inputs.items() if isinstance(spec.sampler, Recorded)]
    curves = None if measured else system.cached("curves", lambda: fit_prices(system))

    def from_the_past(slot: int) -> PriceCurves | None:
        try:
            return fit_prices(system.with_inputs(**{name: solve.inputs[name][:slot, 0] for name in measured}))
        except (InfeasibleError, SolveError):  # too little has been seen yet
            return curves

    def decide(seen: Values, previous: Values | None) -> Values:
        nonlocal curves
        slot = solve.slot
        if measured and slot >= _FIRST_FIT and slot.bit_count() == 1:
            curves = from_the_past(slot)
        return solve.derived({**seen, **curves.prices(system, seen)} if curves else seen)

    return decide


PRICED = Policy(_start)
