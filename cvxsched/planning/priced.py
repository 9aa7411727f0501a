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
from cvxsched.offline.scales import scales_of
from cvxsched.online.slot_solver import SlotSolver

_REFERENCE = 3.5  # the reference level, in units of a slot's fluctuation
_FOLD = 80.0  # the price changes by its own size over this many such units
_FEWEST_SWINGS = 10.0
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
    scales = scales_of(system)
    pilot, prices = scales.pilot, scales.pilot.prices
    solved = pilot.model.system
    if (
        not system.recorded_slots
        and not system.needs_tuning
        and SlotSolver(solved, "auto").all_closed(solved.split)
    ):
        many = draw(system, _MORE_SAMPLES * pilot.model.slots, 0, TRAINING, 2)
        prices = minimise_dual(solved, lambda: [many], {}, pilot)[0].prices
    curves = PriceCurves(prices, {}, {})
    for name, price in curves.price.items():
        queue, swing, size = system.queues[name], scales.swing[name], scales.price_size(name, price)
        reference, fold = _REFERENCE * swing, _FOLD * swing
        if queue.kind == "battery":
            room = np.where(np.greater(queue.resting_level, 0), queue.resting_level, np.inf)
            reference = np.minimum(8 * reference, 0.5 * room)
            # A steep curve keeps a battery from running flat, but one slot must not cross all of it.
            fold = np.minimum(fold, np.clip(_FEWEST_SWINGS * swing, 0.05 * room, 0.5 * room))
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
