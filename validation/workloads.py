"""Work that any release can do, timed in processor seconds. `validation.against_release` runs this file.

python validation/workloads.py NAME prints the seconds, and what the work achieved.
"""

import json
import runpy
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

Work = Callable[[], str]  # gives the quality of its answer


def capped_runs(warm_up: bool) -> Work:
    system = cs.load("ers").with_constraint("cap", lambda slot: slot.charge_time <= 0.4)
    slots, runs = (3, 2) if warm_up else (100, 30)

    def work() -> str:
        found = cs.sweep(system, policies=["ers-on"], slots=slots, runs=runs, workers=1).runs
        return f"utility {found['utility'].mean():.5g}, {found['failed_slots'].max()} unproven"

    return work


def hindsight(name: str, slots: int, warm_up: bool) -> Work:
    system = cs.load(name)
    run = cs.simulate(system, None, system.sample(2 if warm_up else slots))
    return lambda: f"width {cs.hindsight(system, ends_like=run).gap:.1e}"


def stationary(system: Callable[[], Any], samples: int, warm_up: bool) -> Work:
    built = system()

    def work() -> str:
        limit = cs.stationary(built, 10 if warm_up else samples)
        return f"{limit.value:.5g} +- {limit.stderr:.2g}"

    return work


def gallery_model(file: str) -> Any:
    return runpy.run_path(str(Path(__file__).parent.parent / "models" / file))["build"]()


def empty_batteries() -> Any:
    def bursts(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
        return 10.0 * (rng.random(shape) < 0.1)

    return cs.System(
        "empty batteries",
        V=30,
        inputs={"sun": cs.Input(bursts, 4), "gain": cs.Input(cs.fading(1), 4)},
        decisions={"time": cs.Decision(4, most=1), "energy": cs.Decision(4, most=10)},
        constraints={"one radio": lambda s: cp.sum(s.time, axis=1) <= 1},
        queues={"battery": cs.Queue("sun", "energy", "battery", capacity=10, inflow_first=True)},
        utility=lambda s: cs.rate(s.time, s.energy, s.gain, 1.0, 1.0),
    )


def empty_backlog() -> Any:
    def bursts(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
        return rng.exponential(size=shape) * (rng.random(shape) < 0.2)

    return cs.System(
        "empty backlog",
        V=0.2,
        inputs={"arrivals": cs.Input(bursts), "gain": cs.Input(cs.fading(10))},
        decisions={"sent": cs.Decision(most=10)},
        queues={"backlog": cs.Queue("arrivals", "sent")},
        costs={"energy": lambda s: cs.transmit_energy(s.sent, 1.0, s.gain, 1.0, 1.0)},
    )


def single_run(build: Callable[[], Any], warm_up: bool) -> Work:
    """V is chosen, and the slot problem compiled, before the clock starts."""
    system = build()
    cs.simulate(system, "drift-plus-penalty", system.sample(2))
    trace = system.sample(100 if warm_up else 500)
    return lambda: f"{cs.simulate(system, 'drift-plus-penalty', trace).summary['failed_slots']} unproven"


def time_allocations(warm_up: bool) -> Work:
    gain = cs.load("data-age").sample(50 if warm_up else 1000)["gain"]
    weight = np.random.default_rng(0).uniform(1, 100, gain.shape)
    return lambda: f"{cs.allocate_time(weight, 1.6e9 * gain**2, 'cvxpy').value.mean():.6g}"


def study(name: str, policy: str, runs: int, slots: int, method: str, warm_up: bool) -> Work:
    system = cs.load(name)
    if warm_up:
        slots = 3

    def work() -> str:
        found = cs.sweep(system, policies=[policy], runs=runs, slots=slots, method=method, workers=1).runs
        return f"utility {found['utility'].mean():.5g}"

    return work


def closed_form_of_p4(warm_up: bool) -> Work:
    """On the cases that the closed loop meets."""
    system = cs.load("ers")
    problem, cases = system.problems["P4"], []

    def recording(case: Any) -> Any:
        cases.append({name: np.array(value) for name, value in case.items()})
        return closed_form(case)

    closed_form: Any = problem.closed_form
    object.__setattr__(problem, "closed_form", recording)
    cs.simulate(system, "ers-on", system.sample(5 if warm_up else 3000))
    batch = {name: np.concatenate([case[name] for case in cases] * 5) for name in cases[0]}
    return lambda: f"{closed_form(batch)['sent'].mean():.5g} bit"


WORKLOADS: dict[str, Callable[[bool], Work]] = {
    "water-filling": partial(single_run, partial(gallery_model, "directional_water_filling.py")),
    "empty-batteries": partial(single_run, empty_batteries),
    "empty-backlog": partial(single_run, empty_backlog),
    "cap": capped_runs,
    "time-allocation": time_allocations,
    "P3-cvxpy": partial(study, "ers", "hdo-on", 10, 50, "cvxpy"),
    "monte-carlo": partial(study, "data-age", "pcf", 200, 1000, "auto"),
    "hindsight-ers": partial(hindsight, "ers", 1000),
    "hindsight-data-age": partial(hindsight, "data-age", 1000),
    "hindsight-multi-ap": partial(hindsight, "multi-ap", 60),
    "hindsight-partial-info": partial(hindsight, "partial-info", 100),
    "stationary-ers": partial(stationary, partial(cs.load, "ers"), 100_000),
    "stationary-gallery": partial(stationary, partial(gallery_model, "harvest_then_transmit.py"), 10_000),
    "P4": closed_form_of_p4,
}

if __name__ == "__main__":
    WORKLOADS[sys.argv[1]](True)()  # compiles
    timed = WORKLOADS[sys.argv[1]](False)
    started = time.process_time()
    quality = timed()
    print(json.dumps([time.process_time() - started, quality]))
