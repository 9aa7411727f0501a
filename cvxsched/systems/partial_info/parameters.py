"""The parameters of a cell of energy-harvesting devices that share subchannels and one server."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.model.parameters import MOST_DEVICES, Parameters, PerDevice, fitted, parameter

_POWER_DBM, _MEAN_RATE = (10.0, 23.0), (20e3, 80e3)


class Preset(Parameters):
    V: float = parameter(40.0, "", "paper", "weight of utility against backlog", above=0)
    devices: int = parameter(500, "", "paper", "N", least=1, most=MOST_DEVICES)
    device_seed: int = parameter(0, "", "assumed", "draws power and mean_rate", least=0, most=2**32)
    slot_length: float = parameter(1.0, "s", "paper", "T", above=0)
    power: PerDevice | None = parameter(
        None, "W", "paper", "transmit power p; by default drawn from 10 to 23 dBm", above=0, per_device=True
    )
    mean_rate: PerDevice | None = parameter(
        None, "bit/s", "paper", "c_i; by default drawn from 20 to 80 kb/s", above=0, per_device=True
    )
    least_rate_factor: float = parameter(0.5, "", "paper", "c_min over mean_rate", least=0, most=1)
    most_rate_factor: float = parameter(2.0, "", "paper", "c_max over mean_rate", least=1)
    max_arrival: PerDevice = parameter(10e3, "bit", "paper", "A_max a slot", least=0, per_device=True)
    max_harvest: PerDevice = parameter(20e-3, "J", "paper", "E_H^max a slot", least=0, per_device=True)
    max_subchannels: int = parameter(
        30, "", "paper", "the largest K; whole numbers are assumed", least=0, most=MOST_DEVICES
    )
    max_cycles: float = parameter(3e9, "", "paper", "F_max, the server's cycles a slot", least=0)
    cycles_per_bit: PerDevice = parameter(
        1000.0, "", "assumed", "xi; 1,000 balances radio and server", above=0, per_device=True
    )
    data_unit: float = parameter(
        1e3, "bit", "inferred", "of the utility log2(1 + a) and of the queues", above=0
    )
    battery_weight: float = parameter(
        1e12, "bit^2/J^2", "inferred", "in the Lyapunov function, against data; 1 kbit^2/mJ^2", above=0
    )
    server_weight: float = parameter(
        1e-9,
        "bit^2",
        "assumed",
        "of a squared cycle in the Lyapunov function; at 1e-3 kbit^2/Mcycle^2, it decides the throughput",
        above=0,
    )

    @property
    def device_count(self) -> int:
        return self.devices

    def _drawn(self, column: int, low: float, high: float) -> Array:
        """One row a device, so that a larger network keeps the devices of a smaller one."""
        return (
            low + (high - low) * np.random.default_rng(self.device_seed).random((self.devices, 2))[:, column]
        )

    @property
    def powers(self) -> Array:
        return 1e-3 * 10 ** (self._drawn(0, *_POWER_DBM) / 10) if self.power is None else self.each("power")

    @property
    def mean_rates(self) -> Array:
        return self._drawn(1, *_MEAN_RATE) if self.mean_rate is None else self.each("mean_rate")

    @property
    def least_rate(self) -> Array:
        return self.least_rate_factor * self.mean_rates

    @property
    def most_rate(self) -> Array:
        return self.most_rate_factor * self.mean_rates

    @property
    def most_backlog(self) -> Array:
        """(23)."""
        return self.V * self.data_unit / np.log(2) + 2 * self.each("max_arrival")

    @property
    def battery_target(self) -> Array:
        """Theta of (27), with the battery weighted by `battery_weight`."""
        reserve = self.most_backlog * self.most_rate / (self.battery_weight * self.powers)
        return reserve + self.powers * self.slot_length

    @property
    def battery_capacity(self) -> Array:
        """(24): the smallest battery that never overflows under (32)."""
        return self.battery_target + self.each("max_harvest")

    def derived(self) -> dict[str, Any]:
        names = ("least_rate", "most_rate", "battery_target", "battery_capacity")
        return {"power": self.powers, "mean_rate": self.mean_rates} | {n: getattr(self, n) for n in names}

    def for_devices(self, devices: Sequence[int]) -> dict[str, Any]:
        kept = list(devices)
        drawn = {"power": self.powers[kept], "mean_rate": self.mean_rates[kept]}
        return self._per_device_values(kept) | drawn | {"devices": len(kept)}


class Fitted(Preset):
    """The omitted constants at which most of the paper's claims hold together (docs/reproduction.md)."""

    cycles_per_bit: PerDevice = fitted(Preset, "cycles_per_bit", 2000.0)
    battery_weight: float = fitted(Preset, "battery_weight", 1e13)
    server_weight: float = fitted(Preset, "server_weight", 3e-10)
