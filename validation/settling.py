"""How near a short run's settled utility is to the long run, and how often one run's interval is right.

python -m validation.settling
"""

import numpy as np

import cvxsched as cs
from cvxsched.offline.settlement import settled_batches, settled_utility
from cvxsched.online.run import Run
from cvxsched.planning.ranking import error_of_lead
from cvxsched.planning.simulate import simulate_many

RUNS = 40


def runs_of(system: cs.System, policy: str, slots: int, runs: int, seed: int) -> list[Run]:
    return list(simulate_many(system, policy, [system.sample(slots, seed, k) for k in range(runs)], "auto"))


def long_run(system: cs.System, policy: str, slots: int = 30_000) -> float:
    return float(
        np.mean([run.figures["utility_after_warmup"] for run in runs_of(system, policy, slots, 8, 1)])
    )


def main() -> None:
    system = cs.load("plyse")
    prices, wanted = cs.stationary(system).prices, {name: long_run(system, name) for name in ("lco", "eco")}
    for slots in (1000, 5000):
        runs = {name: runs_of(system, name, slots, RUNS, 0) for name in wanted}
        settled = {name: np.array([settled_utility(run, prices) for run in runs[name]]) for name in wanted}
        for name, long in wanted.items():
            raw, off = np.mean([run.figures["utility"] for run in runs[name]]), settled[name] / long - 1
            print(
                f"{name}, {slots:,} slots: raw {raw / long - 1:+.1%}, settled {off.mean():+.1%}, "
                f"single runs {off.min():+.1%} to {off.max():+.1%}"
            )
        batches = ([settled_batches(run, prices) for run in own] for own in runs.values())
        halves = [error_of_lead(*pair)[1] for pair in zip(*batches, strict=True)]
        leads = settled["eco"] - settled["lco"]
        held = np.sum(np.abs(leads - leads.mean()) <= halves)
        print(f"One run's interval holds the mean lead in {held} of {RUNS} runs.")


if __name__ == "__main__":
    main()
