"""What a comparison adds to a study: for each run, the ceiling and every policy's losses."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from cvxsched.arrays import Values
from cvxsched.model.system import System
from cvxsched.offline.scales import tuned
from cvxsched.offline.settlement import Settlement, settled_utility
from cvxsched.offline.stationary.estimate import Stationary
from cvxsched.online.run import Run
from cvxsched.planning.compare import compare_on
from cvxsched.studies.plan import Options
from cvxsched.studies.statistics import Mean

Row = dict[str, Any]
SETTLED, GAP, LOSS = "settled_utility", "gap_to_ceiling", "total_loss"


def prices_of(limit: Row) -> Values:
    return {name: np.asarray(price, dtype=float) for name, price in limit["prices"].items()}


def without_system(run: Run) -> Run:
    """For the way to another process. By now a user's policy may hold a solver, which no pickle takes."""
    return replace(run, system=cast(System, None))


def compared(system: System, number: int, options: Options, limit: Row, runs: Sequence[Run]) -> Row:
    """`limit` is the stored result of the stationary task, and `runs` has one run a policy."""
    system = tuned(system)
    trace, prices = system.sample(options.slots, options.seed, number), prices_of(limit)
    named = {name: replace(run, system=system) for name, run in zip(options.policies, runs, strict=True)}
    metrics = [{SETTLED: settled_utility(run, prices)} for run in named.values()]
    if options.bound == "ceiling":
        stored = cast(Stationary, SimpleNamespace(**limit | {"prices": prices}))
        found = compare_on(
            system, named, trace, stored, options.method, options.tolerance, options.time_limit
        )
        told = {*limit["notes"], *(note for run in named.values() for note in run.notes)}
        part: Row = {"lower": float(found.ceiling.lower), "upper": float(found.ceiling.upper)}
        part |= {"width": float(found.ceiling.gap), "price_bound": found.price_bound}
        part["notes"] = [note for note in found.notes if note not in told]
        losses = [found.losses.loc[name].to_dict() for name in named]
        metrics = [own | {GAP: part["upper"] - own[SETTLED]} for own in metrics]
    else:
        settlement = Settlement(system, trace, prices)
        part = {"price_bound": settlement.price_bound, "notes": []}
        losses = [settlement.losses(run) for run in named.values()]
    metrics = [own | {LOSS: sum(lost.values())} for own, lost in zip(metrics, losses, strict=True)]
    return part | {"metrics": metrics, "losses": losses}


def mean_losses(parts: Sequence[Row], policy: int) -> Iterator[Row]:
    means: dict[str, Mean] = defaultdict(Mean)
    for cause in dict.fromkeys(cause for part in parts for cause in part["losses"][policy]):
        means[cause].add(part["losses"][policy].get(cause, 0.0) for part in parts)
    return ({"cause": cause, **mean.row()} for cause, mean in means.items())
