"""Lower a dual by quasi-Newton steps, for prices that are too many for a pilot to predict."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from cvxsched.arrays import Array, Values
from cvxsched.offline.stationary.pilot import Pilot
from cvxsched.online.physics import physics


class _Stop(Exception):
    pass


def descend(
    dual: Callable[[Values], tuple[float, Values]], start: Values, pilot: Pilot, slight: float, most: int
) -> bool:
    """`dual` gives its value and slope. True if it stopped falling by `slight` within `most` evaluations.

    The steps are in the roots of what each queue's flow is worth. That has no unit, and stays smooth where
    two prices near zero act only through their ratio.
    """
    model, names = pilot.model, list(start)
    system, ends = model.system, np.cumsum([start[name].size for name in names])[:-1]

    def joined(each: Callable[[str], Array | float]) -> Array:
        return np.concatenate([np.broadcast_to(each(name), start[name].shape).ravel() for name in names])

    flows, size = _flows(pilot), max(pilot.size, 1e-300)
    price_of_worth = joined(lambda name: (-1 if system.queues[name].loses_data else 1) * size / flows[name])
    worth = joined(lambda name: start[name]) / price_of_worth
    typical = joined(lambda name: np.mean(np.abs(start[name]) * flows[name]) / size)
    signed = joined(lambda name: name in model.exact) > 0
    roots = np.where(signed & (worth < 0), -2.0, 2.0) * np.sqrt(
        np.maximum(np.abs(worth), 0.1 * typical + 1e-12)
    )
    values: list[float] = []
    patience = 10 + int(np.sqrt(len(roots)))  # evaluations: many prices have many kinks to get past

    def settled() -> bool:
        return len(values) > 1.5 * patience and min(values[:-patience]) - min(values) <= slight

    def evaluated(roots: Array) -> tuple[float, Array]:
        prices = np.split(price_of_worth * roots * np.abs(roots) / 4, ends)
        value, slope = dual(
            {name: p.reshape(start[name].shape) for name, p in zip(names, prices, strict=True)}
        )
        values.append(value)
        if settled() or len(values) >= most:
            raise _Stop
        return value / size, joined(lambda name: slope[name]) * price_of_worth * np.abs(roots) / (2 * size)

    limits = [(None if free else 1e-7, None) for free in signed]
    options = {"maxcor": 50, "ftol": 0.0, "gtol": 0.0}
    try:
        while True:  # a kink can end a line search, and a fresh start often gets past it
            roots = minimize(evaluated, roots, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
    except _Stop:
        return settled()


def _flows(pilot: Pilot) -> dict[str, Array]:
    world, found = physics(pilot.model.system, pilot.model.slots, relaxed=True), {}
    for name in pilot.prices:
        flow = (
            sum(np.abs(side[name](pilot.values)).mean(axis=0) for side in (world.inflow, world.outflow)) / 2
        )
        found[name] = np.maximum(flow, 1e-3 * np.mean(flow) or 1.0)
    return found
