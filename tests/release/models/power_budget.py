"""The AP may radiate at most `budget` watts on average.  Try: cvxsched run models/power_budget.py"""

import cvxsched as cs


def build(budget: float = 0.6, ap_power: float = 2.0) -> cs.System:
    return cs.load("ers", ap_power=ap_power).with_constraint(
        "power budget", lambda slot: cs.average(ap_power * slot.charge_time) <= budget, unit="W"
    )
