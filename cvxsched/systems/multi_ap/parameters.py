"""The parameters of a wireless-powered network with several access points (APs)."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from cvxsched.arrays import Array
from cvxsched.model.parameters import MOST_DEVICES, Parameters, PerDevice, fitted, parameter

PerAP = float | tuple[float, ...]
_RESERVE = 1e-4  # joules that a battery of the default size has beyond the largest usual shortage


class Preset(Parameters):
    V: float = parameter(3.0, "", "paper", "weight of energy against backlog", above=0)
    devices: int = parameter(30, "", "paper", "N", least=1, most=MOST_DEVICES)
    access_points: int = parameter(5, "", "paper", "M", least=1, most=1000)
    simultaneous: bool = parameter(
        True, None, "paper", "devices can offload to other APs while one AP charges them (SWIPT)"
    )
    layout_seed: int = parameter(0, "", "assumed", "draws the positions not given", least=0, most=2**32)
    area_side: float = parameter(10.0, "m", "assumed", "of the square in which they are drawn", above=0)
    device_x: PerDevice | None = parameter(None, "m", "assumed", "of each device", per_device=True)
    device_y: PerDevice | None = parameter(None, "m", "assumed", "of each device", per_device=True)
    ap_x: PerAP | None = parameter(None, "m", "assumed", "of each AP")
    ap_y: PerAP | None = parameter(None, "m", "assumed", "of each AP")
    ap_height: float = parameter(2.0, "m", "assumed", "above the plane of the devices", least=0)
    path_gain: float = parameter(6.25e-4, "", "paper", "mean uplink power gain at 1 m, theta^U", above=0)
    path_loss_exponent: float = parameter(3.0, "", "paper", "of the distance", least=0, most=10)
    downlink_ratio: float = parameter(2.0, "", "paper", "downlink gain over uplink gain", above=0)
    slot_length: float = parameter(0.1, "s", "assumed", "T", above=0)
    bandwidth: float = parameter(1e6, "Hz", "paper", "B", above=0)
    noise: PerAP = parameter(1e-9, "W", "paper", "at each AP, sigma^2", above=0)
    ap_power: PerAP = parameter(4.0, "W", "assumed", "the most that each AP radiates", above=0)
    edge_energy: float = parameter(8.2e-9, "J", "paper", "of one cycle at an AP, eta", least=0)
    efficiency: PerDevice = parameter(
        0.51, "", "paper", "of harvesting, mu", above=0, most=1, per_device=True
    )
    max_power: PerDevice = parameter(0.01, "W", "assumed", "of a device's radio", above=0, per_device=True)
    max_frequency: PerDevice = parameter(0.5e9, "Hz", "paper", "of a device's CPU", least=0, per_device=True)
    kappa: PerDevice = parameter(1e-28, "", "paper", "CPU power over f^3, in SI", above=0, per_device=True)
    cycles_per_bit: PerDevice = parameter(1000.0, "", "paper", "phi", above=0, per_device=True)
    overhead: PerDevice = parameter(1.1, "", "paper", "bits sent a bit of data, v", least=1, per_device=True)
    min_arrival: PerDevice = parameter(2e3, "bit", "assumed", "a slot; 20 kb/s", least=0, per_device=True)
    max_arrival: PerDevice = parameter(5e3, "bit", "assumed", "a slot; 50 kb/s", least=0, per_device=True)
    battery_capacity: PerDevice | None = parameter(
        None,
        "J",
        "assumed",
        "B_max; by default sized to V (the paper's 30 kJ would outlast any run)",
        above=0,
        per_device=True,
    )
    initial_charge: PerDevice = parameter(
        0.0, "", "assumed", "share of the capacity in the first slot", least=0, most=1, per_device=True
    )
    backlog_weight: float = parameter(
        1e-9, "J/bit^2", "assumed", "in the Lyapunov function; 1 mJ/kbit^2", above=0
    )
    battery_weight: float = parameter(1e9, "1/J", "assumed", "in the Lyapunov function; 1 mJ/uJ^2", above=0)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        for name in ("ap_x", "ap_y", "noise", "ap_power"):
            if isinstance(value := getattr(self, name), tuple) and len(value) != self.access_points:
                raise ValueError(
                    f"{name} has {len(value)} values for {self.access_points} access_points. "
                    "Give one value for all, or one an AP."
                )
        for x, y in (("device_x", "device_y"), ("ap_x", "ap_y")):
            if (getattr(self, x) is None) != (getattr(self, y) is None):
                raise ValueError(f"Give both {x} and {y}, or neither.")
        if np.any(self.each("min_arrival") > self.each("max_arrival")):
            raise ValueError("min_arrival is above max_arrival. Lower the first, or raise the second.")
        if self.ap_height == 0 and self.distances.min() == 0:
            raise ValueError("A device is at the very position of an AP. Move it, or raise ap_height.")
        return self

    @property
    def device_count(self) -> int:
        return self.devices

    def each_ap(self, name: str) -> Array:
        return np.full(self.access_points, getattr(self, name), dtype=float)

    @property
    def device_positions(self) -> Array:
        """One row each. A larger network keeps the drawn positions of a smaller one."""
        if self.device_x is not None:
            return np.column_stack([self.each("device_x"), self.each("device_y")])
        return self.area_side * np.random.default_rng([self.layout_seed, 0]).random((self.devices, 2))

    @property
    def ap_positions(self) -> Array:
        """Each drawn AP takes, of 32 random sites, the one that best covers what the earlier ones left."""
        if self.ap_x is not None:
            return np.column_stack([self.each_ap("ap_x"), self.each_ap("ap_y")])
        grid = np.mgrid[0.05:1:0.1, 0.05:1:0.1].reshape(2, -1).T
        nearest, chosen = np.full(len(grid), np.inf), []
        for sites in np.random.default_rng([self.layout_seed, 1]).random((self.access_points, 32, 2)):
            distance = np.minimum(nearest, np.linalg.norm(sites[:, None] - grid, axis=2))
            best = np.argmin(np.sum(distance**3, axis=1))
            nearest = distance[best]
            chosen.append(sites[best])
        return self.area_side * np.array(chosen)

    @property
    def distances(self) -> Array:
        across = np.linalg.norm(self.device_positions[:, None] - self.ap_positions, axis=2)
        return np.hypot(across, self.ap_height)

    @property
    def mean_gain(self) -> Array:
        """Of the uplink, (devices, APs)."""
        return self.path_gain * self.distances**-self.path_loss_exponent

    @property
    def harvest_share(self) -> Array:
        """Joules that each device harvests of one radiated, over the uplink gain."""
        return self.each("efficiency") * self.downlink_ratio

    @property
    def max_local(self) -> Array:
        """Bits a slot at the highest frequency."""
        return self.each("max_frequency") * self.slot_length / self.each("cycles_per_bit")

    @property
    def capacity(self) -> Array:
        """By default, the shortage at which a device alone makes its nearest AP charge, and a reserve.

        The algorithm sees only the shortage, so a larger battery would just take longer to fill.
        """
        if self.battery_capacity is not None:
            return self.each("battery_capacity")
        return _RESERVE + self.V / (self.battery_weight * self.harvest_share * self.mean_gain.max(axis=1))

    def derived(self) -> dict[str, Any]:
        per_ap = {name: self.each_ap(name) for name in ("noise", "ap_power")}
        return per_ap | {"battery_capacity": self.capacity, "max_local": self.max_local}

    def for_devices(self, devices: Sequence[int]) -> dict[str, Any]:
        kept = list(devices)
        x, y = self.device_positions[kept].T
        fixed = {"device_x": x, "device_y": y, "battery_capacity": self.capacity[kept]}
        return self._per_device_values(kept) | fixed | {"devices": len(kept)}


class Fitted(Preset):
    """The omitted constants at which most of the paper's claims hold together (docs/reproduction.md)."""

    ap_power: PerAP = fitted(Preset, "ap_power", 40.0)
    min_arrival: PerDevice = fitted(Preset, "min_arrival", 6e3)
    max_arrival: PerDevice = fitted(Preset, "max_arrival", 15e3)
    battery_weight: float = fitted(Preset, "battery_weight", 1e7)
