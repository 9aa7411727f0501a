"""A recipe as a user would declare it, with every quantity in a unit of its own."""

from collections import defaultdict
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs
from validation.random_systems.recipe import Part, Recipe


class Declared:
    """`unit[name]` is what 1 of the recipe is here. `shuffled` reorders devices and declarations."""

    def __init__(self, recipe: Recipe, seed: int, shuffled: bool = False) -> None:
        rng = np.random.default_rng([seed, 1 + shuffled])
        self.recipe = recipe
        self.unit: dict[str, float] = defaultdict(lambda: float(10 ** rng.uniform(-12, 12)))
        for name in (*recipe.trace, *recipe.ranges, *recipe.queues, "utility"):
            self.unit[name]
        limits = {f"limit {k}": (part, self.unit[f"limit {k}"]) for k, part in enumerate(recipe.limits)}
        self.unit = dict(self.unit)

        def ordered(parts: dict[str, Any]) -> dict[str, Any]:
            return dict(reversed(parts.items())) if shuffled else parts

        n, unit, order = recipe.devices, self.unit, slice(None, None, -1 if shuffled else 1)
        self.trace = {name: unit[name] * rows[:, order] for name, rows in recipe.trace.items()}
        decisions = {
            name: cs.Decision(n, least=unit[name] * least, most=unit[name] * most)
            for name, (least, most) in recipe.ranges.items()
        }
        system = cs.System(
            "random",
            V=5 / unit["utility"] if recipe.states_V else None,
            inputs={name: cs.Input(cs.uniform(0, 1), n) for name in self.trace},
            decisions=ordered(({"on": cs.Decision(binary=True)} if recipe.binary else {}) | decisions),
            queues=ordered({name: self._queue(name, **spec) for name, spec in recipe.queues.items()}),
            constraints=ordered({name: partial(_limit, unit, recipe, *it) for name, it in limits.items()}),
            utility=partial(_utility, unit, recipe),
        )
        self.system = system.with_inputs(**self.trace)

    def _queue(self, name: str, inflow: str, outflow: Any, squared: bool = False, **fields: Any) -> cs.Queue:
        unit, own = self.unit, self.unit[name]
        fields |= {key: own * fields[key] for key in ("capacity", "initial") if key in fields}
        fields |= {"weight": own**-2} if self.recipe.states_V else {}

        def amount(source: Any, curved: bool = False) -> Any:
            if not isinstance(source, str):
                return own * source
            return lambda s: (
                own * (cp.square(s[source] / unit[source]) if curved else s[source] / unit[source])
            )

        kind: Any = {"backlog": "data", "battery": "battery", "debt": "virtual"}[name]
        return cs.Queue(amount(inflow), amount(outflow, squared), kind, **fields)


def _operands(unit: dict[str, float], part: Part, s: Any) -> tuple[Any, Any, Any]:
    return s[part.x] / unit[part.x], s[part.y] / unit[part.y] if part.y else None, s.gain / unit["gain"]


def _gain(unit: dict[str, float], part: Part, s: Any) -> Any:
    x, y, gain = _operands(unit, part, s)
    formulas = {
        "log1p": lambda: cp.log1p(cp.multiply(gain, x)),
        "sqrt": lambda: cp.sqrt(x),
        "log": lambda: cp.log(x + 0.3),
        "inverse": lambda: -cp.inv_pos(x + 0.5),
        "square": lambda: -cp.square(x - gain),
        "power": lambda: cp.power(x, 0.371),
        "entropy": lambda: cp.entr(x),
        "least": lambda: cp.minimum(x, cp.multiply(gain, y)),
        "linear": lambda: cp.multiply(gain, x),
        "rate": lambda: cs.rate(x, y, gain, 1.0, 0.5),
        "harvest": lambda: cs.saturating_harvest(x + 1, 2.0),
    }
    return part.number * formulas[part.kind]()


def _cost(unit: dict[str, float], part: Part, s: Any) -> Any:
    """One value a slot."""
    x, y, gain = _operands(unit, part, s)
    if part.kind == "being on":
        return part.number * s.on
    if part.kind == "norm":
        return part.number * cp.norm(x - y, 2, axis=1)
    formulas = {
        "exp": lambda: cp.exp(x),
        "cube": lambda: cp.power(x, 3),
        "steep": lambda: cp.power(cp.abs(x), 1.713),
        "linear": lambda: cp.abs(x),
        "holding": lambda: x,
        "transmit": lambda: cs.transmit_energy(x, 1.0, gain, 1.0, 0.5),
        "switching": lambda: cp.abs(x - cs.previous(s[part.x]) / unit[part.x]),
    }
    return part.number * cp.sum(formulas[part.kind](), axis=1)


def _utility(unit: dict[str, float], recipe: Recipe, s: Any) -> Any:
    gained = sum(_gain(unit, part, s) for part in recipe.gains)
    costs = [_cost(unit, part, s) for part in recipe.costs]
    if recipe.objective == "slots":
        return unit["utility"] * (cp.sum(gained, axis=1) - sum(costs))
    if recipe.objective == "ratio":
        spent = sum(costs, 0.5 + cp.sum(s.gain, axis=1) / unit["gain"])
        return cs.average(unit["utility"] * cp.sum(gained, axis=1)) / cs.average(spent)
    mean = cs.average(gained)
    fair = cp.min(mean) if recipe.objective == "least average" else cp.sum(cp.log(0.1 + mean))
    return unit["utility"] * (fair - cs.average(sum(costs)) if costs else fair)


def _limit(unit: dict[str, float], recipe: Recipe, part: Part, own: float, s: Any) -> Any:
    (x, y, gain), number = _operands(unit, part, s), part.number
    formulas = {
        "budget": lambda: own * cp.sum(x + y, axis=1) <= own * number,
        "coupling": lambda: own * (x - cp.multiply(gain, y)) <= own * 0.1 * number,
        "norm": lambda: own * cp.norm(x, 2, axis=1) <= own * number,
        "floor": lambda: own * x >= own * 0.1 / number,
        "pin": lambda: own * x == own * 0.2 * number,
        "cap": lambda: own * x <= own * number,
        "mean cap": lambda: cs.average(own * x) <= own * number,
        "mean floor": lambda: cs.average(own * x) >= own * 0.05 / number,
        "mean equality": lambda: cs.average(own * x) == own * 0.2 * number,
        "ramp": lambda: own * cp.abs(x - cs.previous(s[part.x]) / unit[part.x]) <= own * number,
        "most backlog": lambda: own * x <= own * number,
        "mean backlog": lambda: cs.average(own * x) <= own * number,
        "reserve": lambda: own * cs.next_level(x) >= own * number,
        "switch": lambda: own * x <= own * recipe.ranges[part.x][1] * s.on[:, None],
        "either": lambda: cs.either(s.on, [own * cp.square(x) <= own * gain], [own * x <= own * number]),
    }
    return formulas[part.kind]()
