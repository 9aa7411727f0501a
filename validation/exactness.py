"""Every exact slot problem against CVXPY, and `allocate_time` against 50 digits.

python -m validation.exactness [--cases 10000] [SYSTEM or allocate_time ...]
"""

import argparse
import sys

import numpy as np

import cvxsched as cs
from validation import reference

SYSTEMS = ("ers", "data-age", "partial-info", "multi-ap", "plyse")


def wide_case(random: np.random.Generator, lowest: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Weights over twelve decades in any unit, and a best SNR between 10^lowest and 10^highest."""
    devices, best = random.integers(1, 11), random.uniform(lowest, highest)
    below = random.uniform(0, min(random.uniform(0, 24), best + 12), devices)
    weight = 10 ** (random.uniform(-12, 0, devices) * random.random() ** 0.5 + random.uniform(-12, 12))
    return weight, 10 ** (best - below + below.min())


def closed_form_error(count: int, seed: int = 0) -> tuple[float, float]:
    """The worst relative error of the value, and the worst absolute error of a share."""
    random, worst = np.random.default_rng(seed), np.zeros(2)
    for _ in range(count):
        weight, snr = wide_case(random, -12, 12)
        charge, shares, value = reference.time_allocation(list(weight), list(snr))
        ours = cs.allocate_time(weight, snr)
        share_error = max(abs(ours.charge_time - charge), np.abs(ours.offload_time - shares).max())
        worst = np.maximum(worst, [abs(ours.value / value - 1), share_error])
    return worst[0], worst[1]


def cvxpy_error(count: int, lowest: float, highest: float, seed: int = 0) -> tuple[float, int]:
    """The worst relative error of the answers given, and the number of cases that raised."""
    random, worst, raised = np.random.default_rng(seed), 0.0, 0
    for _ in range(count):
        weight, snr = wide_case(random, lowest, highest)
        try:
            worst = max(
                worst,
                abs(cs.allocate_time(weight, snr, "cvxpy").value / cs.allocate_time(weight, snr).value - 1),
            )
        except cs.SolveError:
            raised += 1
    return worst, raised


def check_allocation(cases: int) -> bool:
    value, share = closed_form_error(cases // 10)
    print(
        f"Closed form, {cases // 10:,} cases, SNR 1e-12 to 1e12: "
        f"value within {value:.1e}, shares within {share:.1e}"
    )
    passed = max(value, share) <= 1e-10
    for lowest, highest, count in ((-4, 8, cases), (-12, -4, cases // 20), (8, 12, cases // 20)):
        worst, raised = cvxpy_error(count, lowest, highest)
        print(
            f"CVXPY, {count:,} cases, best SNR 1e{lowest} to 1e{highest}: "
            f"within {worst:.1e}, {raised} raised",
            flush=True,
        )
        passed &= worst <= 1e-6 and (raised == 0 or lowest != -4)
    return passed


def check_system(name: str, cases: int, seed: int) -> bool:
    report = cs.verify(cs.load(name), cases, seed)
    missed = report.branches[report.branches["cases"] == 0]
    print(f"\n{name}\n{report}\nBranches not reached: {', '.join(missed['branch']) or 'none'}", flush=True)
    return report.passed


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("subjects", nargs="*", default=["allocate_time", *SYSTEMS])
    parser.add_argument("--cases", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    results = [
        check_allocation(given.cases)
        if name == "allocate_time"
        else check_system(name, given.cases, given.seed)
        for name in given.subjects
    ]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
