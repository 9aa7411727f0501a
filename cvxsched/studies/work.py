"""One task, as any worker does it. It starts from a fresh copy of the system, so no task affects another."""

import inspect
import io
import pickle
import sys
from collections.abc import Iterable
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from cvxsched.arrays import Values
from cvxsched.declaration.parts import Policy
from cvxsched.declaration.trace import slots_of
from cvxsched.errors import InputError
from cvxsched.io.documents import plain
from cvxsched.model.system import System
from cvxsched.offline.hindsight.interval import hindsight
from cvxsched.offline.settlement import settled_utility
from cvxsched.offline.stationary.estimate import stationary
from cvxsched.online.run import Run
from cvxsched.planning.simulate import simulate, simulate_many
from cvxsched.studies.comparison import SETTLED, compared, prices_of, without_system
from cvxsched.studies.identity import digest
from cvxsched.studies.plan import Options, Task

Part = dict[str, Any]
_TIMES = 250  # values kept of each queue over the first run
_MOST_DEVICES = 50  # beyond this, a time allocation is kept as a sum


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        # Numba sends a compiled function by value, and each worker would compile it again.
        if type(item).__name__ == "CPUDispatcher":
            name = item.__qualname__
            if (
                item.__module__.startswith("cvxsched.")
                and vars(sys.modules[item.__module__]).get(name) is item
            ):
                return name
        if isinstance(item, FunctionType) and item.__code__.co_qualname.startswith("errstate.__call__."):
            # As a decorator, np.errstate holds a context variable, which no pickle takes.
            state = inspect.getclosurevars(item).nonlocals["self"]
            modes = {key: getattr(state, f"_{key}") for key in ("all", "divide", "over", "under", "invalid")}
            return _under_errstate, (inspect.unwrap(item, stop=lambda inner: inner is not item), modes)
        return super().reducer_override(item)


def _under_errstate(function: Any, modes: dict[str, Any]) -> Any:
    return np.errstate(**modes)(function)


def packed(system: System) -> bytes:
    stream = io.BytesIO()
    try:
        _Packer(stream).dump(system)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"A formula or policy holds something that cannot be copied to a worker: {error}. "
            "Let it hold only numbers, arrays and functions."
        ) from None
    return stream.getvalue()


def perform(task: Task, system: bytes, options: Options, given: Part) -> Part:
    """`given` has what the task needs of earlier ones: the stationary `limit`, and the `runs` to compare."""
    with threadpool_limits(1):  # BLAS rounds a sum differently on more threads
        if task.kind in ("runs", "settled"):
            return _runs(task, system, options, prices_of(given["limit"]) if given else None)
        if task.kind == "comparison":
            return compared(pickle.loads(system), task.first, options, **given)
        if task.kind == "hindsight":
            return _hindsight(task, pickle.loads(system), options)
        return _stationary(pickle.loads(system), options)


def _runs(task: Task, copy: bytes, options: Options, prices: Values | None) -> Part:
    policy, numbers = options.policies[task.policy], task.runs

    def simulated(system: System, runs: Iterable[int]) -> Iterable[Run]:
        traces = [system.sample(options.slots, options.seed, run) for run in runs]
        return simulate_many(system, policy, traces, options.method)

    system = pickle.loads(copy)
    function = None if isinstance(system.rules.get(policy), Policy) else system.rules.get(policy)
    before = digest(function)
    part = _described(simulated(system, numbers), task, options, prices)
    remembers = options.runs > 1 and digest(function) != before
    if remembers and digest(pickle.loads(copy).rules[policy]) != before:
        raise InputError(
            f"The policy {policy!r} changes a value in its module, which would pass from one run to the "
            "next. Keep its memory in a cs.Policy."
        )
    # In a batch, such a function would mix the runs' memories. Runs may also share one count of failures.
    failures = {row["failed_slots"] for row in part["rows"]}
    if task.count > 1 and (remembers or (len(failures) == 1 and any(failures))):
        alone = (run for number in numbers for run in simulated(pickle.loads(copy), [number]))
        part = _described(alone, task, options, prices)
    for notes in part["notes"] if remembers else ():
        notes.append(f"{policy} keeps state between calls; every run began with the same state.")
    return part


