"""A policy may be untidy in any ordinary way. Its run is that of its rule, alone and in a batch."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import cvxsched as cs
from validation.random_systems.declared import Declared
from validation.random_systems.plain import Plain
from validation.random_systems.recipe import Recipe
from validation.random_systems.trial import CLOSE, Trial, require

Values = Mapping[str, np.ndarray]
_SLOTS = 8
_TYPES: list[Callable[[np.ndarray], Any]] = [
    lambda x: x,
    list,
    lambda x: tuple(x.tolist()),
    pd.Series,
    lambda x: x.astype(object),
    lambda x: x.astype(np.longdouble),
    lambda x: np.broadcast_to(x, x.shape),  # which is read-only
    lambda x: float(x[0]) if np.ptp(x) == 0 else x,
    lambda x: x[:1] if np.ptp(x) == 0 else x,
]


def rule(recipe: Recipe, seen: Values, memory: float) -> dict[str, np.ndarray]:
    """Which decisions it names depends on the gains. Some are alike for all devices, and some too large."""
    level = sum((seen[name] for name in recipe.queues), np.zeros(recipe.devices))
    decided = {}
    for k, name in enumerate(recipe.ranges):
        turn = int(97 * seen["gain"][0] + k) % 4
        if turn == 1:
            decided[name] = np.full(recipe.devices, seen["gain"][-1] + memory % 1)
        elif turn > 1:
            decided[name] = 0.5 * level + seen["supply"] * (memory % 2) - 0.1
    return decided


def plain_loop(recipe: Recipe, remembers: bool) -> dict[str, np.ndarray]:
    """The decisions, and the levels at every slot boundary, where only ranges and levels limit a decision."""
    levels = {
        name: np.full(recipe.devices, queue.get("initial", 0.0)) for name, queue in recipe.queues.items()
    }
    rows: dict[str, list[np.ndarray]] = {name: [] for name in recipe.ranges}
    rows |= {name: [level] for name, level in levels.items()}
    memory = 0.0
    for gain, supply in zip(recipe.trace["gain"], recipe.trace["supply"], strict=True):
        asked = rule(recipe, {"gain": gain, "supply": supply, **levels}, memory)
        memory += remembers * gain[0]
        done = {name: np.clip(asked.get(name, 0 * gain), *ends) for name, ends in recipe.ranges.items()}
        for name, queue in recipe.queues.items():
            if name == "battery" and queue["inflow_first"]:
                levels[name] = np.minimum(levels[name] + supply, queue["capacity"])
            if name != "debt":
                done[queue["outflow"]] = np.minimum(done[queue["outflow"]], levels[name])
        for name, queue in recipe.queues.items():
            came = 0.0 if queue.get("inflow_first") else done.get(queue["inflow"], supply)
            level = levels[name] + came - done.get(queue["outflow"], queue["outflow"])
            levels[name] = (1 - queue.get("leak", 0.0)) * np.clip(level, 0, queue.get("capacity", np.inf))
        for name, value in (done | levels).items():
            rows[name].append(value)
    return {name: np.array(values) for name, values in rows.items()}


class Untidy:
    """The rule as a function of a slot. It spoils what it is given, and what it returned before."""

    def __init__(self, declared: Declared, remembers: bool) -> None:
        self.recipe, self.unit, self.remembers, self.memory = declared.recipe, declared.unit, remembers, 0.0

    def __call__(self, slot: Any) -> dict[str, Any]:
        given = {name: slot[name] for name in ("gain", "supply", *self.recipe.queues)}
        for name, value in given.items():
            value /= self.unit[name]
        decided, gain = rule(self.recipe, given, self.memory), float(given["gain"][0])
        self.memory += self.remembers * gain
        for value in given.values():
            value -= 1e3
        as_given = _TYPES[int(1009 * gain) % len(_TYPES)]
        return {name: as_given(self.unit[name] * value) for name, value in decided.items()}


def as_policy(declared: Declared) -> cs.Policy:
    """The rule for many runs at once, in buffers that every slot writes over."""
    recipe = declared.recipe

    def start(system: Any, solve: Any, runs: int) -> Any:
        each = [Untidy(declared, remembers=True) for _ in range(runs)]
        buffers = {name: np.empty((runs, recipe.devices)) for name in recipe.ranges}

        def decide(seen: Values, previous: Values | None) -> Values:
            for value in (*buffers.values(), *(previous or {}).values()):
                value[...] = 0.0
            named = set[str]()
            for run, policy in enumerate(each):
                for name, value in policy({key: rows[run] for key, rows in seen.items()}).items():
                    buffers[name][run] = value
                    named.add(name)
            alike = all(np.ptp(buffers[name], axis=1).max() == 0 for name in named)
            return {name: buffers[name][:, :1] if alike else buffers[name] for name in named}

        return decide

    return cs.Policy(start)


def _only_clipped(recipe: Recipe) -> Recipe:
    """Without the parts whose cuts the plain loop does not know."""
    simpler: dict[str, dict[str, Any]] = {
        "backlog": {"capacity": np.inf, "max_age": None},
        "battery": {"squared": False},
    }
    return replace(
        recipe,
        binary=False,
        limits=[],
        gains=[part for part in recipe.gains if "a" not in (part.x, part.y)] or recipe.gains,
        costs=[part for part in recipe.costs if part.kind != "being on"],
        ranges={name: (max(least, 0.0), most) for name, (least, most) in recipe.ranges.items()},
        queues={name: queue | simpler.get(name, {}) for name, queue in recipe.queues.items()},
    )


def untidy_policies(trial: Trial) -> str | None:
    own = Trial(trial.seed, _only_clipped(trial.recipe))
    declared, unit, runs = own.declared, own.declared.unit, 2 + trial.seed % 3
    system = declared.system.with_inputs(
        gain=cs.uniform(0.2 * unit["gain"], 2 * unit["gain"]), supply=cs.uniform(0, unit["supply"])
    )

    def policies() -> dict[str, Any]:
        functions = {"forgets": Untidy(declared, False), "remembers": Untidy(declared, True)}
        return functions | {"batched": as_policy(declared)}

    named = system
    for name, policy in policies().items():
        named = named.with_policy(name, policy)
    study = cs.sweep(named, policies=list(policies()), slots=_SLOTS, runs=runs, workers=1).runs
    for number in range(runs):
        trace = system.sample(_SLOTS, 0, number)
        recipe = replace(own.recipe, trace={name: rows / unit[name] for name, rows in trace.items()})
        plain = Plain(recipe)
        for name, policy in policies().items():
            wanted = plain_loop(recipe, remembers=name != "forgets")
            utility = plain.audit(wanted)[0]
            said = study[study["policy"] == name]["utility"].iloc[number] / unit["utility"]
            require(
                abs(said - utility) <= CLOSE, f"{name} has {said} in run {number} of a batch, not {utility}"
            )
            if number == 0:
                for key, value in own.in_recipe_units(cs.simulate(system, policy, trace)).items():
                    require(
                        np.allclose(value, wanted[key], 0, CLOSE), f"{name} alone has other values of {key}"
                    )
    return None
