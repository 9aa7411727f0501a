"""What to write instead, for mistakes that show only in a run."""

from collections.abc import Iterable

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.trace import slots_of
from cvxsched.errors import InfeasibleError
from cvxsched.model.system import System
from cvxsched.online.measures import with_averages
from cvxsched.online.physics import physics

_SMALL_SHARE = 0.01  # of the utility: a price below this is as good as none


def on_fixed_drains(system: System, broken: Iterable[str]) -> list[str]:
    """For each battery among the `broken` limits that is drained even when nothing is done."""
    found, world = [], physics(system, 1)
    idle = {name: np.ones((1, *shape)) for name, shape in system.shapes.items()}
    idle |= {
        name: np.full((1, *system.shapes[name]), d.resting_value) for name, d in system.decisions.items()
    }
    idle |= {f"previous_{name}": idle[name] for name in system.remembered}
    for name, queue in system.queues.items():
        with np.errstate(all="ignore"):
            drained = queue.is_supply and np.any(world.outflow[name](idle) > 0)
        if drained and f"{name} causality" in broken:
            found.append(
                f"{name} has a drain that no decision turns off, and cannot pay it when empty. Start it "
                f"charged with `initial`, and keep a reserve with cs.next_level(slot.{name}) >= drain. Or "
                "let the device sleep, by making the drain a decision. For self-discharge, give the queue "
                "a `leak`."
            )
    return found


def advised(system: System, error: InfeasibleError) -> InfeasibleError:
    return InfeasibleError(
        " ".join([str(error), *on_fixed_drains(system, error.constraints)]), error.constraints
    )


def on_left_out(system: System, policy: str, left_out: Iterable[str], values: Values) -> list[str]:
    """If a policy left decisions at rest, and earned just what it would with all of them at rest."""
    decisions = system.decisions
    resting = [name for name in left_out if not (decisions[name].fill or decisions[name].average_of)]
    if not resting:
        return []
    world = physics(system, slots_of(values))
    earnings = world.ratio_sides[0] if system.ratio else world.terms.get("utility", world.utility)
    idle = {name: np.broadcast_to(d.resting_value, values[name].shape) for name, d in decisions.items()}
    with np.errstate(all="ignore"):
        earned, when_idle = (earnings(with_averages(system, v)) for v in (values, {**values, **idle}))
    if not np.allclose(earned, when_idle, rtol=1e-12, atol=0.0):
        return []
    return [
        f"{policy} never gave {', '.join(resting)}, and earned no more than by doing nothing: a decision "
        "that is left out stays at zero. To have the rest chosen, return cs.complete(slot, **decisions)."
    ]


def on_default_weights(system: System, values: Values) -> list[str]:
    """For each queue whose weight of 1, in SI, is far from what its flows call for."""
    unstated = [name for name, queue in system.queues.items() if not queue.has_stated_weight]
    if not unstated or (slots := slots_of(values)) < 50:
        return []
    found, world = [], physics(system, slots)
    with np.errstate(all="ignore"):
        utility = world.utility(values)
    worth = float(np.abs(utility[np.isfinite(utility)]).sum()) / slots
    if not worth > 0:
        return []
    for name in unstated:
        queue, level = system.queues[name], values[name]
        flow = max(float(np.sqrt(np.mean(side[name](values) ** 2))) for side in (world.inflow, world.outflow))
        # The share of the utility that a slot's flows are worth, at the price of one unit of level.
        share = level[0].size * flow / system.V / worth
        if queue.is_supply:
            runs_dry = np.mean(level <= 2 * flow) > 0.5 and np.max(queue.resting_level) > 10 * flow
            too_light = runs_dry and share * np.max(queue.resting_level) < _SMALL_SHARE
        else:
            too_light = level[-1].mean() > 0.2 * slots * flow and share * level[-1].mean() < _SMALL_SHARE
        if too_light or share * flow > 3:
            found.append(
                f"The weight of {name} was left at 1, in SI, which is far too "
                f"{'light' if too_light else 'heavy'} for flows of about {flow:.1g} a slot. Give it a "
                "weight, or leave V out and let both be chosen."
            )
    return found
