"""The width, time and memory of the hindsight interval at the papers' scale.

python -m validation.hindsight [--seeds 20] [CASE ...]
"""

import argparse
import resource
import sys
import time
from typing import Any

import numpy as np

import cvxsched as cs

# A system, changes to its preset, and slots.
PAPER_SCALE: dict[str, tuple[str, dict[str, Any], int]] = {
    "ers": ("ers", {}, 1000),
    "data-age": ("data-age", {}, 1000),
    "plyse": ("plyse", {}, 1000),
    "partial-info": ("partial-info", {"devices": 500}, 100),
}
LONG = {"ers-long": ("ers", 10_000), "plyse-long": ("plyse", 60_000)}


def measured(system: cs.System, slots: int, seed: int, tolerance: float) -> tuple[float, float]:
    """The interval's relative width, and the processor seconds that it took."""
    run = cs.simulate(system, None, system.sample(slots, seed))
    started = time.process_time()
    bound = cs.hindsight(system, ends_like=run, tolerance=tolerance)
    if run.summary["utility"] > bound.upper:
        raise AssertionError(f"The run of {system.name} with seed {seed} lies above its bound.")
    return bound.gap, time.process_time() - started


def paper_scale(case: str, seeds: int, tolerance: float) -> bool:
    name, changes, slots = PAPER_SCALE[case]
    system = cs.load(name, **changes)
    measured(system, 5, 0, tolerance)  # compiles
    widths, seconds = np.array([measured(system, slots, seed, tolerance) for seed in range(seeds)]).T
    print(
        f"{name}, {slots:,} slots, {seeds} seeds: "
        f"width {np.median(widths):.1e} median, {widths.max():.1e} worst; "
        f"{np.median(seconds):.0f} s median, {seconds.max():.0f} s worst"
    )
    return widths.max() <= 1e-3


def long_horizon(case: str, tolerance: float) -> bool:
    name, slots = LONG[case]
    system = cs.load(name)
    measured(system, 5, 0, tolerance)
    (_, short), (width, seconds) = (
        measured(system, horizon, 0, tolerance) for horizon in (slots // 10, slots)
    )
    print(
        f"{name}, {slots:,} slots: width {width:.1e}; "
        f"{seconds:.0f} s, {seconds / short:.1f} times that of a tenth"
    )
    return width <= 0.01 and seconds <= 15 * short


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "cases", nargs="*", default=[*PAPER_SCALE, *LONG], help=", ".join([*PAPER_SCALE, *LONG])
    )
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--tolerance", type=float, default=1e-4)
    given, passed = parser.parse_args(), True
    for case in given.cases:
        passed &= (
            long_horizon(case, given.tolerance)
            if case in LONG
            else paper_scale(case, given.seeds, given.tolerance)
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(f"  peak memory so far {peak / 1e9:.2f} GB", flush=True)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
