"""What 100% more of each resource is worth, at the margin: its price times its supply."""

import numpy as np

from cvxsched.expressions.sides import sides_of
from cvxsched.offline.stationary.pilot import Pilot
from cvxsched.online.physics import physics


def worth_of_resources(pilot: Pilot) -> dict[str, float]:
    """The supply is a constraint's limit, a battery's inflow, or another queue's outflow."""
    model, system, values = pilot.model, pilot.model.system, pilot.values
    world, statement = physics(system, model.slots, relaxed=True), model.statement
    inputs = [statement.quantities[name] for name in system.inputs]
    decided = {name: pilot.guess.x[columns] for name, columns in model.columns.items()}

    def of_queue(name: str) -> float:
        sides = world.sides(name, values)
        return float(np.sum(pilot.prices[name] * np.abs(sides.limit).mean(axis=0)))

    def of_each_slot(name: str) -> float:
        total = 0.0
        for constraint in () if name in model.timeless else model.constraints.get(name, ()):
            limit = sides_of(constraint.expr, inputs, statement.keys(decided), decided).limit
            # An equality's price has either sign. It is worth what moving it the better way gains.
            total += np.abs(np.sum(pilot.guess.y[model.extraction.rows(constraint)] * limit, axis=0)).sum()
        return float(total)

    def worth(name: str) -> float:
        queues = [queue for queue in pilot.prices if name in (queue, system.averages.get(queue))]
        return of_each_slot(name) + sum(map(of_queue, queues))

    batteries = [name for name, queue in system.queues.items() if queue.is_supply]
    resources = system.resources or {name: [name] for name in (*system.constraints, *batteries)}
    resources = resources | {name: [name] for name in system.added if name in system.constraints}
    with np.errstate(all="ignore"):
        return {resource: max(sum(map(worth, names), 0.0), 0.0) for resource, names in resources.items()}
