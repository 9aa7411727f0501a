"""`priced` against plain drift plus penalty: `python -m validation.priced [SYSTEM ...]`."""

import sys
from typing import Any

import pandas as pd

import cvxsched as cs
from cvxsched.planning.simulate import simulate_many

# Changes to the preset, the plain policy, slots and runs.
CASES: dict[str, tuple[dict[str, Any], str, int, int]] = {
    "ers": ({"V": 400}, "ers-rn", 10_000, 8),
    "data-age": ({"V": 400, "drop_price": float("inf")}, "never-drop", 10_000, 8),
    "partial-info": ({}, "drift-plus-penalty", 2000, 2),
    "multi-ap": ({}, "drift-plus-penalty", 2000, 2),
    "plyse": ({}, "plyse", 30_000, 4),
}


def after_warm_up(system: cs.System, policy: str, slots: int, runs: int, seed: int = 0) -> pd.Series:
    """The utility, and the mean of the device queue and of all queues in bits, over the second half."""
    queues = [name for name, queue in system.queues.items() if queue.kind == "data" and queue.unit == "bit"]
    rows = [
        (
            run.figures["utility_after_warmup"],
            *(run.values[name][slots // 2 :].mean() for name in queues),
            run.figures["stable"],
        )
        for run in simulate_many(system, policy, [system.sample(slots, seed, k) for k in range(runs)], "auto")
    ]
    mean = pd.DataFrame(rows, columns=["utility", *queues, "stable"]).astype(float).mean()
    return pd.Series(
        {
            "utility": mean["utility"],
            "device": mean[queues[0]],
            "all": mean[queues].sum(),
            "stable": mean["stable"],
        }
    )


def main(names: list[str]) -> int:
    print(
        "| System | Plain policy | Its utility | `priced` | Device backlog, as a share | "
        "With the server's | Stable runs |"
    )
    print("| --- " * 7 + "|")
    passed = True
    for name in names or CASES:
        changes, policy, slots, runs = CASES[name]
        system = cs.load(name, **changes)
        plain, priced = (after_warm_up(system, one, slots, runs) for one in (policy, "priced"))
        share = priced / plain
        print(
            f"| `{name}` | `{policy}` | {plain['utility']:.5g} | {priced['utility']:.5g} | "
            f"{share['device']:.2f} | {share['all']:.2f} | {plain['stable']:.0%}, {priced['stable']:.0%} |",
            flush=True,
        )
        if name in ("ers", "data-age"):
            passed &= priced["utility"] >= plain["utility"] and max(share["device"], share["all"]) <= 0.5
        if name == "multi-ap":
            passed &= priced["utility"] >= plain["utility"] and priced["stable"] == 1
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
