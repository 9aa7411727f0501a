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
from unittest.mock import patch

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
    """U* does not depend on V, which the first release asks for."""
    with patch.object(cs, "System", partial(cs.System, V=1.0)):
        return runpy.run_path(str(Path(__file__).parent.parent / "models" / file))["build"]()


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
    "cap": capped_runs,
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
