"""The AP may charge for at most a share of each slot.  Try: cvxsched bound models/charge_cap.py"""

import cvxsched as cs


def build(cap: float = 0.4) -> cs.System:
    return cs.load("ers").with_constraint("charge cap", lambda slot: slot.charge_time <= cap)
