"""A policy as a plain function.  Try: cvxsched run models/custom_policy.py --policy ers-rn,longest-first"""

from typing import Any

import numpy as np

import cvxsched as cs


def longest_first(slot: Any) -> dict[str, Any]:
    """Charge for half the slot, and give the rest to the device that is furthest ahead of the AP."""
    lead = slot.backlog - slot.server_backlog
    offload_time = np.zeros_like(lead)
    offload_time[np.argmax(lead)] = 0.5 * (lead.max() > 0)
    # Energy and bits are left out, so each device spends and sends as much as it can.
    admitted = np.minimum(slot.arrivals, 2000.0)
    return {"charge_time": 0.5, "offload_time": offload_time, "admitted": admitted}


system = cs.load("ers").with_policy("longest-first", longest_first)
