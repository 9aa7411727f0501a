"""What a slot costs on systems that are not built in, and how that grows with the devices."""

import runpy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np

import cvxsched as cs
from cvxsched.conic.solvers.backends import BACKENDS
from validation.random_systems.declared import Declared
from validation.random_systems.recipe import draw_loop

MODELS = Path(__file__).parent.parent / "models"


def gallery() -> dict[str, cs.System]:
    """The models that declare a system of their own."""
    own = [path for path in sorted(MODELS.glob("*.py")) if "cs.System(" in path.read_text(encoding="utf-8")]
    return {path.stem: runpy.run_path(str(path))["build"]() for path in own}


@contextmanager
def counted_calls() -> Iterator[list[str]]:
    calls: list[str] = []

    def counting(name: str, solver: Any, *given: Any) -> Any:
        calls.append(name)
        return solver(*given)

    with patch.dict(BACKENDS, {name: partial(counting, name, solver) for name, solver in BACKENDS.items()}):
        yield calls


def calls_and_misses(system: cs.System, trace: Any) -> tuple[float, int]:
    """Solver calls a slot, and the slots that are not proven."""
    cs.simulate(system, "drift-plus-penalty", {name: rows[:1] for name, rows in trace.items()})  # chooses V
    with counted_calls() as calls:
        run = cs.simulate(system, "drift-plus-penalty", trace, "cvxpy")
    return len(calls) / len(run.values[next(iter(trace))]), run.summary["failed_slots"]


def solver_calls(loops: int = 200, slots: int = 200) -> None:
    found = {}
    for name, system in gallery().items():
        if not any(decision.binary for decision in system.decisions.values()):
            found[name] = calls_and_misses(system, system.sample(slots))
    models, seed = len(found), 0
    while len(found) < models + loops:
        declared = Declared(draw_loop(seed, slots), seed)
        with suppress(cs.InfeasibleError):
            found[f"random loop {seed}"] = calls_and_misses(declared.system, declared.trace)
        seed += 1
    calls, misses = np.array(list(found.values())).T
    slowest = sorted(found, key=found.__getitem__)[::-1][:5]
    print(f"{models} gallery models, {loops} random loops: {calls.mean():.3f} calls a slot (at most 1.2)")
    print("The most (at most 2):", ", ".join(f"{name} {found[name][0]:.2f}" for name in slowest))
    print(
        f"Unproven: {misses.sum() / len(found) / slots:.2%} of slots, in {np.count_nonzero(misses)} systems"
    )


def gallery_proofs(slots: int = 1000, seeds: int = 5) -> None:
    for name, system in gallery().items():
        runs = cs.sweep(system, policies=["drift-plus-penalty"], slots=slots, runs=seeds, workers=1).runs
        print(f"{name}: {runs['failed_slots'].sum()} unproven in {seeds} runs of {slots:,} slots", flush=True)


def crowd(devices: int) -> cs.System:
    """Each device has a data queue and a battery."""
    return cs.System(
        "crowd",
        inputs={
            "arrivals": cs.Input(cs.uniform(0, 2), devices),
            "harvest": cs.Input(cs.uniform(0, 2), devices),
            "gain": cs.Input(cs.fading(1), devices),
        },
        decisions={name: cs.Decision(devices) for name in ("admitted", "sent", "energy")}
        | {"time": cs.Decision(devices, most=1)},
        constraints={
            "arrived": lambda s: s.admitted <= s.arrivals,
            "rate": lambda s: s.sent <= cs.rate(s.time, s.energy, s.gain, 1, 1),
            "radio": lambda s: cp.sum(s.time, axis=1) <= devices / 4,
        },
        queues={
            "backlog": cs.Queue("admitted", "sent"),
            "battery": cs.Queue("harvest", "energy", "battery", capacity=10),
        },
        utility=lambda s: cp.log1p(s.admitted),
    )


def _seconds_with(devices: int) -> dict[str, float]:
    def rule(slot: Any) -> dict[str, Any]:
        return {"admitted": 0.4, "time": 0.25, "energy": slot.battery / 2, "sent": slot.backlog}

    def timed(name: str, work: Callable[[], Any]) -> Any:
        started, result = time.process_time(), work()
        seconds[name] = time.process_time() - started
        return result

    system, seconds = crowd(devices), dict[str, float]()
    run = timed(
        "`simulate` with a NumPy policy, choosing V", lambda: cs.simulate(system, rule, system.sample(100))
    )
    timed("`simulate` with drift plus penalty", lambda: cs.simulate(system, None, system.sample(20)))
    timed("`stationary`", lambda: cs.stationary(system))
    best = timed(
        "`hindsight` of 100 slots to 1%", lambda: cs.hindsight(system, ends_like=run, tolerance=1e-2)
    )
    assert best.gap <= 1e-2
    return seconds


def many_devices() -> None:
    _seconds_with(10)  # compiles
    few, many = _seconds_with(100), _seconds_with(1000)
    for name, seconds in few.items():
        times = many[name] / seconds
        print(
            f"{name}: {seconds:.2g} s at 100 devices, {times:.1f} times that at 1,000 (at most 20)",
            flush=True,
        )
