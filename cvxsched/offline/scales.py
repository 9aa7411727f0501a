"""A system's own scales, from its stationary problem, and the V and weights that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.trace import TRAINING, draw, slots_of
from cvxsched.errors import InputError, SolveError
from cvxsched.model.outcomes import expected
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.ratios import best_pilot
from cvxsched.offline.stationary.pilot import Pilot, middling_slots, pilot_samples
from cvxsched.online.physics import Physics, physics, rows_within
from cvxsched.settings import SETTINGS

# A queue reaches its stationary price this many swings from rest. The loss in utility falls as one over this,
# and the backlog and the time to settle grow with it.
_SWINGS = 30.0
_BATTERY_RISE = 0.5  # of its stationary price: by so much a battery's price changes over that distance
_PILOT_VALUES = 12_000  # scales need fewer samples than U* does


@dataclass(frozen=True)
class Scales:
    """Rough sizes, from draws that are apart from every run and estimate.

    `values` are typical slots of the `unlinked` system, and `worth` is the size of its utility. Where its
    stationary problem has no answer, there is no `pilot`, and the `prices` are zero.
    """

    unlinked: System
    values: Values
    prices: Values
    worth: float
    pilot: Pilot | None = None

    @property
    def world(self) -> Physics:
        return physics(self.unlinked, slots_of(self.values), relaxed=True)

    def size_in_use(self, size: Callable[[Values], Array], price: Array, least_share: float) -> Array:
        """Each entry's `size` in the typical slots, or if they leave all entries unused, in middling ones.

        An entry is unused if a solver's noise could double it, and it is all but worthless at its `price`.
        A weight that followed from such noise would swamp all else.
        """

        def finite(slots: Values) -> Array:
            with np.errstate(all="ignore"):
                return np.nan_to_num(size(slots), posinf=0.0)

        found = finite(self.values)
        if self.pilot is not None:
            worthless = np.abs(price) * found <= SETTINGS.rough_gap * self.pilot.size / found.size
            found = np.where(worthless & (finite(self.pilot.noisier_values) > 2 * found), 0.0, found)
        if not found.any():
            found = finite(middling_slots(self.unlinked, self.values))
        return np.maximum(found, least_share * found.max()) if found.any() else np.ones_like(found)

    @cached_property
    def swing(self) -> dict[str, Array]:
        """How far one slot moves each queue."""

        def swing(name: str, slots: Values) -> Array:
            inflow, outflow, _ = self.world.sides(name, slots)
            return np.sqrt(np.mean((inflow - outflow) ** 2, axis=0) + np.mean(inflow, axis=0) ** 2)

        return {
            name: self.size_in_use(partial(swing, name), price, 1e-3) for name, price in self.prices.items()
        }

    def price_size(self, name: str, price: Array) -> Array:
        """A queue with no price still needs one when it strays."""
        share = 0.01 if self.pilot else 1.0
        return np.maximum(np.abs(price), share * (self.worth or 1.0) / price.size / self.swing[name])


def scales_of(system: System) -> Scales:
    system = expected(system.untuned or system, levels=False)

    def found() -> Scales:
        samples = int(min(np.clip(rows_within(system, _PILOT_VALUES), 30, 500), system.distinct_samples))
        try:
            samples = min(samples, pilot_samples(system))
            pilot = best_pilot(system, draw(system, samples, 0, TRAINING, 1, scatter=0))[0]
        except (InputError, SolveError):
            return _without_pilot(system, draw(system, samples, 0, TRAINING, 1, scatter=0))
        return Scales(pilot.model.system, pilot.values, pilot.prices, abs(pilot.upper) or pilot.size, pilot)

    return system.cached("scales", found)


def _without_pilot(system: System, inputs: Values) -> Scales:
    unlinked = relaxation(system).system
    values = middling_slots(unlinked, inputs)
    with np.errstate(all="ignore"):
        utility = physics(unlinked, slots_of(inputs), relaxed=True).utility(values)
    worth = float(np.nan_to_num(np.abs(utility), posinf=0.0).mean())
    prices = {name: np.zeros(system.shapes[name]) for name, q in system.queues.items() if not q.internal}
    return Scales(unlinked, values, prices, worth)


def tuned(system: System) -> System:
    """The system with its own choices made: V, unstated weights, and the ranges of its stand-ins."""
    return system.cached("tuned", lambda: _tuned(system)) if system.needs_tuning else system


def _tuned(system: System) -> System:
    open_weights = [
        name
        for name, queue in system.queues.items()
        if not queue.has_stated_weight and (system.chooses_weights or name in system.averages)
    ]
    weighted = [name for name, q in system.queues.items() if q.weight is not None and not q.internal]
    scales = scales_of(system) if weighted else None
    slopes = {name: _slope(system, scales, name) for name in weighted if scales}
    stated = [system.queues[name].weight / slopes[name] for name in slopes if name not in open_weights]
    natural = stated or [1 / (scales.swing[name] ** 2 * slopes[name]) for name in slopes if scales]
    usable = np.concatenate([np.zeros(0), *(np.ravel(v)[np.ravel(v) > 0] for v in natural)])
    V = system.V
    if system.chooses_weights:
        V = float(np.exp(np.log(usable).mean())) if usable.size else 1.0
    weights = {name: V * slopes[name] for name in open_weights if name in slopes}
    targets = {
        name: _target(system, scales, name, weights.get(name, queue.weight) / V)
        for name, queue in system.queues.items()
        if scales and queue.is_supply and queue.target is None
        if name in weights or not np.isfinite(queue.capacity).all()
    }

    def change(new: System) -> None:
        new.V, new.untuned = system.V or V, system
        new.queues |= {name: replace(new.queues[name], weight=weight) for name, weight in weights.items()}
        new.queues |= {name: replace(new.queues[name], target=target) for name, target in targets.items()}
        for name in system.stand_ins:
            assert scales is not None
            least, most = _range_around(scales, name)
            new.decisions[name] = replace(new.decisions[name], least=least, most=most)
        shown = [f"V = {new.V:.3g}"] if system.chooses_weights else []
        shown += [
            f"weight of {name} {_span(w)}" for name, w in weights.items() if name not in system.averages
        ]
        shown += [f"target of {name} {_span(target)}" for name, target in targets.items()]
        if shown and weighted:
            new.chosen = f"From the system's scales: {'; '.join(shown)}."
            if scales and scales.pilot is None:
                new.chosen += " These are guesses, as U* has no answer; cs.stationary says why."

    return system._changed(change, formulas=bool(system.stand_ins))


def _to_the_price(system: System, scales: Scales, name: str) -> Array:
    """How far a queue moves from its best level before it has its stationary price."""
    room = system.queues[name].room
    return np.minimum(_SWINGS * scales.swing[name], np.where(np.greater(room, 0), room, np.inf) / 2)


def _slope(system: System, scales: Scales, name: str) -> Array:
    """The price for each unit of level, which is weight / V."""
    queue, rise = system.queues[name], scales.price_size(name, scales.prices[name])
    if queue.is_supply and queue.target is None and not queue.has_stated_weight:
        rise = _BATTERY_RISE * rise
    return rise / _to_the_price(system, scales, name)


def _target(system: System, scales: Scales, name: str, slope: Array) -> Array:
    """A target beyond the capacity leaves a full battery a price, so that it is not spent in one slot.

    A slot pays one price for all that it spends, so that is the price of the level halfway through a burst.
    """
    capacity, away = system.queues[name].capacity, _to_the_price(system, scales, name)
    settles_at = np.where(np.isfinite(capacity), capacity - away, away) + _burst(system, scales, name) / 2
    with np.errstate(divide="ignore"):
        beyond = scales.price_size(name, scales.prices[name]) / slope
    return np.where(np.greater(capacity, 0) & np.isfinite(beyond), settles_at + beyond, 0.0)


def _burst(system: System, scales: Scales, name: str) -> Array:
    """How much leaves a battery in the slot in which a typical joule does."""
    with np.errstate(all="ignore"):
        spent = np.nan_to_num(scales.world.outflow[name](scales.values), posinf=0.0)
    spent = np.clip(spent, 0.0, system.queues[name].capacity)
    return np.sum(spent**2, axis=0) / np.maximum(np.sum(spent, axis=0), 1e-300)


def _range_around(scales: Scales, name: str) -> tuple[Array, Array]:
    """A slot needs a range for a stand-in. One that holds the optimum well inside it costs nothing."""
    values, averaged = scales.values, scales.world.flows[scales.unlinked.decisions[name].average_of or ""]
    best, each = values[name][0], averaged(values)
    system = scales.unlinked
    ties = {
        key: system.queues[key] for key, term in system.averages.items() if term == system.stand_ins[name]
    }
    price = np.sum([scales.prices[key] for key, q in ties.items() if name in (q.inflow, q.outflow)], axis=0)
    radius = np.abs(best) + scales.size_in_use(
        lambda slots: np.abs(averaged(slots)).mean(axis=0), price, 0.05
    )
    never_negative = each.min() >= -1e-6 * radius.max()
    return np.maximum(best - radius, 0.0) if never_negative else best - radius, np.maximum(best, 0.0) + radius


def _span(weight: Array) -> str:
    least, most = f"{weight.min():.2g}", f"{weight.max():.2g}"
    return least if least == most else f"{least} to {most}"
