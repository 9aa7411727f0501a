"""What must hold for every system. A broken law is a wrong number."""

from dataclasses import replace
from typing import Any

import numpy as np

import cvxsched as cs
from cvxsched.online.closed_loop import pricing
from cvxsched.verification.judge import AGREES, INCONCLUSIVE, INFEASIBLE, SUBOPTIMAL, judge_of
from validation.random_systems.declared import Declared
from validation.random_systems.long_laws import end_of_a_run_on_every_path, free_end_on_every_path, long_loop
from validation.random_systems.plain import Plain
from validation.random_systems.policy_laws import untidy_policies
from validation.random_systems.pricing_laws import queue_price_is_slope, settling_is_plain
from validation.random_systems.recipe import Recipe
from validation.random_systems.spelling_laws import restated_limits
from validation.random_systems.trial import CLOSE, LINKED, Trial, free_interval, is_narrow, require

_LOOSER = {
    "budget": 1,
    "coupling": 0.1,
    "norm": 1,
    "cap": 1,
    "mean cap": 1,
}  # the right side's share of `number`


def plain_optimum(trial: Trial) -> str | None:
    (lower, upper), optimum = trial.interval, trial.plain.optimum()
    require(lower <= upper, f"lower {lower} > upper {upper}")
    require(
        lower - CLOSE <= optimum <= upper + CLOSE + trial.plain.doubt,
        f"{optimum} is outside [{lower}, {upper}]",
    )
    return None if is_narrow(lower, upper) else "unproven"


def runs_below(trial: Trial) -> str | None:
    """A run reports just the limits that it breaks, has the utility that it says, and is not above upper."""
    outcome = None
    for name, run in trial.runs.items():
        utility, in_a_slot, in_the_long_run = trial.plain.audit(trial.in_recipe_units(run))
        said = run.summary["utility"] / trial.declared.unit["utility"]
        outcome = "unproven" if run.summary["failed_slots"] else outcome
        if run.violations:
            require(in_a_slot > 0 or not np.isfinite(utility), f"{name} is blamed for {run.violations}")
            continue
        require(not in_a_slot > CLOSE, f"{name} breaks a limit by {in_a_slot} unnoticed")
        require(not abs(utility - said) > CLOSE, f"{name} has utility {utility}, not {said}")
        require(in_the_long_run > 0 or said <= trial.interval[1] + CLOSE, f"{name} at {said} is above upper")
    return outcome


def other_units_and_order(trial: Trial) -> str | None:
    ours, theirs = trial.interval, free_interval(Declared(trial.recipe, trial.seed, shuffled=True))
    require(max(ours[0], theirs[0]) <= min(ours[1], theirs[1]) + CLOSE, f"{ours} and {theirs} are apart")
    return None if is_narrow(*theirs) else "unproven"


def _with_limit(recipe: Recipe, k: int, number: float) -> Recipe:
    return replace(
        recipe, limits=[replace(p, number=number) if j == k else p for j, p in enumerate(recipe.limits)]
    )


def _first_limit(recipe: Recipe, kinds: Any) -> int | None:
    return next((k for k, part in enumerate(recipe.limits) if part.kind in kinds), None)


def tighter_limit(trial: Trial) -> str | None:
    if (k := _first_limit(trial.recipe, {*_LOOSER, "floor", "ramp", "most backlog"})) is None:
        return "not applicable"
    tighter = _with_limit(trial.recipe, k, 0.7 * trial.recipe.limits[k].number)
    lower, upper = free_interval(Declared(tighter, trial.seed))
    require(lower <= trial.interval[1] + CLOSE, f"a tighter limit gives {lower}, above {trial.interval}")
    return None if is_narrow(lower, upper) else "unproven"


def price_is_slope(trial: Trial) -> str | None:
    """U* on the trace's rows is the plain model's, and by concavity a price lies between two differences."""
    recipe, unit = trial.recipe, trial.declared.unit
    exact = not (recipe.binary or recipe.features & LINKED)

    def value(recipe: Recipe) -> float:
        if exact:
            return Plain(recipe, steady=True).optimum()
        try:
            return cs.stationary(Declared(recipe, trial.seed).system, recipe.slots).value / unit["utility"]
        except cs.InfeasibleError:
            return -np.inf

    try:
        limit = cs.stationary(trial.declared.system, recipe.slots)
    except cs.InfeasibleError:
        require(not exact or value(recipe) == -np.inf, "a feasible stationary problem is called infeasible")
        return "not applicable"
    here = limit.value / unit["utility"]
    require(
        not exact or abs(here - value(recipe)) <= 2e-4 * abs(here) + CLOSE, f"U* is {here}, not the plain one"
    )
    if (k := _first_limit(recipe, _LOOSER)) is None:
        return None
    part, step = recipe.limits[k], 0.03
    above, below = (value(_with_limit(recipe, k, part.number + side * step)) for side in (1, -1))
    price = float(np.sum(limit.shadow_prices[f"limit {k}"])) * unit[f"limit {k}"] / unit["utility"]
    price, slack = price * _LOOSER[part.kind], 0.02 * abs(above - below) / step + 1e-2 * max(abs(here), 0.1)
    least, most = (above - here) / step, (here - below) / step
    if recipe.objective == "ratio":  # which need not be concave in the limit
        least, most = sorted((least, most))
    require(
        not (price < least - slack or price > most + slack), f"price {price} is outside [{least}, {most}]"
    )
    return "unproven" if np.isnan(price) else None


