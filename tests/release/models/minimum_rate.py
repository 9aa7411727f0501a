"""Every device gets a least mean rate, the far ones too.  Try: cvxsched bound models/minimum_rate.py"""

import cvxsched as cs


def build(least_bps: float = 15e3) -> cs.System:
    network = cs.load("ers", max_service="50 kbit")  # a fast AP, so that devices compete for the radio
    return network.with_constraint(
        "minimum rate", lambda slot: cs.average(slot.sent / network.slot_length) >= least_bps, unit="bit/s"
    )
