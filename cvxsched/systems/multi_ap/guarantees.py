"""The O(1/V) gap that follows from Lemma 1, with the constant that the paper leaves out."""

import numpy as np

from cvxsched.declaration.parts import Guarantee
from cvxsched.systems.multi_ap.parameters import Preset


def drift_constant(p: Preset) -> float:
    """C of (13): half the weighted mean squares of every flow, under Rayleigh fading."""
    T, peak, gain = p.slot_length, p.each("max_power"), p.mean_gain
    # log(e + x)^2 is concave, and the strongest of a device's links is below their sum.
    nats = np.log(np.e + peak * (gain / p.each_ap("noise")).sum(axis=1))
    processed = p.max_local + T * p.bandwidth / p.each("overhead") * nats / np.log(2)
    spent = np.minimum(T * (p.each("kappa") * p.each("max_frequency") ** 3 + peak), p.capacity)
    harvested_squared = 2 * ((T * p.each_ap("ap_power") * p.harvest_share[:, None] * gain) ** 2).sum(axis=1)
    data = p.backlog_weight * np.sum(processed**2 + p.each("max_arrival") ** 2)
    return float(data + p.battery_weight * np.sum(spent**2 + harvested_squared)) / 2


def guarantees(p: Preset) -> list[Guarantee]:
    paper = ("relax-adjust", "relax-adjust-assignment", "enumeration", "drift-plus-penalty")
    unmet = "each slot solved exactly, and batteries for which (4) never binds"
    return [Guarantee("Lemma 1: gap to U*", drift_constant(p) / p.V, paper, unit="J", unmet=unmet)]
