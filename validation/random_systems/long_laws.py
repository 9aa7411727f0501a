"""Laws on systems of many slots, and on the paths through the engine that only large problems would take."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

import cvxsched as cs
from cvxsched.offline.models import HindsightModel
from cvxsched.offline.size import rows_a_slot
from cvxsched.settings import overridden
from validation.random_systems.recipe import Recipe, draw_loop
from validation.random_systems.trial import CLOSE, Trial, is_narrow, require

_SLOTS = 48  # enough for an end to be mended in the last slots


def _levels_after(recipe: Recipe, name: str, values: dict[str, np.ndarray]) -> np.ndarray:
    queue, known = recipe.queues[name], values | {"supply": recipe.trace["supply"]}
    now, came, left = values[name][:-1], known[queue["inflow"]], known.get(queue["outflow"], queue["outflow"])
    if name == "debt":
        return np.maximum(now + came - left, 0)
    left = left**2 if queue.get("squared") else left
    if queue.get("inflow_first"):
        return (1 - queue["leak"]) * (np.minimum(now + came, queue["capacity"]) - left)
    return (1 - queue["leak"]) * np.minimum(now - left + came, queue["capacity"])


def long_loop(small: Trial) -> str | None:
    """Over hundreds of slots in which queues run empty, they move as they should, and no limit is broken."""
    trial = Trial(small.seed, draw_loop(small.seed, 300))
    run = cs.simulate(trial.declared.system, "drift-plus-penalty", trial.declared.trace)
    values = trial.in_recipe_units(run)
    utility, broken, _ = trial.plain.audit(values)
    if run.violations:
        require(broken > 0, f"the run is blamed for {run.violations}")
        return None
    for name in trial.recipe.queues:
        error = np.abs(values[name][1:] - _levels_after(trial.recipe, name, values)).max()
        require(error <= 1e-9, f"{name} moves wrongly, by {error}")
    require(not broken > CLOSE, f"the run breaks a limit by {broken} unnoticed")
    said = run.summary["utility"] / trial.declared.unit["utility"]
    require(not abs(utility - said) > CLOSE, f"the run has utility {utility}, not {said}")
    return "unproven" if run.summary["failed_slots"] else None


@contextmanager
def _overspending() -> Iterator[None]:
    """Every schedule over all the slots is a little too large, as a solver's rounding can leave it."""
    honest = HindsightModel.decisions

    def decisions(model: HindsightModel, x: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: value * (1 + 3e-6 * (model.slots == _SLOTS)) for name, value in honest(model, x).items()
        }

    with patch.object(HindsightModel, "decisions", decisions):
        yield


def _paths(system: cs.System) -> dict[str, Any]:
    return {
        "one solve": nullcontext(),
        "interior path": overridden(small_problem=0),
        "windows": overridden(path_rows=0, one_solve_rows=int(0.3 * _SLOTS * rows_a_slot(system))),
        "mending": _overspending(),
    }


def _holds_on_every_path(trial: Trial, **how: Any) -> str | None:
    system, unit, outcome = trial.declared.system, trial.declared.unit["utility"], None
    best = trial.plain.optimum()
    if best == -np.inf:
        return "not applicable"
    for path, forced in _paths(system).items():
        with forced:
            found = cs.hindsight(system, trial.declared.trace, **how)
        lower, upper = found.lower / unit, found.upper / unit
        require(
            lower - CLOSE <= best <= upper + CLOSE + trial.plain.doubt,
            f"by {path}, {best} is outside [{lower}, {upper}]",
        )
        if found.schedule is not None:
            values = trial.in_recipe_units(found.schedule)
            utility, *broken = trial.plain.audit(values)
            require(abs(utility - lower) <= CLOSE, f"by {path}, the schedule is worth {utility}, not {lower}")
            require(max(broken) <= CLOSE, f"by {path}, the schedule breaks a limit or its end by {broken}")
        if path in ("one solve", "interior path") and not is_narrow(lower, upper):
            outcome = "unproven"
    return outcome


def free_end_on_every_path(small: Trial) -> str | None:
    return _holds_on_every_path(Trial(small.seed, draw_loop(small.seed, _SLOTS)), end="free")


def end_of_a_run_on_every_path(small: Trial) -> str | None:
    """The plain model has no allowance for a run's overshoot, so long-run limits are left out."""
    recipe = draw_loop(small.seed, _SLOTS)
    limits = [part for part in recipe.limits if not part.kind.startswith("mean")]
    queues = {name: queue for name, queue in recipe.queues.items() if name != "debt"}
    trial = Trial(small.seed, replace(recipe, limits=limits, queues=queues))
    run = cs.simulate(trial.declared.system, "drift-plus-penalty", trial.declared.trace)
    if run.violations:
        return "not applicable"
    for name, level in trial.plain.levels.items():
        end = trial.in_recipe_units(run)[name][-1]
        trial.plain.long_run.append(level[-1] >= end if name == "battery" else level[-1] <= end)
    return _holds_on_every_path(trial, ends_like=run)
