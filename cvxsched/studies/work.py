"""One task, as any worker does it. It starts from a fresh copy of the model, so no task affects another."""

import pickle
from collections.abc import Iterable
from typing import Any

from threadpoolctl import threadpool_limits

from cvxsched.arrays import Values
from cvxsched.declaration.parts import Policy
from cvxsched.errors import InputError
from cvxsched.model.system import System
from cvxsched.offline.hindsight.interval import hindsight
from cvxsched.offline.stationary.estimate import stationary
from cvxsched.online.run import Run
from cvxsched.planning.simulate import simulate_many
from cvxsched.studies.comparison import compared, without_system
from cvxsched.studies.digests import digest
from cvxsched.studies.options import Options
from cvxsched.studies.outcomes import outcomes
from cvxsched.studies.records import described, described_limit, prices_of
from cvxsched.studies.tasks import Part, Task


def perform(task: Task, copy: bytes, options: Any, given: Part) -> Part:
    """`copy` holds a plain problem, or else a system and the task's policy.

    `given` has what the task needs of earlier ones: the stationary `limit`, and the `runs` to compare.
    """
    with threadpool_limits(1):  # BLAS rounds a sum differently on more threads
        if task.kind == "draws":
            subject, baselines = pickle.loads(copy)
            return outcomes(task, subject, baselines, options)
        if task.kind in ("runs", "settled"):
            return _runs(task, copy, options, prices_of(given["limit"]) if given else None)
        system, policy = pickle.loads(copy)
        if task.kind == "comparison":
            return compared(system, task.first, options, **given)
        if task.kind == "hindsight":
            return _hindsight(task, system, policy, options)
        return described_limit(stationary(system, options.samples, options.seed), not options.compares)


def _runs(task: Task, copy: bytes, options: Options, prices: Values | None) -> Part:
    name, numbers = options.policies[task.policy], task.runs

    def simulated(model: tuple[System, Any], runs: Iterable[int]) -> Iterable[Run]:
        system, policy = model
        traces = [system.sample(options.slots, options.seed, run) for run in runs]
        return simulate_many(system, policy, traces, options.method, name)

    def kept(runs: Iterable[Run]) -> Part:
        if not options.compares and prices is not None and model[0].per_run_inputs:
            return described(
                runs, task.first, lambda run: stationary(run.system, options.samples, options.seed).prices
            )
        if not options.compares:
            return described(runs, task.first, prices)
        runs = list(runs)
        return {"rows": [run.figures for run in runs], "whole": list(map(without_system, runs))}

    model = pickle.loads(copy)
    before = _memory(*model)
    part = kept(simulated(model, numbers))
    remembers = _memory(*model) != before
    if remembers and options.runs > 1 and _memory(*pickle.loads(copy)) != before:
        raise InputError(
            f"The policy {name!r} changes a value in its module, which would pass from one run to the "
            "next. Keep its memory in a cs.Policy."
        )
    # In a batch, such a function would mix the runs' memories. Runs may also share one count of failures.
    failures = {row["failed_slots"] for row in part["rows"]}
    if task.count > 1 and (remembers or (len(failures) == 1 and any(failures))):
        part = kept(run for number in numbers for run in simulated(pickle.loads(copy), [number]))
    return part | {"remembers": remembers}


def _memory(system: System, policy: Any) -> str:
    """A digest of all that a plain function holds. A `Policy` starts afresh by itself."""
    function = system.rules.get(policy) if isinstance(policy, str) else policy
    return digest(None if isinstance(function, Policy) else function)


def _hindsight(task: Task, system: System, policy: Any, options: Options) -> Part:
    trace = system.sample(options.slots, options.seed, task.first)
    run = next(simulate_many(system, policy, [trace], options.method))
    best = hindsight(system, trace, run, tolerance=options.tolerance, time_limit=options.time_limit)
    numbers = {"utility": run.figures["utility"], "lower": best.lower, "upper": best.upper}
    return {name: float(value) for name, value in numbers.items()} | {"notes": list(best.notes)}
