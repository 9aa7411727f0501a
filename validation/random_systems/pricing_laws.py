"""Laws for the queues' prices and for settled utility, whose right values come from the plain model alone."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

import cvxsched as cs
from validation.random_systems.plain import Plain
from validation.random_systems.trial import CLOSE, LINKED, Trial, require

_WORSE = {"backlog": 1.0, "battery": -1.0, "debt": 1.0}  # the sign of a change of level that is for the worse


def _in_recipe_units(trial: Trial, prices: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    unit = trial.declared.unit
    return {name: prices[name] * unit[name] / unit["utility"] for name in trial.recipe.queues}


def queue_price_is_slope(trial: Trial) -> str | None:
    """U* is concave in what is added to a queue in each slot, so it stays below the line of the prices."""
    recipe = trial.recipe
    if recipe.binary or recipe.features & LINKED or recipe.objective == "ratio" or not recipe.queues:
        return "not applicable"
    here = Plain(recipe, steady=True).optimum()
    if here == -np.inf:
        return "not applicable"
    prices = _in_recipe_units(trial, cs.stationary(trial.declared.system, recipe.slots).prices)
    step = np.random.default_rng(trial.seed).uniform(0.005, 0.02, recipe.devices)
    for name, price in prices.items():
        for added in (step, -step):
            moved = Plain(recipe, steady=True, added={name: added}).optimum()
            line = here - _WORSE[name] * price @ added
            slack = 0.02 * abs(line - here) + 2e-4 * abs(here) + CLOSE
            require(moved <= line + slack, f"at the price {price} of {name}, U* would be {line}, not {moved}")
    return None


def settling_is_plain(trial: Trial) -> str | None:
    """A run pays the prices for its changes of level, and the ceiling is the plain optimum of that."""
    recipe, declared = trial.recipe, trial.declared
    policies = {name: policy for name, policy in trial.policies().items() if name in trial.runs}
    long_run = any(part.kind.startswith("mean") for part in recipe.limits)
    if long_run or recipe.objective != "slots" or not recipe.queues or not policies:
        return "not applicable"
    found = cs.compare(declared.system, policies, declared.trace, samples=recipe.slots)
    prices, unit = _in_recipe_units(trial, found.ceiling.prices), declared.unit["utility"]
    for name, run in found.runs.items():
        values = trial.in_recipe_units(run)
        if not run.violations:
            paid = sum(_WORSE[q] * price @ (values[q][-1] - values[q][0]) for q, price in prices.items())
            settled, said = (
                trial.plain.audit(values)[0] - paid / recipe.slots,
                found.ranking["settled_utility"],
            )
            require(
                not abs(said[name] / unit - settled) > CLOSE * (1 + abs(paid)), f"{name} settles at {settled}"
            )
    if "debt" in prices:  # the plain model has no level for it
        return None
    plain = Plain(recipe)
    for name, level in plain.levels.items():
        plain.numerator -= (
            cp.sum(cp.multiply(_WORSE[name] * prices[name], level[-1] - level[0])) / recipe.slots
        )
    best, lower, upper = plain.optimum(), found.ceiling.lower / unit, found.ceiling.upper / unit
    slack = CLOSE * (1 + sum(np.abs(price).sum() for price in prices.values()))
    require(lower - slack <= best <= upper + slack + plain.doubt, f"{best} is outside [{lower}, {upper}]")
    return None
