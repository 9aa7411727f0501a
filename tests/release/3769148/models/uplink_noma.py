"""Uplink NOMA: all devices send at once, and the receiver decodes and subtracts one after another.

The fading multiple-access channel of Tse and Hanly, "Multiaccess Fading Channels, Part I: Polymatroid
Structure, Optimal Resource Allocation and Throughput Capacities", with a limit on each device's mean power.
No group of devices can send more than one transmitter with all of their received power. The order of decoding
follows from the rates, so it is no decision.

"weighted" is the paper's weighted sum of rates. "max-min" is the least of the average rates, another point of
the same region. The peak power and the constants are our own. A slot lasts one second. There is a limit for
each of the 2^devices - 1 groups, so keep the devices few.

Try: cvxsched compare models/uplink_noma.py --slots 200
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

BANDWIDTH, NOISE = 1e6, 1e-13
MEAN_POWER, PEAK_POWER = 0.1, 1.0


def build(
    objective: str = "weighted",
    mean_gains: Sequence[float] = (1e-11, 4e-12, 1e-12),
    weights: Sequence[float] = (1.0, 1.5, 2.0),
) -> cs.System:
    if objective not in ("weighted", "max-min"):
        raise cs.InputError(f"The objective is 'weighted' or 'max-min', not {objective!r}.")
    devices = len(mean_gains)
    weight = np.resize(np.asarray(weights, dtype=float), devices)
    groups = np.array(list(product((0.0, 1.0), repeat=devices)))[1:].T

    def capacity_region(s: Any) -> Any:
        snr = cp.multiply(s.gain / NOISE, s.power) @ groups
        return s.sent @ groups <= BANDWIDTH * cp.log1p(snr) / np.log(2)

    def utility(s: Any) -> Any:
        return s.sent @ weight if objective == "weighted" else cp.min(cs.average(s.sent))

    return cs.System(
        "uplink-noma",
        inputs={"gain": cs.Input(cs.fading(mean_gains), devices)},
        decisions={"power": cs.Decision(devices, "W", most=PEAK_POWER), "sent": cs.Decision(devices, "bit")},
        constraints={
            "capacity region": capacity_region,
            "mean power": lambda s: cs.average(s.power) <= MEAN_POWER,
        },
        utility=utility,
        utility_unit="bit",
        delivered="sent",
    )
