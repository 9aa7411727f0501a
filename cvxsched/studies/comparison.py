"""What a comparison adds to a study: for each run, the ceiling and every policy's losses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

from cvxsched.model.system import System
from cvxsched.offline.scales import tuned
from cvxsched.offline.settlement import Settlement
from cvxsched.offline.stationary.estimate import Stationary, stationary
from cvxsched.online.run import Run
from cvxsched.planning.compare import Comparison, compare_on
from cvxsched.studies.options import Options
from cvxsched.studies.records import SETTLED, described, prices_of
from cvxsched.studies.statistics import mean_of
from cvxsched.studies.tasks import Part

Row = dict[str, Any]
GAP, LOSS = "gap_to_ceiling", "total_loss"


def without_system(run: Run) -> Run:
    """For the way to another process. By now a user's policy may hold a solver, which no pickle takes."""
    return replace(run, system=cast(System, None))


def compared(
    system: System, number: int, options: Options, limit: Part, runs: Sequence[tuple[Run, bool]]
) -> Part:
    """`limit` is the stored U*. `runs` has each policy's run, and whether that policy keeps state."""
    trace = system.sample(options.slots, options.seed, number)
    if system.per_run_inputs:  # each placement has its own prices
        system = system.placed(trace)
        limit = limit | {"prices": stationary(system, options.samples, options.seed).prices}
    system, prices = tuned(system), prices_of(limit)
    named = {name: replace(run, system=system) for name, (run, _) in zip(options.policies, runs, strict=True)}
    if options.bound == "ceiling":
        stored = cast(Stationary, SimpleNamespace(**limit | {"prices": prices}))
        found = compare_on(
            system, named, trace, stored, options.method, options.tolerance, options.time_limit
        )
        part = described_comparison(found, number)
    else:
        settlement = Settlement(system, trace, prices)
        part = {"price_bound": settlement.price_bound, "notes": []}
        part["policies"] = [
            _with_losses(described([run], number, prices), settlement.losses(run)) for run in named.values()
        ]
    for own, (_, remembers) in zip(part["policies"], runs, strict=True):
        own["remembers"] = remembers
    return part


def described_comparison(found: Comparison, number: int) -> Part:
    told = {*found.limit.notes, *(note for run in found.runs.values() for note in run.notes)}
    part: Part = {"lower": float(found.ceiling.lower), "upper": float(found.ceiling.upper), "policies": []}
    part |= {"width": float(found.ceiling.gap), "price_bound": found.price_bound}
    for name, run in found.runs.items():
        own, settled = described([run], number, found.limit.prices), float(found.ranking.loc[name, SETTLED])
        own["rows"][0] |= {SETTLED: settled, GAP: part["upper"] - settled}
        part["policies"].append(_with_losses(own, found.losses.loc[name].to_dict()))
    return part | {"notes": [note for note in found.notes if note not in told]}


def _with_losses(own: Part, losses: Mapping[str, float]) -> Part:
    own["rows"][0][LOSS] = sum(losses.values())
    return own | {"losses": dict(losses)}


def mean_losses(parts: Sequence[Part], policy: int) -> Iterator[Row]:
    losses = [part["policies"][policy]["losses"] for part in parts]
    for cause in dict.fromkeys(cause for lost in losses for cause in lost):
        yield {"cause": cause, **mean_of(lost.get(cause, 0.0) for lost in losses)}
