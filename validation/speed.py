"""Each speed figure beside its baseline, in one run on an idle machine.

python -m validation.speed [slots] [scaling] [calls] [gallery] [devices] [release, or any of its workloads]
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import cvxsched as cs
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.verification.cases import CaseMaker
from validation import against_release, baselines, own_systems, workloads

BASELINE_SLOTS = 200


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The best of a few, so that compiling and caches are left out on both sides."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def show(what: str, ours: float, baseline: float, target: float) -> None:
    ratio = baseline / ours
    verdict = "met" if ratio >= target else "MISSED"
    print(
        f"| {what} | {ours * 1e6:,.1f} us | {baseline * 1e6:,.0f} us | {ratio:,.2f} | "
        f"{target:,.4g}: {verdict} |",
        flush=True,
    )


def loop_cases(system: cs.System, problem: str) -> dict[str, np.ndarray]:
    return CaseMaker(system, 0, 6000).cases(problem, 5000, vary=False)[0].values


def time_allocation() -> float:
    random = np.random.default_rng(0)
    gain = cs.load("data-age").sample(50_000)["gain"]
    weight, snr = np.asarray(random.uniform(1, 100, gain.shape)), 0.8 * 2 * gain**2 / 1e-9
    few = slice(BASELINE_SLOTS)
    baseline = seconds(lambda: list(map(baselines.time_allocation, weight[few], snr[few]))) / BASELINE_SLOTS
    show(
        "time allocation, closed form",
        seconds(lambda: cs.allocate_time(weight, snr)) / len(snr),
        baseline,
        1000,
    )
    direct = list(map(baselines.clarabel_alone, weight[few], snr[few]))
    assert np.allclose(
        [solve() for solve in direct], cs.allocate_time(weight[few], snr[few]).value, rtol=1e-5
    )
    # In turns, as the machine's speed drifts.
    both = (lambda: cs.allocate_time(weight[few], snr[few], "cvxpy"), lambda: [solve() for solve in direct])
    by_cvxpy, alone = np.min([[seconds(work) for work in both] for _ in range(5)], axis=0) / BASELINE_SLOTS
    show("time allocation, CVXPY path", by_cvxpy, baseline, 4)
    show("the same, against Clarabel called directly", by_cvxpy, alone, 1 / 3)
    return baseline


def energy_and_time(problem: str) -> None:
    system = cs.load("ers")
    cases = loop_cases(system, problem)
    few = {name: values[::10][:BASELINE_SLOTS] for name, values in cases.items()}
    rows = [{name: values[k] for name, values in few.items()} for k in range(BASELINE_SLOTS)]
    baseline = seconds(lambda: [baselines.energy_and_time(system.parameters, row) for row in rows]) / len(
        rows
    )
    closed, conic = SlotSolver(system, "closed-form"), SlotSolver(system, "cvxpy")
    show(
        f"{problem}, closed form",
        seconds(lambda: closed({problem: cases})) / len(cases["gain"]),
        baseline,
        200,
    )
    show(f"{problem}, CVXPY path", seconds(lambda: conic({problem: few})) / len(rows), baseline, 4)


def single_run() -> None:
    system = workloads.empty_batteries()
    trace = system.sample(BASELINE_SLOTS)
    ours = seconds(lambda: cs.simulate(system, "drift-plus-penalty", trace)) / BASELINE_SLOTS
    for what, with_parameters, target in (("built anew", False, 4), ("with `cp.Parameter`", True, 1)):
        baseline = seconds(partial(baselines.shared_radio, trace, with_parameters)) / BASELINE_SLOTS
        show(f"one run of four batteries, against a loop {what}", ours, baseline, target)


def study(runs: int = 1000, slots: int = 1000, workers: int = 1, **changes: Any) -> float:
    system = cs.load("data-age", **changes)
    return seconds(lambda: cs.sweep(system, policies=["pcf"], slots=slots, runs=runs, workers=workers), 2)


def monte_carlo(baseline: float) -> None:
    one_core = study()
    show("`data-age`, 1,000 runs of 1,000 slots, one core", one_core / 1e6, baseline, 500)
    show("the same on two cores, against one", study(workers=2) / 1e6, one_core / 1e6, 1.7)


def scaling() -> None:
    small = study(100)
    ers = [cs.load("ers", type1_devices=n, type2_devices=n, feedback_slack=0.025 / n) for n in (5, 50)]
    crowd = [cs.load("partial-info", devices=n) for n in (500, 5000)]

    def ratio(pair: list[cs.System], slots: int, runs: int) -> float:
        few, many = (
            seconds(partial(cs.sweep, s, policies=s.policies[:1], slots=slots, runs=runs, workers=1), 2)
            for s in pair
        )
        return many / few

    ratios = {
        "runs (`data-age`, 100 to 1,000)": study(1000) / small,
        "slots (`data-age`, 1,000 to 10,000)": study(100, 10_000) / small,
        "devices (`ers`, 10 to 100)": ratio(ers, 500, 20),
        "devices (`partial-info`, 500 to 5,000)": ratio(crowd, 300, 1),
    }
    for what, times in ratios.items():
        print(
            f"Ten times the {what}: {times:.1f} times the time; "
            f"at most 12: {'met' if times <= 12 else 'MISSED'}"
        )


def start_up_and_memory() -> None:
    def python(code: str, **environment: str) -> str:
        done = subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout

    asking = "from cvxsched.cli.main import main; main(['--help'])"
    print(f"`cvxsched --help`: {seconds(lambda: python(asking)):.2f} s")
    runs = "import cvxsched as cs\nfor name in ('ers', 'data-age', 'partial-info', 'multi-ap', 'plyse'):\n"
    runs += "    system = cs.load(name); cs.hindsight(system, system.sample(5))"
    python(runs)
    print(f"Functions compiled by a second run: {python(runs, NUMBA_DEBUG_CACHE='1').count('data saved')}")
    largest = "import cvxsched as cs, resource; s = cs.load('partial-info', devices=5000)\n"
    largest += "cs.sweep(s, policies=s.policies[:1], slots=1000, runs=3, workers=1)\n"
    largest += "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)"
    print(
        f"Peak memory, `partial-info` with 5,000 devices and 1,000 slots: {int(python(largest)) / 1e9:.2f} GB"
    )


def slots() -> None:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    print("| A slot, 10 devices | cvxsched | Baseline | Ratio | Target |\n| --- | --- | --- | --- | --- |")
    plain = time_allocation()
    energy_and_time("P3")
    energy_and_time("P4")
    single_run()
    monte_carlo(plain)


if __name__ == "__main__":
    own = {
        "calls": own_systems.solver_calls,
        "gallery": own_systems.gallery_proofs,
        "devices": own_systems.many_devices,
    }
    asked = sys.argv[1:] or ["slots", "scaling", *own, "release"]
    if unknown := set(asked) - {"slots", "scaling", "release", *own, *against_release.TARGETS}:
        sys.exit(
            f"Unknown: {', '.join(unknown)}. Workloads: {', '.join(against_release.TARGETS)}.\n{__doc__}"
        )
    if "slots" in asked:
        slots()
    if "scaling" in asked:
        scaling()
        start_up_and_memory()
    for name in (name for name in own if name in asked):
        own[name]()
    if timed := [name for name in against_release.TARGETS if name in asked or "release" in asked]:
        against_release.table(timed)