def verify_tells(trial: Trial) -> str | None:
    """The optimum of a run's last slot passes. One beyond its range fails, and so does one that is worse."""
    run = trial.runs.get("drift-plus-penalty")
    if run is None or run.violations or "max_age" in trial.recipe.features:
        return "not applicable"
    system, last = run.system, {name: value[-1:] for name, value in run.values.items()}
    case = {name: v for name, v in last.items() if name not in system.decisions} | pricing(system)(last)
    judge, best = judge_of(system, "slot"), {name: last[name][0] for name in system.decisions}
    beyond = best | {"b": best["b"] * 0 + 1.01 * system.decisions["b"].most}
    halved = {name: v if name == "on" else v / 2 for name, v in best.items()}
    verdicts = judge.verdicts(case, [best, beyond, halved])
    if any(verdict.outcome == INCONCLUSIVE for verdict in verdicts):
        return "unproven"
    require(verdicts[1].outcome == INFEASIBLE, f"a decision beyond its range {verdicts[1].outcome}")
    given = {(0, name): value for name, value in case.items()}
    if (first := verdicts[0]).outcome == SUBOPTIMAL and first.gap >= 1e-4:
        # A queue may hold only a solver's noise, of which verify rightly asks the best use too.
        missed = judge.model.objective(given | first.better) - judge.model.objective(given | first.decisions)
        require(missed <= 1e-15 * trial.declared.unit["utility"], "the optimum is suboptimal")
    else:
        require(first.outcome in (AGREES, SUBOPTIMAL), f"the optimum is {first.outcome}")
    ours, theirs = (judge.model.objective(given | {k: v[None] for k, v in d.items()}) for d in (best, halved))
    if ours - theirs > 1e-3 * (abs(ours) + trial.declared.unit["utility"]):
        require(verdicts[2].outcome in (INFEASIBLE, SUBOPTIMAL), "a worse decision passes")
    return None


def settled_below_ceiling(trial: Trial) -> str | None:
    unit = trial.declared.unit["utility"]
    policies = {name: policy for name, policy in trial.policies().items() if name in trial.runs}
    if not policies:
        return "not applicable"
    found = cs.compare(trial.declared.system, policies, trial.declared.trace, samples=trial.recipe.slots)
    bound, slack = found.price_bound / unit, CLOSE + 2e-5 * abs(found.price_bound / unit)
    require(found.ceiling.lower / unit <= bound + slack, "a schedule is above the price bound")
    for name, row in found.ranking[found.ranking["violations"] == 0].iterrows():
        settled, losses = row["settled_utility"] / unit, found.losses.loc[name] / unit
        require(settled <= found.ceiling.upper / unit, f"{name} is above the ceiling")
        if np.isfinite(settled):
            require(
                losses.min() >= -slack, f"{name} has the negative loss {losses.min()} at {losses.idxmin()}"
            )
            require(abs(losses.sum() - (bound - settled)) <= slack, f"the losses of {name} do not add up")
    return None if found.ceiling.gap <= 1e-2 or abs(found.ceiling.upper / unit) < CLOSE else "unproven"


ALWAYS = (plain_optimum, runs_below)
IN_TURN = (
    other_units_and_order,
    tighter_limit,
    price_is_slope,
    verify_tells,
    settled_below_ceiling,
    queue_price_is_slope,
    settling_is_plain,
)
SELDOM = (  # each on one system in twenty
    long_loop,
    free_end_on_every_path,
    end_of_a_run_on_every_path,
    untidy_policies,
    restated_limits,
)


def tried(seed: int, every_law: bool = False) -> Trial:
    trial = Trial(seed)
    in_turn, seldom = [IN_TURN[seed % len(IN_TURN)]], SELDOM[seed % 20 : seed % 20 + 1]
    for law in (*ALWAYS, *IN_TURN, *SELDOM) if every_law else (*ALWAYS, *in_turn, *seldom):
        trial.hold(law)
    return trial
