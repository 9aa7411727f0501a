"""Solvers of P1, P3 and P4 that share nothing with the CVXPY model but the parameters."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.jit import jit
from cvxsched.systems.ers.parameters import Preset
from cvxsched.timeshare.stored import (
    CAP,
    FLOOR,
    FULL,
    PEAK,
    PRICE,
    SLOPE,
    STORED,
    TOP,
    WEIGHT,
    allocate_equal,
    allocate_stored,
)


@jit(error_model="numpy")
def _allocate(
    network: Array, bits_a_nat: float, snr_a_joule: float, case: Array, equal: bool
) -> tuple[Array, Array]:
    """`network` is (3, devices) and `case` (8, cases, devices). Returns the charge and the rest."""
    charging_energy, peak_energy, capacity = network
    gain, weight, price, reward, battery, cap, floor, top = case
    cases, count = gain.shape
    charge, decided, d = np.empty(cases), np.empty((4, cases, count)), np.empty((count, 9))
    for k in range(cases):
        charge_reward = 0.0
        for i in range(count):
            beta, harvest = gain[k, i] * snr_a_joule, charging_energy[i] * gain[k, i]
            stores = capacity[i] > 0 and beta > 0
            d[i, WEIGHT] = max(weight[k, i], 0.0) * bits_a_nat if beta > 0 else 0.0
            d[i, PRICE] = price[k, i] / beta if stores else 0.0
            d[i, CAP], d[i, FLOOR], d[i, TOP] = cap[k, i] / bits_a_nat, floor[k, i], top[k, i]
            d[i, PEAK] = peak_energy[i] * beta if stores else np.inf
            d[i, STORED], d[i, SLOPE] = battery[k, i] * beta if stores else 0.0, harvest * beta
            d[i, FULL] = capacity[i] * beta if stores else np.inf
            charge_reward += reward[k, i] * harvest if stores else 0.0
        plan = allocate_equal(d, charge_reward, 1.0) if equal else allocate_stored(d, charge_reward, 1.0)
        charge[k] = plan[-1] + max(1 - plan[-1] - plan[:count].sum(), 0.0)  # idle time may as well charge
        for i in range(count):
            time, signal, beta = plan[i], plan[count + i], gain[k, i] * snr_a_joule
            decided[0, k, i], decided[1, k, i] = time, charging_energy[i] * gain[k, i] * charge[k]
            decided[2, k, i] = signal / beta if signal > 0 else 0.0
            decided[3, k, i] = (
                min(bits_a_nat * time * np.log1p(signal / time), cap[k, i]) if time > 0 else 0.0
            )
    return charge, decided


class Allocator:
    """P3 and its relatives, as instances of `timeshare.stored`. A Type-I device stores nothing."""

    def __init__(self, p: Preset) -> None:
        T = p.slot_length
        self._network = np.array([p.each("efficiency") * p.ap_power * T, p.each("max_power") * T, p.capacity])
        self._bits_a_nat, self._snr_a_joule = T * p.bandwidth / np.log(2), 1 / (p.noise * T)
        self._max_sent, self._slack = p.each("max_sent"), p.each("feedback_slack")

    def _solve(self, case: Values, equal: bool = False, **changes: Array | float) -> Values:
        rows = {
            "gain": case["gain"],
            "weight": case["backlog_price"] - case["server_backlog_price"],
            "price": case["battery_price"],
            "reward": case["battery_price"],
            "battery": case["battery"],
            "cap": self._max_sent,
            "floor": 0.0,
            "top": 1.0,
        } | changes
        stacked = np.empty((len(rows), *case["gain"].shape))
        for index, row in enumerate(rows.values()):
            stacked[index] = row
        charge, decided = _allocate(self._network, self._bits_a_nat, self._snr_a_joule, stacked, equal)
        return dict(
            zip(("offload_time", "harvested", "energy", "sent"), decided, strict=True), charge_time=charge
        )

    def real_time(self, case: Values) -> Values:
        return self._solve(case)

    def limited(self, case: Values) -> Values:
        return self._solve(case, cap=np.minimum(self._max_sent, case["backlog"]))

    def with_feedback(self, case: Values, **changes: Array) -> Values:
        scheduled, due = case["scheduled"], case["due"]
        floor, top = self._slack * (scheduled + due), scheduled + self._slack * due
        return self._solve(case, False, cap=self._max_sent * scheduled, floor=floor, top=top, **changes)

    def equal_time(self, case: Values) -> Values:
        return self._solve(case, True, floor=min(self._slack.max(), 1 / len(self._slack)))

    def without_causality(self, case: Values) -> Values:
        """P3 as printed: a Type-II device may spend whatever its battery could hold."""
        return self._solve(case, battery=np.inf)

    def charging_scheduled_only(self, case: Values) -> Values:
        """P4 as printed: only scheduled devices count toward the value of charging."""
        return self.with_feedback(case, reward=case["battery_price"] * case["scheduled"])

    def branches(self, case: Values, decided: Values) -> dict[str, Array]:
        _, peak_energy, capacity = self._network
        time, energy, sent = decided["offload_time"], decided["energy"], decided["sent"]
        sends, type2, nearly = sent > 0, capacity > 0, 1 - 1e-6
        drained = energy >= nearly * (case["battery"] + decided["harvested"])
        at_peak, emptied = energy >= nearly * peak_energy * time, energy >= nearly * capacity
        capped = sent >= nearly * self._max_sent
        return {
            "silent": time == 0,
            "Type I sends": sends & ~type2,
            "water-filling": sends & type2 & ~(drained | at_peak | emptied | capped),
            "energy causality binds": sends & type2 & drained,
            "capacity binds": sends & type2 & emptied,
            "peak power binds": sends & type2 & at_peak,
            "c_max binds": capped,
            "no charging": decided["charge_time"] == 0,
        } | ({"floor binds": sends & (time * nearly <= self._slack)} if "due" in case else {})
