"""`priced`: drift plus penalty that starts from the stationary prices.

Plain drift plus penalty must build up a backlog of V times the price before it decides well. Here that
backlog is a place-holder (Huang and Neely, "Delay reduction via Lagrange multipliers in stochastic network
optimization"): a queue's price is its stationary one at a reference level, and moves from there with a weight
that is itself proportional to the stationary price.

A battery's price falls exponentially with its level. So it never runs flat for want of a price, and its
energy is never free to be spent in one burst.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.sampling import Recorded
from cvxsched.declaration.trace import TRAINING, draw
from cvxsched.model.system import System
from cvxsched.offline.scales import scales_of, tuned
from cvxsched.offline.stationary.dual import minimise_dual
from cvxsched.online.boundary import Controller
from cvxsched.online.closed_loop import GenericPolicy, best_of_slot
from cvxsched.online.simulator import Simulator
from cvxsched.online.slot_solver import SlotSolver

T = TypeVar("T")
_REFERENCE = 3.5  # the reference level, in units of a slot's fluctuation
_RESERVE = 50.0  # that of a battery, unless it is more than half of the battery
_FOLD = 80.0  # the price changes by its own size over this many such units
_LEAST_SHARE = 0.25  # of what a slot's energy is worth to the average battery: it is worth that to each
_WHEN_EMPTY = 2.0  # times what it is worth to the neediest
_MORE_SAMPLES = 100  # times those of the conic solve, where closed forms make them cheap
_FIRST_FIT = 16  # slots of a measured input that pass before the first prices are learnt


@dataclass(frozen=True)
class PriceCurves:
    """For each queue: the stationary price, the level at which it applies, and its slope in the level.

    A battery's slope is that of the price's logarithm.
    """

    price: dict[str, Array]
    reference: dict[str, Array]
    slope: dict[str, Array]

    def prices(self, system: System, levels: Values) -> dict[str, Array]:
        found = {}
        for name, price in self.price.items():
            away = system.queues[name].sign * (levels[name] - self.reference[name])
            if system.queues[name].is_supply:
                found[f"{name}_price"] = price * np.exp(self.slope[name] * away)
            else:
                found[f"{name}_price"] = np.maximum(
                    price + self.slope[name] * away, np.minimum(2 * price, 0.0)
                )
        return found


def fit_prices(system: System) -> PriceCurves:
    scales = scales_of(system)
    pilot, prices, solved = scales.pilot, scales.prices, scales.unlinked
    if (
        pilot is not None
        and not system.recorded_slots
        and not system.needs_tuning
        and SlotSolver(solved, "auto").all_closed(solved.split)
    ):
        many = draw(system, _MORE_SAMPLES * pilot.model.slots, 0, TRAINING, 2)
        prices = minimise_dual(solved, lambda: [many], {}, pilot)[0].prices
    return curves_around(system, prices)


def curves_around(system: System, prices: Values) -> PriceCurves:
    scales, curves = scales_of(system), PriceCurves(dict(prices), {}, {})
    for name, price in prices.items():
        queue, swing, size = system.queues[name], scales.swing[name], scales.price_size(name, price)
        worth = size * swing
        if queue.is_supply:
            exists = np.greater(queue.room, 0)
            reference = np.minimum(_RESERVE * swing, 0.5 * np.where(exists, queue.room, np.inf))
            usual = np.maximum(worth, _LEAST_SHARE * worth.mean())
            curves.price[name] = np.where(exists, usual / swing, price)
            slope = exists * np.log(_WHEN_EMPTY * worth.max() / usual) / reference
        else:  # an entry with a low price is kept as short as the others
            reference, slope = _REFERENCE * swing, np.maximum(worth, worth.mean()) / (_FOLD * swing**2)
        curves.reference[name], curves.slope[name] = reference, slope
    return curves


def from_the_past(simulator: Simulator, key: str, fit: Callable[[System], T]) -> Callable[[], T | None]:
    """A fit to separate draws, and for a measured input to its rows so far, never later ones.

    It is None until enough rows have passed.
    """
    system = simulator.system
    measured = [name for name, spec in system.inputs.items() if isinstance(spec.sampler, Recorded)]
    found = None if measured else system.cached(key, lambda: fit(system))

    def so_far() -> T | None:
        nonlocal found
        slot = simulator.slot
        if measured and slot >= _FIRST_FIT and slot.bit_count() == 1:
            found = fit(
                tuned(system.with_inputs(**{name: simulator.inputs[name][:slot, 0] for name in measured}))
            )
        return found

    return so_far


def _start(simulator: Simulator, solver: SlotSolver) -> Controller:
    curves_so_far = from_the_past(simulator, "curves", fit_prices)

    def decide() -> Values:
        seen, curves = simulator.seen(), curves_so_far()
        return best_of_slot(
            simulator, solver, seen | curves.prices(simulator.system, seen) if curves else seen
        )

    return decide


PRICED = GenericPolicy(_start)
