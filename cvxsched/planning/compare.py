"""Rank policies by settled utility, under one ceiling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvxsched.arrays import Values
from cvxsched.declaration.trace import slots_of
from cvxsched.errors import InputError, SolveError
from cvxsched.model.system import System
from cvxsched.offline.hindsight.interval import Hindsight, effort_of, priced_ceiling
from cvxsched.offline.scales import tuned
from cvxsched.offline.settlement import Settlement, settled_batches, settled_utility
from cvxsched.offline.stationary.estimate import Stationary
from cvxsched.offline.stationary.fitting import stationary_for
from cvxsched.online.closed_loop import PolicyLike
from cvxsched.online.run import Run
from cvxsched.planning.dynamic.foresight import (
    LEARNT,
    SUGGESTION,
    foresight_may_matter,
    foresight_note,
    notes_on_width,
    online_ceiling,
)
from cvxsched.planning.dynamic.optimum import OnlineOptimum, online_optimum
from cvxsched.planning.ranking import error_of_lead, is_rounding, ranked, standing
from cvxsched.planning.simulate import named_policy, simulate_many

Policies = Sequence[PolicyLike] | Mapping[str, PolicyLike] | PolicyLike | None
_SCORE = "settled_utility"


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Policies on one trace. `cs.compare` adds the figures and the report, and documents each field."""

    ranking: pd.DataFrame
    ceiling: Hindsight
    limit: Stationary
    losses: pd.DataFrame
    price_bound: float
    runs: dict[str, Run]
    notes: tuple[str, ...]
    online: OnlineOptimum | None = None

    def __post_init__(self) -> None:
        lawful = self.ranking[self.ranking["violations"] == 0]
        if (lawful["settled_utility"] > self.ceiling.upper).any():
            raise SolveError(
                f"{lawful.index[0]} lies above the ceiling, which cannot be right. This is a fault in "
                "cvxsched; please report it with your system."
            )

    @property
    def stationary(self) -> Stationary:
        """U* and the prices at which the queues were settled. `limit` is another name for it."""
        return self.limit

    def _lines(self) -> list[str]:
        ceiling, limit = self.ceiling, self.limit
        bounds = f"Ceiling in [{ceiling.lower:.5g}, {ceiling.upper:.5g}]; price bound {self.price_bound:.5g}"
        online = [repr(self.online).partition("\n")[0]] if self.online else []
        return [f"{bounds}; U* = {limit.value:.5g} +- {limit.stderr:.2g}", *online, *self.notes]

    def __repr__(self) -> str:
        gaps = ["gap", "online_gap"] if self.online else ["gap"]
        table = self.ranking[["settled_utility", *gaps, "utility", "stable", "difference_stderr"]]
        return "\n".join([table.to_string(float_format="{:.5g}".format), *self._lines()])


def compare(
    system: System,
    policies: Mapping[str, PolicyLike],
    trace: Values,
    seed: int,
    *,
    method: str,
    samples: int | None,
    tolerance: float,
    time_limit: float | None,
    online: bool = False,
) -> Comparison:
    """On a checked trace. `seed` is that of U*."""
    effort_of(tolerance, time_limit)
    system = system.placed(trace)
    best_online = online_optimum(system, seed, time_limit) if online else None
    limit = stationary_for(system, trace, samples, seed)
    found = compare_on(system, policies, trace, limit, method, tolerance, time_limit)
    if best_online is None:
        return found
    learnt = next((found.runs[name] for name, policy in policies.items() if policy == LEARNT), None)
    learnt = learnt or next(simulate_many(system, LEARNT, [trace], method))
    settled = settled_utility(learnt, limit.prices)
    reachable = online_ceiling(best_online, settled, found.ceiling.upper)
    ranking = found.ranking.copy()
    ranking.insert(2, "online_gap", reachable - ranking[_SCORE])
    notes = [foresight_note(found.ceiling.upper - reachable), *found.notes, *best_online.notes]
    notes += notes_on_width(best_online, settled, found.ceiling.upper)
    notes = [note for note in dict.fromkeys(notes) if note != SUGGESTION]
    return replace(found, ranking=ranking, notes=tuple(notes), online=best_online)


