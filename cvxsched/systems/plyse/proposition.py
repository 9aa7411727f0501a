"""Proposition 1 as the paper states it, in frequency and power, with the prices in place of the levels."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import ClosedForm
from cvxsched.systems.plyse.parameters import Preset


class Proposition:
    """The quantities of (29) for some cases. Infinities and 0 / 0 arise on branches that are not taken."""

    @np.errstate(all="ignore")
    def __init__(self, p: Preset, case: Values) -> None:
        self._p, self._backlog = p, case["backlog"]
        worth, self._server, self._price = (
            case[f"{queue}_price"] for queue in ("backlog", "server_backlog", "battery")
        )
        active, full = case["primary_active"] > 0, self._price == 0
        self._sinr = case["gain"] / (active * p.primary_power * case["primary_gain"] + p.noise)
        allowed = np.where(active, (p.interference_limit - 1) * p.noise / case["leak_gain"], np.inf)
        self.power_limit = np.fmin(allowed, p.max_power)  # p_th

        best_frequency = np.sqrt(worth / (3 * self._price * p.device_kappa * p.cycles_per_bit))
        best_power = (worth - self._server) * p.bandwidth / (self._price * np.log(2)) - 1 / self._sinr
        most_frequency = np.minimum(p.device_frequency, self._frequency_to_empty(0.0))
        most_power = np.where(self._sinr > 0, np.minimum(self.power_limit, self._power_to_empty(0.0)), 0.0)
        self._frequency = np.minimum(np.where(full, np.inf, best_frequency), most_frequency)  # f hat
        self._power = np.clip(np.where(full, np.inf, best_power), 0.0, most_power)  # p hat

        offloads = worth >= self._server
        fits = (self._power == 0) | (self._frequency <= self._frequency_to_empty(self._power))
        self.branches = {
            "(29a)": offloads & fits,
            "(29b)": offloads & ~fits & full,
            "(29c)": offloads & ~fits & ~full,
            "(29d)": ~offloads,
        }

    def _sent(self, power: Array | float) -> Array:
        return self._p.bandwidth * self._p.slot_length * np.log1p(power * self._sinr) / np.log(2)

    def _frequency_to_empty(self, power: Array | float) -> Array:
        return (self._backlog - self._sent(power)) * self._p.cycles_per_bit / self._p.slot_length

    def _power_to_empty(self, frequency: Array | float) -> Array:
        p = self._p
        left = np.maximum(self._backlog / p.slot_length - frequency / p.cycles_per_bit, 0.0)
        return np.expm1(np.log(2) * left / p.bandwidth) / self._sinr

    def _balanced_frequency(self) -> Array:
        """The root of (30), held between its limits."""
        p, low, high = self._p, np.maximum(self._frequency_to_empty(self._power), 0.0), self._frequency
        for _ in range(70):
            frequency = (low + high) / 2
            radio = np.log(2) / p.bandwidth * (self._power_to_empty(frequency) + 1 / self._sinr)
            local = 3 * p.device_kappa * p.cycles_per_bit * frequency**2
            rising = self._price * (radio - local) + self._server > 0
            low, high = np.where(rising, frequency, low), np.where(rising, high, frequency)
        return high

    @np.errstate(all="ignore")
    def decisions(self) -> Values:
        frequency = np.where(self.branches["(29c)"], self._balanced_frequency(), self._frequency)
        power = np.select(
            [self.branches["(29a)"], self.branches["(29d)"]],
            [self._power, 0.0],
            np.minimum(self._power_to_empty(frequency), self._power),
        )
        computed = frequency * self._p.slot_length / self._p.cycles_per_bit
        return {"computed": computed, "power": power, "offloaded": self._sent(power)}


def proposition_1(p: Preset) -> ClosedForm:
    return lambda case: Proposition(p, case).decisions()
