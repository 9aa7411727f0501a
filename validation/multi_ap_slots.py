"""How far relax-then-adjust is from each slot's optimum: `python -m validation.multi_ap_slots`."""

import numpy as np

import cvxsched as cs
from cvxsched.conic.proof.region import Region
from cvxsched.online.slot_model import given_to_model
from cvxsched.solving.branching import solve_whole
from cvxsched.verification.judge import judge_of


def main() -> None:
    """At 30 devices, branch and bound brackets the optimum of slots that the paper's policy met."""
    system = cs.load("multi-ap")
    values = cs.simulate(system, "relax-adjust", system.sample(2000)).values
    model, rows = judge_of(system, "joint").model, []
    for slot in range(1000, 2000, 10):
        case = given_to_model([values | system.prices(values)], slot)
        assert model.whole is not None
        answer = solve_whole(Region(model.compiled.conic(case)), model.whole, 1e-7, most_nodes=50)
        case |= {name: values[name][slot : slot + 1] for name in system.decisions}
        rows.append((model.objective(case), -answer.gap.reached, -answer.bound))
    reached, lower, upper = np.array(rows).T
    short = 1 - reached / upper
    print(
        f"Over {len(rows)} slots, relax-adjust misses the optimum by {short.mean():.2%} in the mean and "
        f"{short.max():.2%} at worst, and within 1e-6 of it in {np.mean(short < 1e-6):.0%}. "
        f"The optimum is known within {np.max(1 - lower / upper):.1e}."
    )


if __name__ == "__main__":
    main()
