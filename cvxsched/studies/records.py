"""What a study keeps of a run and of U*."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.trace import slots_of
from cvxsched.errors import InputError
from cvxsched.io.documents import plain
from cvxsched.offline.settlement import settled_batches, settled_utility
from cvxsched.offline.stationary.estimate import Stationary
from cvxsched.online.run import Run
from cvxsched.studies.tasks import Part

SETTLED = "settled_utility"
_TIMES = 250  # values kept of each queue over the first run
_MOST_DEVICES = 50  # beyond this, a time allocation is kept as a sum


def described(runs: Iterable[Run], first: int, settling: Values | Callable[[Run], Values] | None) -> Part:
    """`first` is the number of the first run. `settling` has the prices, or gives each run's own."""
    part: Part = {"rows": [], "methods": [], "notes": []}
    for run in runs:
        prices = settling(run) if callable(settling) else settling
        if first == 0 and not part["rows"]:
            part |= {"first": _first_run(run), "queues": _queues(run), "allocation": _allocation(run)}
            part["batches"] = [] if prices is None else settled_batches(run, prices)
        part["rows"].append({name: _number(value) for name, value in run.figures.items()})
        if prices is not None:
            part["rows"][-1][SETTLED] = settled_utility(run, prices)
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


def described_limit(limit: Stationary, shadow_prices: bool) -> Part:
    """Shadow prices may take a solve each."""
    names = ["value", "stderr", "samples", "method", "bottleneck", "worth", "prices", "notes"]
    part: Part = plain({name: getattr(limit, name) for name in names + ["shadow_prices"] * shadow_prices})
    return part | {"constraints": plain(limit.constraints.reset_index())}


def prices_of(limit: Part) -> Values:
    return {name: np.asarray(price, dtype=float) for name, price in limit["prices"].items()}
