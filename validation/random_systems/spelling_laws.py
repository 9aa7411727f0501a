"""A limit may be written in any equivalent way, and nothing that is reported changes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import cvxsched as cs
from cvxsched.declaration.averages import AverageLimit
from cvxsched.expressions.atoms import is_equality
from validation.random_systems.declared import Declared, _limit
from validation.random_systems.trial import Trial, require

Relation = Callable[[Any, Any], Any]
Spelling = Callable[[Any, Any, Relation, float], list[Any]]  # of left <= right, whose unit is the last


def _by_device(left: Any, right: Any, holds: Relation, unit: float) -> list[Any]:
    excess = left - right
    return (
        [holds(excess[:, k], 0) for k in range(excess.shape[1])] if excess.ndim == 2 else [holds(left, right)]
    )


SPELLINGS: dict[str, Spelling] = {
    "as drawn": lambda left, right, holds, unit: [holds(left, right)],
    "on one side": lambda left, right, holds, unit: [holds(left - right, 0)],
    "negated": lambda left, right, holds, unit: [holds(-right, -left)],
    "as a share": lambda left, right, holds, unit: [holds(left / (7 * unit), right / (7 * unit))],
    "shifted": lambda left, right, holds, unit: [holds(left + 3 * unit, right + 3 * unit)],
    "by device": _by_device,
}


def _respelled(stated: Any, spelling: Spelling, unit: float) -> list[Any]:
    if isinstance(stated, list):  # the modes of a binary decision
        return stated
    long_run = isinstance(stated, AverageLimit)
    equal = stated.equality if long_run else is_equality(stated)

    def holds(left: Any, right: Any) -> Any:
        if long_run:
            left, right = (cs.average(side) if hasattr(side, "args") else side for side in (left, right))
        return left == right if equal else left <= right

    left, right = (stated.use, stated.allowance) if long_run else stated.args
    return spelling(left, right, holds, unit)


def _reported(trial: Trial, spelling: Spelling) -> dict[str, Any]:
    """In the recipe's units."""
    recipe, declared = trial.recipe, Declared(replace(trial.recipe, limits=[]), trial.seed)
    system, unit = declared.system, declared.unit
    for k, part in enumerate(recipe.limits):
        own = trial.declared.unit[f"limit {k}"]
        system = system.with_constraint(
            f"limit {k}",
            lambda s, part=part, own=own: _respelled(_limit(unit, recipe, part, own, s), spelling, own),  # type: ignore[misc]
        )
    found: dict[str, Any] = {}
    with suppress(cs.InfeasibleError):
        limit = cs.stationary(system, recipe.slots)
        amounts = {"U*": limit.value} | {f"worth of {name}": worth for name, worth in limit.worth.items()}
        found |= {name: amount / unit["utility"] for name, amount in amounts.items()}
        found["worth of the bottleneck"] = limit.worth.get(limit.bottleneck, 0.0) / unit["utility"]
    for name, policy in trial.policies().items():
        with suppress(cs.InfeasibleError):
            run = cs.simulate(system, policy, declared.trace)
            found[f"utility of {name}"] = run.summary["utility"] / unit["utility"]
            found |= {f"{name} breaks {key}": count for key, count in run.violations.items()}
            for key in (f"limit {k}_overshoot" for k in range(len(recipe.limits))):
                found[f"{key} of {name}"] = run.summary.get(key, 0.0)
    return found


def restated_limits(trial: Trial) -> None:
    name = str(np.random.default_rng(trial.seed).choice(list(SPELLINGS)[1:]))
    ours, theirs = _reported(trial, SPELLINGS["as drawn"]), _reported(trial, SPELLINGS[name])
    for key in sorted({*ours, *theirs}):
        one, other = ours.get(key), theirs.get(key)
        alike = one is not None and other is not None and np.isclose(one, other, 1e-2, 2e-3, equal_nan=True)
        require(alike, f"{name}, {key} is {other}, not {one}")
