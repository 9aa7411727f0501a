"""One random system, what is known of it, and how it has fared against the laws."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

import cvxsched as cs
from cvxsched.online.run import Run
from validation.random_systems.declared import Declared
from validation.random_systems.plain import Plain, Unsolved
from validation.random_systems.recipe import Recipe, draw

CLOSE = 2e-5  # in the recipe's units: what plain CVXPY and a simulator's tolerance can each account for
LINKED = {"leak", "max_age", "ramp", "switching", "holding", "reserve", "most backlog", "mean backlog"}


class Wrong(Exception):
    pass


def require(holds: Any, what: str) -> None:
    if not holds:
        raise Wrong(what)


class Trial:
    """One system. `outcomes` counts each law as held, refused, unproven or not applicable."""

    def __init__(self, seed: int, recipe: Recipe | None = None) -> None:
        self.seed, self.recipe = seed, recipe or draw(seed)
        self.outcomes = Counter[tuple[str, str]]()
        self.remarks: list[str] = []

    @cached_property
    def declared(self) -> Declared:
        return Declared(self.recipe, self.seed)

    @cached_property
    def plain(self) -> Plain:
        return Plain(self.recipe)

    @cached_property
    def interval(self) -> tuple[float, float]:
        return free_interval(self.declared)

    @cached_property
    def runs(self) -> dict[str, Run]:
        found = {}
        for name, policy in self.policies().items():
            with suppress(cs.InfeasibleError):  # a policy that does not plan can meet a slot with no way out
                found[name] = cs.simulate(self.declared.system, policy, self.declared.trace)
        return found

    def hold(self, law: Callable[["Trial"], str | None]) -> None:
        try:
            outcome = law(self) or "held"
        except cs.InputError as error:  # infeasibility too
            outcome = "refused"
            self.remarks.append(f"{law.__name__} refused: {error}")
        except (cs.SolveError, Unsolved) as error:
            outcome = "no reference" if isinstance(error, Unsolved) else "unproven"
            if "fault in cvxsched" in str(error) or "slot solvers give" in str(error):
                outcome = "wrong"
            self.remarks.append(f"{law.__name__} {outcome}: {error}")
        except Wrong as error:
            outcome = "wrong"
            self.remarks.append(f"{law.__name__} wrong: {error}")
        else:
            self.remarks += [f"{law.__name__} unproven"] * (outcome == "unproven")
        self.outcomes[law.__name__, outcome] += 1

    def policies(self) -> dict[str, Any]:
        rng, unit, n = np.random.default_rng(self.seed), self.declared.unit, self.recipe.devices
        on = {"on": 1.0} if self.recipe.binary else {}

        def offering(share: Callable[[str], Any]) -> Any:
            return lambda s: (
                on | {k: unit[k] * most * share(k) for k, (_, most) in self.recipe.ranges.items()}
            )

        served = self.recipe.queues.get("backlog", {}).get("outflow")
        return {
            "drift-plus-penalty": "drift-plus-penalty",
            "drains": offering(lambda name: 10.0),
            "hoards": offering(lambda name: 0.0 if name == served else rng.uniform(-0.2, 1.5, n)),
        }

    def in_recipe_units(self, run: Run) -> dict[str, np.ndarray]:
        values = {name: run.values[name] for name in self.recipe.ranges}
        values |= {name: np.vstack([run.values[name], run.final[name]]) for name in self.recipe.queues}
        scaled = {name: value / self.declared.unit[name] for name, value in values.items()}
        return scaled | ({"on": run.values["on"]} if self.recipe.binary else {})


def free_interval(declared: Declared) -> tuple[float, float]:
    """In the recipe's units. Both ends are minus infinity if the problem is proven infeasible."""
    try:
        found = cs.hindsight(declared.system, declared.trace, end="free")
    except cs.InfeasibleError as error:
        if "hindsight" not in str(error):
            raise
        return -np.inf, -np.inf
    return found.lower / declared.unit["utility"], found.upper / declared.unit["utility"]


def is_narrow(lower: float, upper: float) -> bool:
    return lower == upper or upper - lower <= 1.01e-4 * max(abs(lower), abs(upper)) + 1e-6 < np.inf
