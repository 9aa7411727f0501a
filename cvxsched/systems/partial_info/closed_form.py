"""(30), (32), (34), (39) and the feedback threshold. They share only parameters with the model."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.jit import jit
from cvxsched.systems.partial_info.parameters import Preset


@jit(error_model="numpy")
def _aim(price: Array, most: Array, data_unit: float) -> Array:
    return np.minimum(np.maximum(1 / (np.abs(price) * np.log(2)) - data_unit, 0.0), most)


@jit()
def _pack(profit: Array, longest: Array, room: Array, least_profit: float) -> tuple[Array, Array]:
    """Fill each case's `room` by falling profit. Returns the times, and the profit of the breaking item.

    That is `least_profit` if room is left over, and infinite if there is no room at all.
    """
    time, breaking = np.zeros(profit.shape), np.full(len(room), least_profit)
    for k in range(len(room)):
        left = room[k]
        if left <= 0:
            breaking[k] = np.inf
            continue
        worthwhile = np.flatnonzero(profit[k] > least_profit)
        for i in worthwhile[np.argsort(-profit[k][worthwhile], kind="mergesort")]:
            time[k, i] = min(longest[k, i], left)
            left -= time[k, i]
            if left <= 0:
                breaking[k] = profit[k, i]
                break
    return time, breaking


@jit()
def _longest(backlog: Array, battery: Array, rate: Array, power: Array, slot_length: float) -> Array:
    """T_i of (35). A link with no rate sends nothing, so its backlog sets no limit."""
    longest = np.minimum(battery / power, slot_length)
    for k in range(longest.shape[0]):
        for i in range(longest.shape[1]):
            if rate[k, i] * longest[k, i] > backlog[k, i]:
                longest[k, i] = backlog[k, i] / rate[k, i]
    return longest


class Rules:
    def __init__(self, p: Preset) -> None:
        self._p, self._power, self._cycles = p, p.powers, p.each("cycles_per_bit")
        self._least_rate, self._most_rate = p.least_rate, p.most_rate
        self._max_arrival = p.each("max_arrival")

    def auxiliary(self, case: Values) -> Values:
        return {"aim": _aim(case["deficit_price"], self._max_arrival, self._p.data_unit)}

    def intake(self, case: Values) -> Values:
        return {"stored": case["harvest"] * (case["battery_price"] > 0)}

    def admission(self, case: Values) -> Values:
        return {"admitted": case["arrivals"] * (case["backlog_price"] < case["deficit_price"])}

    def profit(self, case: Values, rate: Array) -> Array:
        """Alpha of (37), over V."""
        a_bit = case["backlog_price"] - case["server_backlog_price"][:, None] * self._cycles
        return a_bit * rate - case["battery_price"] * self._power

    def longest(self, case: Values, rate: Array) -> Array:
        rate = np.ascontiguousarray(np.broadcast_to(rate, case["backlog"].shape))
        return _longest(case["backlog"], case["battery"], rate, self._power, self._p.slot_length)

    def _packed(self, case: Values, profit: Array, rate: Array, least: float = 0.0) -> tuple[Array, Array]:
        return _pack(profit, self.longest(case, rate), case["subchannels"] * self._p.slot_length, least)

    def knapsack(self, case: Values) -> Values:
        rate = case["link_rate"]
        return {"offload_time": self._packed(case, self.profit(case, rate), rate)[0]}

    def knapsack_at_a_loss(self, case: Values) -> Values:
        """(39) as printed fills the subchannels whatever the sign of the profit."""
        rate = case["link_rate"]
        return {"offload_time": self._packed(case, self.profit(case, rate), rate, -np.inf)[0]}

    def nominees(self, case: Values, backlog: Array, battery: Array, safe: bool) -> Array:
        """Who feeds back, if the server last heard of these levels, which are at most the true ones.

        The threshold is safe if the devices that surely reach it surely fill the subchannels. So each profit
        is taken at the worse end of the link's range, and each duration at the fast end. As printed, (41) and
        (38) take both at the slow end.
        """
        p, rate = self._p, case["link_rate"]
        a_bit = 1 / (p.V * p.data_unit**2)
        known = {
            **case,
            "backlog": backlog,
            "battery": battery,
            "backlog_price": case["backlog_price"] - a_bit * (case["backlog"] - backlog),
            "battery_price": case["battery_price"] + a_bit * p.battery_weight * (case["battery"] - battery),
        }
        slow = np.minimum(self._least_rate, rate)  # verification draws rates below c_min too
        profit = self.profit(known, slow)
        if safe:
            profit = np.minimum(profit, self.profit(known, self._most_rate))
        else:  # (38) breaks only once the subchannels overflow
            known["subchannels"] = case["subchannels"] + 1e-9
        threshold = self._packed(known, profit, self._most_rate if safe else slow)[1]
        own = self.profit(case, rate)
        return (own >= threshold[:, None]) & (own > 0)

    def nominated_in(self, case: Values, safe: bool = True) -> Array:
        backlog = np.minimum(case["reported_backlog"], case["backlog"])
        return self.nominees(case, backlog, np.minimum(case["reported_battery"], case["battery"]), safe)

    def nomination(self, case: Values, safe: bool = True) -> Values:
        """The knapsack over the devices that nominate themselves."""
        rate = case["link_rate"]
        profit = self.profit(case, rate) * self.nominated_in(case, safe)
        return {"offload_time": self._packed(case, profit, rate)[0]}

    def auxiliary_branches(self, case: Values, decided: Values) -> dict[str, Array]:
        aim = decided["aim"]
        return {
            "zero": aim == 0,
            "stationary point": (aim > 0) & (aim < self._max_arrival),
            "A_max": aim == self._max_arrival,
        }

    def knapsack_branches(self, case: Values, decided: Values) -> dict[str, Array]:
        time, rate, nearly = decided["offload_time"], case["link_rate"], 1 - 1e-9
        longest, sends = self.longest(case, rate), time > 0
        spare = time.sum(axis=1) < nearly * case["subchannels"] * self._p.slot_length
        return {
            "whole slot": time >= nearly * self._p.slot_length,
            "backlog runs out": sends & (time * rate >= nearly * case["backlog"]),
            "battery runs out": sends & (time * self._power >= nearly * case["battery"]),
            "breaking item": sends & (time < nearly * longest),
            "no breaking item": spare,
            "skipped at a loss": spare[:, None] & (longest > 0) & (self.profit(case, rate) < 0),
        }

    def nomination_branches(self, case: Values, decided: Values) -> dict[str, Array]:
        silenced = (self.profit(case, case["link_rate"]) > 0) & ~self.nominated_in(case)
        sends = decided["offload_time"].sum(axis=1) > 0
        return {
            "threshold silences a device": sends & silenced.any(axis=1),
            "all with a profit report": sends & ~silenced.any(axis=1),
        }


def all_or_nothing(decision: str, offer: str, case: Values, decided: Values) -> dict[str, Array]:
    offered = case[offer] > 0
    return {"take all": offered & (decided[decision] > 0), "take none": offered & (decided[decision] == 0)}