def _described(runs: Iterable[Run], task: Task, options: Options, prices: Values | None) -> Part:
    part: Part = {"rows": [], "methods": [], "notes": []}
    for run in runs:
        if task.first == 0 and not part["rows"]:
            part |= {"first": _first_run(run), "queues": _queues(run), "allocation": _allocation(run)}
        part["rows"].append({name: _number(value) for name, value in run.figures.items()})
        if prices is not None:
            part["rows"][-1][SETTLED] = settled_utility(run, prices)
        if options.compares:
            part.setdefault("whole", []).append(without_system(run))
        part["methods"].append(run.method)
        part["notes"].append(run.notes)
    return part


def _number(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    if not isinstance(value, int | float):
        raise InputError(f"A metric must be one number; got {value!r}.")
    return value


def _first_run(run: Run) -> Part:
    """U* is another task's result, so the guarantees on the gap are measured from 0 here."""
    alone = set(run.guarantees()["guarantee"])
    guarantees = run.guarantees(0.0).to_dict("records")
    return {
        "V": run.system.V,
        "cuts": run.cuts,
        "violations": run.violations,
        "guarantees": [row | {"on_gap": row["guarantee"] not in alone} for row in guarantees],
    }


def _queues(run: Run) -> Part:
    """Each level, averaged over the devices that have the queue and over blocks of slots."""
    slots, levels = slots_of(run.values), {}
    starts = np.arange(0, slots, -(-slots // _TIMES))
    for name, queue in run.system.queues.items():
        exists = np.broadcast_to(np.greater(queue.capacity, 0), run.system.shapes[name]).ravel()
        if exists.any():
            level = run.values[name].reshape(slots, -1)[:, exists].mean(axis=1)
            levels[name] = (np.add.reduceat(level, starts) / np.diff(starts, append=slots)).tolist()
    return {"slots": starts.tolist(), "levels": levels}


def _allocation(run: Run) -> list[Part]:
    """The decisions that are times, by their names: in the run's middle slot, and on average."""
    slots, rows = slots_of(run.values), []
    for name, decision in run.system.decisions.items():
        if name.split("_")[-1] == "time" and decision.unit in ("", "s") and not decision.average_of:
            shape = run.system.shapes[name]
            each = bool(shape) and shape[0] <= _MOST_DEVICES
            times = run.values[name].reshape(slots, shape[0] if each else 1, -1).sum(axis=2)
            shares = times / (run.system.slot_length if decision.unit else 1.0)
            rows += [
                {"decision": name, "device": device if each else None, "slot": slots // 2}
                | {"value": float(share[slots // 2]), "mean": float(share.mean())}
                for device, share in enumerate(shares.T)
            ]
    return rows


def _hindsight(task: Task, system: System, options: Options) -> Part:
    trace = system.sample(options.slots, options.seed, task.first)
    run = simulate(system, options.policies[task.policy], trace, options.method)
    best = hindsight(system, trace, run, tolerance=options.tolerance, time_limit=options.time_limit)
    numbers = {"utility": run.figures["utility"], "lower": best.lower, "upper": best.upper}
    return {name: float(value) for name, value in numbers.items()} | {"notes": list(best.notes)}


def _stationary(system: System, options: Options) -> Part:
    limit = stationary(system, options.samples, options.seed)
    names = ["value", "stderr", "samples", "method", "bottleneck", "worth", "prices", "notes"]
    names += [] if options.compares else ["shadow_prices"]  # they may take a solve each
    part: Part = plain({name: getattr(limit, name) for name in names})
    return part | {"constraints": plain(limit.constraints.reset_index())}
