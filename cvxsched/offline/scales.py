"""A system's own scales, from its stationary problem, and the V and weights that follow from them."""

from dataclasses import dataclass, replace

import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.trace import TRAINING, draw
from cvxsched.errors import InfeasibleError
from cvxsched.model.system import System
from cvxsched.offline.ratios import best_pilot
from cvxsched.offline.stationary.pilot import Pilot, pilot_samples
from cvxsched.online.physics import physics, rows_within

# A queue reaches its stationary price this many swings from rest. The loss in utility falls as one over this,
# and the backlog and the time to settle grow with it.
_SWINGS = 30.0
_PILOT_VALUES = 12_000  # scales need fewer samples than U* does


@dataclass(frozen=True)
class Scales:
    """`swing` is how far one slot moves each queue. The pilot is drawn apart from every run and estimate."""

    pilot: Pilot
    swing: dict[str, Array]

    def price_size(self, name: str, price: Array) -> Array:
        """A queue with no price still needs one when it strays."""
        worth = abs(self.pilot.upper) or self.pilot.size or 1.0
        return np.maximum(np.abs(price), 0.01 * worth / price.size / self.swing[name])


def scales_of(system: System) -> Scales:
    def found() -> Scales:
        samples = min(pilot_samples(system), int(np.clip(rows_within(system, _PILOT_VALUES), 30, 500)))
        pilot = best_pilot(system, draw(system, samples, 0, TRAINING, 1, scatter=0))[0]
        world, values, swings = physics(pilot.model.system, pilot.model.slots, relaxed=True), pilot.values, {}
        for name in pilot.prices:
            inflow, outflow = world.inflow[name](values), world.outflow[name](values)
            swing = np.sqrt(np.mean((inflow - outflow) ** 2, axis=0) + np.mean(inflow, axis=0) ** 2)
            swings[name] = np.maximum(swing, 1e-3 * swing.max()) if swing.max() > 0 else np.ones_like(swing)
        return Scales(pilot, swings)

    return system.cached("scales", found) if system.untuned is None else scales_of(system.untuned)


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
    try:
        scales = scales_of(system) if weighted else None
    except InfeasibleError as error:
        error.add_note(
            "V and the weights are chosen from this problem. To simulate all the same, state them."
        )
        raise
    slopes = {name: _slope(system, scales, name) for name in weighted if scales}
    stated = [system.queues[name].weight / slopes[name] for name in slopes if name not in open_weights]
    natural = stated or [1 / (scales.swing[name] ** 2 * slopes[name]) for name in slopes if scales]
    usable = np.concatenate([np.zeros(0), *(np.ravel(v)[np.ravel(v) > 0] for v in natural)])
    V = system.V
    if system.chooses_weights:
        V = float(np.exp(np.log(usable).mean())) if usable.size else 1.0
    weights = {name: V * slopes[name] for name in open_weights if name in slopes}

    def change(new: System) -> None:
        new.V, new.untuned = system.V or V, system
        new.queues |= {name: replace(new.queues[name], weight=weight) for name, weight in weights.items()}
        for name in system.stand_ins:
            assert scales is not None
            least, most = _range_around(scales.pilot, name)
            new.decisions[name] = replace(new.decisions[name], least=least, most=most)
        shown = [f"{name} {_span(weight)}" for name, weight in weights.items() if name not in system.averages]
        if system.chooses_weights and weighted:
            new.chosen = (
                f"From the system's scales: V = {new.V:.3g}" + "; weight of ".join(["", *shown]) + "."
            )

    return system._changed(change, formulas=bool(system.stand_ins))


def _slope(system: System, scales: Scales, name: str) -> Array:
    """The price for each unit of level, which is weight / V."""
    room = system.queues[name].room
    level = np.minimum(_SWINGS * scales.swing[name], np.where(np.greater(room, 0), room, np.inf) / 2)
    return scales.price_size(name, scales.pilot.prices[name]) / level


def _range_around(pilot: Pilot, name: str) -> tuple[Array, Array]:
    """A slot needs a range for a stand-in. One that holds the optimum well inside it costs nothing."""
    system, values = pilot.model.system, pilot.values
    averaged = physics(system, pilot.model.slots, relaxed=True).flows[system.decisions[name].average_of or ""]
    best, each = values[name][0], averaged(values)
    radius = np.abs(best) + np.abs(each).mean(axis=0)
    radius = np.maximum(radius, 0.1 * radius.max()) if radius.max() > 0 else np.ones_like(radius)
    never_negative = each.min() >= -1e-6 * radius.max()
    return np.maximum(best - radius, 0.0) if never_negative else best - radius, np.maximum(best, 0.0) + radius


def _span(weight: Array) -> str:
    least, most = f"{weight.min():.2g}", f"{weight.max():.2g}"
    return least if least == most else f"{least} to {most}"
