"""The paper's subproblems (15) to (17), and the whole slot without (4) and (5). They share only parameters
with the model.

Without those limits a link's best power does not depend on its time, so each link earns a fixed amount a
second, and the best schedule is an assignment.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from cvxsched.arrays import Array, Values
from cvxsched.systems.multi_ap.parameters import Preset

_ROUNDS = 100


def assign(earning: Array) -> Array:
    """For each case of (cases, rows, columns), the matching that earns most, as 0 and 1."""
    chosen, gains = np.zeros(earning.shape), np.maximum(earning, 0.0)
    for case in np.flatnonzero(gains.any(axis=(1, 2))):
        chosen[case][linear_sum_assignment(gains[case], maximize=True)] = 1.0
    return chosen * (earning > 0)


class Relaxed:
    """Links are (cases, devices, APs), and what belongs to an AP is (cases, 1, APs)."""

    def __init__(self, p: Preset) -> None:
        self.p, self.T = p, p.slot_length
        self.noise, self.ap_power = p.each_ap("noise"), p.each_ap("ap_power")
        self.harvest_share, self.max_local, self.peak = p.harvest_share, p.max_local, p.each("max_power")
        self.edge = p.edge_energy * p.each("cycles_per_bit")  # joules a bit
        self.cubic = p.each("kappa") * p.each("cycles_per_bit") ** 3 / self.T**2  # joules a cubed bit
        self.width = p.bandwidth / (p.each("overhead") * np.log(2))  # bits a second and nat

    def income(self, case: Values) -> Array:
        """What a second of charging at full power earns: -c^T P^max / V."""
        reward = (case["battery_price"] * self.harvest_share)[:, None] @ case["gain"]
        return (reward - 1) * self.ap_power

    def charging(self, charger: Array, time: Array | float) -> dict[str, Array]:
        time = charger * time
        return {"charger": charger, "charge_time": time, "charge_energy": time * self.ap_power}

    def power_transfer(self, case: Values) -> dict[str, Array]:
        income = self.income(case)
        best = np.arange(income.shape[2]) == income.argmax(axis=2, keepdims=True)
        return self.charging(1.0 * (best & (income > 0)), self.T)

    def local_computing(self, case: Values) -> dict[str, Array]:
        reward = case["backlog_price"]
        with np.errstate(all="ignore"):
            bits = np.sqrt(reward / (3 * self.cubic * np.abs(case["battery_price"])))
        return {"local": np.where(reward > 0, np.minimum(bits, self.max_local), 0.0)}

    def water_level(self, case: Values, edge: Array) -> Array:
        """The stationary power of each link, unclipped, when an offloaded bit costs the AP `edge`."""
        with np.errstate(all="ignore"):
            level = (case["backlog_price"] - edge) * self.width / np.abs(case["battery_price"])
            return np.nan_to_num(level[..., None] - self.noise / case["gain"], nan=0.0)

    def best_power(self, case: Values) -> Array:
        return np.clip(self.water_level(case, self.edge), 0.0, self.peak[:, None])

    def speed(self, case: Values, power: Array) -> Array:
        return self.width[:, None] * np.log1p(power * case["gain"] / self.noise)

    def earning(self, case: Values, power: Array) -> Array:
        """Of a second on each link: minus (22), over V."""
        reward = (case["backlog_price"] - self.edge)[..., None]
        return reward * self.speed(case, power) - case["battery_price"][..., None] * power

    def sending(self, case: Values, association: Array, power: Array) -> dict[str, Array]:
        time, power = self.T * association, np.where(association > 0, power, 0.0)
        return {
            "association": association,
            "offload_time": time,
            "offload_energy": time * power,
            "offloaded": time * self.speed(case, np.maximum(power, 0.0)),
        }

    def transmit_power(self, case: Values) -> Values:
        return self.sending(case, case["chosen_ap"], self.best_power(case))

    def offloading(self, case: Values) -> dict[str, Array]:
        power = self.best_power(case)
        return self.sending(case, assign(self.earning(case, power)), power)

    def alternating(self, case: Values) -> dict[str, Array]:
        """(23) and (24) in turn. The paper names no start; here it is the power for the strongest AP."""
        best = self.best_power(case)
        power, association = best.max(axis=2, keepdims=True), np.zeros(best.shape)
        for _ in range(_ROUNDS):
            previous, association = association, assign(self.earning(case, power))
            if np.array_equal(previous, association):
                break
            assigned = association.any(axis=2, keepdims=True)
            power = np.where(assigned, (best * association).sum(axis=2, keepdims=True), power)
        return self.sending(case, association, best)

    def unlimited(self, case: Values) -> Values:
        """(15) to (17) under (9). Time sharing gains nothing, as assignments are the polytope's corners."""
        power, income = self.best_power(case), self.income(case)
        earning = self.earning(case, power)
        if self.p.simultaneous:  # charging is one more device that wants an AP
            chosen = assign(np.concatenate([income, earning], axis=1))
            charger, association = chosen[:, :1], chosen[:, 1:]
        else:
            charger, association = self.power_transfer(case)["charger"], assign(earning)
            charges = (charger * income).sum(axis=(1, 2)) > (association * earning).sum(axis=(1, 2))
            charger, association = charger * charges[:, None, None], association * ~charges[:, None, None]
        return (
            self.charging(charger, self.T)
            | self.local_computing(case)
            | self.sending(case, association, power)
        )
