"""How often U* plus or minus 1.96 standard errors holds the exact optimum. The status is 1 if too seldom.

python -m validation.error_bars [--seeds 100] [--family WORD]
"""

import argparse
import sys
import time
from collections import Counter

import cvxsched as cs
from validation.exact_families import FAMILIES, Family

LEAST_SHARE = 0.88
_DOUBTS = ("rough", "tail", "per=", "not settled")  # the notes that say why an interval may miss


def outcome(family: Family, seed: int) -> tuple[str, float]:
    """With the standard error, as a share of the optimum."""
    try:
        found = cs.stationary(family.system, family.samples, seed)
    except cs.InfeasibleError:
        return "called infeasible", 0.0
    except cs.SolveError as error:
        return "cannot tell" if "cannot tell" in str(error) else "failed", 0.0
    share = found.stderr / abs(family.optimum)
    if abs(found.value - family.optimum) <= 1.96 * found.stderr:
        return "covered", share
    is_doubted = any(word in note for note in found.notes for word in _DOUBTS)
    return "missed, with a note" if is_doubted else "missed", share


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--family", default="", help="only those whose name holds this")
    asked, holds = parser.parse_args(), True
    print("| Family | Samples | Outcomes | Median error | Seconds |\n| --- | --- | --- | --- | --- |")
    for name in (name for name in FAMILIES if asked.family in name):
        family, started = FAMILIES[name](), time.process_time()
        outcomes, errors = zip(*(outcome(family, seed) for seed in range(asked.seeds)), strict=True)
        counts = Counter(outcomes)
        wrong = counts["missed"] + counts["failed"]
        holds &= wrong <= (1 - LEAST_SHARE) * asked.seeds + 1e-9 and not counts["called infeasible"]
        told = "; ".join(f"{count} {kind}" for kind, count in counts.most_common())
        error, seconds = sorted(errors)[len(errors) // 2], time.process_time() - started
        print(f"| {name} | {family.samples:,} | {told} | {error:.1%} | {seconds:.0f} |", flush=True)
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
