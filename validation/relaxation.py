"""How much of the `multi-ap` hindsight interval is the relaxation's own gap, by trying every charger.

python -m validation.relaxation
"""

import itertools

import numpy as np

import cvxsched as cs
from cvxsched.conic.search import Budget
from cvxsched.offline.hindsight.ending import Ending
from cvxsched.offline.models import HindsightModel
from cvxsched.online.physics import initial_state
from cvxsched.online.run import Run

DEVICES, ACCESS_POINTS, SLOTS, SEEDS = 12, 4, 5, 6
POWER = 40.0  # ten times the preset's, so that these few slots fill the batteries as 50 would


def enumerated_bound(run: Run) -> tuple[float, int]:
    """The most that any whole chargers allow, and how many of their sequences may reach the run's end.

    Devices still share time between access points, so this too is a bound. A charger need not be used.
    """
    system = run.system
    model = HindsightModel(system, run.trace, initial_state(system), Ending.like(system, run), {})
    bounds = []
    for chargers in itertools.product(np.eye(ACCESS_POINTS), repeat=SLOTS):
        search = model.schedule_search(run.values, {"charger": np.array(chargers)[:, None]}, None, 1e-8)
        answer = search.run(lambda found: found.gap.within(1e-4), Budget(attempts=4))
        bounds += [] if answer.infeasible else [-answer.bound]
    return max(bounds), len(bounds)


if __name__ == "__main__":
    network = cs.load("multi-ap", devices=DEVICES, access_points=ACCESS_POINTS, ap_power=POWER)
    print(f"{DEVICES} devices, {SLOTS} slots, {ACCESS_POINTS**SLOTS} sequences of chargers")
    print("| Seed | Sequences left | Width | Of it, the relaxation's gap is at least |")
    print("| --- | --- | --- | --- |")
    for seed in range(SEEDS):
        reference = cs.simulate(network, None, network.sample(SLOTS, seed))
        found, (bound, left) = cs.hindsight(network, ends_like=reference), enumerated_bound(reference)
        assert found.lower <= bound + 1e-6 * abs(bound)
        print(
            f"| {seed} | {left} | {found.gap:.1%} | {max(found.upper - bound, 0.0) / abs(found.lower):.1%} |",
            flush=True,
        )