def default_policies(system: System) -> list[str]:
    return list(dict.fromkeys([*system.compared, "priced"]))


def named_policies(system: System, policies: Policies) -> dict[str, PolicyLike]:
    if policies is None:
        policies = default_policies(system)
    if not isinstance(policies, Mapping):
        listed = list(policies) if np.iterable(policies) and not isinstance(policies, str) else [policies]
        named: dict[str, PolicyLike] = {}
        for policy in dict.fromkeys(listed):
            name = policy if isinstance(policy, str) else getattr(policy, "__name__", "policy").strip("<>")
            named[f"{name} {len(named) + 1}" if name in named else name] = policy
        policies = named
    if not policies:
        raise InputError(f"Give at least one policy. Names: {', '.join(system.policies)}.")
    for policy in policies.values():
        if isinstance(policy, str):
            named_policy(system, policy)
    return dict(policies)


def compare_on(
    system: System,
    policies: Mapping[str, PolicyLike | Run],
    trace: Values,
    limit: Stationary,
    method: str,
    tolerance: float,
    time_limit: float | None,
) -> Comparison:
    """`compare` on a checked trace, at the prices of `limit`. A policy may be given as its run."""
    system = tuned(system)
    runs = {
        name: p if isinstance(p, Run) else next(simulate_many(system, p, [trace], method, name))
        for name, p in policies.items()
    }
    settlement = Settlement(system, trace, limit.prices)
    settled = {name: settlement.end.score(system, run) for name, run in runs.items()}
    figures = {name: {_SCORE: settled[name], **run.figures} for name, run in runs.items()}
    batches = {name: settled_batches(run, limit.prices) for name, run in runs.items()}

    def tied(one: str, other: str) -> bool:
        lead, half = settled[one] - settled[other], error_of_lead(batches[one], batches[other])[1]
        return abs(lead) <= half or is_rounding(lead, figures[one], figures[other], _SCORE)

    order = ranked(figures, _SCORE, tied)
    highest = min(runs, key=lambda name: (bool(runs[name].violations), -np.nan_to_num(settled[name])))
    best = runs[highest]
    effort, upper = effort_of(tolerance, time_limit), settlement.price_bound + settlement.margin
    ceiling = priced_ceiling(system, trace, limit.prices, best, effort, time_limit is None, upper)
    if not best.violations and 0 < settled[highest] - ceiling.upper <= 1e-6 * abs(ceiling.upper):
        ceiling = replace(ceiling, upper=settled[highest])  # a run may gain this much from rounding
    rows = [
        {_SCORE: settled[name], "gap": ceiling.upper - settled[name], **runs[name].figures}
        | {"difference_stderr": error_of_lead(batches[name], batches[order[0]])[0]}
        for name in order
    ]
    index = pd.Index(order, name="policy")
    losses = pd.DataFrame([settlement.losses(runs[name]) for name in order], index=index)
    notes = [note for name in order for note in runs[name].notes] + [*limit.notes, *ceiling.notes]
    notes += [f"{name} broke a constraint, so no bound covers it." for name in order if runs[name].violations]
    for name in (name for name in order if standing(figures[name]) == 1):
        notes.append(
            f"{name} is far from keeping a long-run constraint, so it ranks below those that keep all."
        )
    if system.late_inputs:
        notes.append(f"The ceiling knows {', '.join(system.late_inputs)} before it is revealed.")
    if foresight_may_matter(system, settled[highest], ceiling.lower):
        notes.append(SUGGESTION)
    if ceiling.gap > tolerance:
        notes.append(
            f"The ceiling on these {slots_of(trace):,} slots is known only within {ceiling.gap:.1%}."
        )
    return Comparison(
        pd.DataFrame(rows, index=index),
        ceiling,
        limit,
        losses,
        settlement.price_bound,
        runs,
        tuple(dict.fromkeys(notes)),
    )
