"""The parameters of the heterogeneous network. Type-I devices come first."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from cvxsched.arrays import Array
from cvxsched.model.parameters import MOST_DEVICES, Parameters, PerDevice, parameter

_DISTANCES = (3.0, 5.0, 7.0, 9.0, 11.0)


class Preset(Parameters):
    V: float = parameter(300.0, "", "paper", "weight of utility against backlog", above=0)
    type1_devices: int = parameter(5, "", "paper", "devices with no battery", least=0, most=MOST_DEVICES)
    type2_devices: int = parameter(5, "", "paper", "devices with a battery", least=0, most=MOST_DEVICES)
    distance: PerDevice | None = parameter(
        None,
        "m",
        "paper",
        "to the AP; by default 3, 5, 7, 9, 11, 3, ... for each type",
        above=0,
        per_device=True,
    )
    path_gain: float = parameter(1e-3, "", "paper", "mean power gain at 1 m", above=0)
    path_loss_exponent: float = parameter(2.0, "", "paper", "alpha", least=0, most=10)
    slot_length: float = parameter(0.1, "s", "paper", "T", above=0)
    bandwidth: float = parameter(0.2e6, "Hz", "paper", "W", above=0)
    noise: float = parameter(1e-9, "W", "paper", "noise power at the AP, N0", above=0)
    ap_power: float = parameter(2.0, "W", "paper", "charging power, P0", above=0)
    efficiency: PerDevice = parameter(0.8, "", "paper", "of harvesting, xi", above=0, most=1, per_device=True)
    max_power: PerDevice = parameter(1.0, "W", "paper", "of a Type-II device", above=0, per_device=True)
    max_arrival: PerDevice = parameter(
        100e3, "bit", "inferred", "A_max a slot (1 Mb/s); uniform draws are assumed", least=0, per_device=True
    )
    max_service: PerDevice = parameter(
        5e3, "bit", "inferred", "r_max a slot (50 kb/s); uniform draws are assumed", least=0, per_device=True
    )
    max_sent: PerDevice = parameter(100e3, "bit", "paper", "c_max a slot", above=0, per_device=True)
    data_unit: float = parameter(
        1e3, "bit", "inferred", "of the utility log(1 + a) and of the queues", above=0
    )
    battery_sizing: Literal["given", "printed"] = parameter(
        "given",
        None,
        "assumed",
        "'given' uses battery_capacity; 'printed' uses (22), which starves the network",
    )
    battery_capacity: PerDevice = parameter(1e-3, "J", "assumed", "theta", above=0, per_device=True)
    battery_weight: float = parameter(
        1e16, "bit^2/J^2", "assumed", "in the Lyapunov function, against data (1e4 kbit^2/mJ^2)", least=0
    )
    least_energy: float = parameter(5e-6, "J", "paper", "e_min, used by (22)", above=0)
    max_harvest: float = parameter(0.16e-3, "J", "paper", "e_max^H, used by the theorems", above=0)
    feedback_slack: PerDevice = parameter(
        0.005, "", "inferred", "epsilon, the share of a slot that one report takes", least=0, per_device=True
    )
    feedback_size: float = parameter(16.0, "bit", "paper", "L, of one report", least=0)
    feedback_interval: int = parameter(
        4, "", "paper", "m, the most slots between reports", least=1, most=10**9
    )
    complete_feedback: bool = parameter(False, None, "paper", "every device reports in every slot")

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.device_count == 0:
            raise ValueError("type1_devices and type2_devices are both 0; give at least one device.")
        if (total := self.each("feedback_slack").sum()) >= 1:
            raise ValueError(
                f"feedback_slack is {self.feedback_slack}, so the reports of {self.device_count} devices "
                f"take {total:g} slots. It is a share of one slot: keep it below {1 / self.device_count:g}."
            )
        return self

    @property
    def device_count(self) -> int:
        return self.type1_devices + self.type2_devices

    @property
    def has_battery(self) -> Array:
        return np.arange(self.device_count) >= self.type1_devices

    @property
    def distances(self) -> Array:
        if self.distance is not None:
            return self.each("distance")
        return np.concatenate(
            [np.resize(_DISTANCES, count) for count in (self.type1_devices, self.type2_devices)]
        )

    @property
    def printed_capacity(self) -> Array:
        """Theta of (22), with data counted in `data_unit` and the battery weighted by `battery_weight`."""
        backlog = self.V * self.data_unit + self.each("max_arrival")
        with np.errstate(divide="ignore"):
            reserve = backlog * self.each("max_sent") / (self.battery_weight * self.least_energy)
        return reserve + self.each("max_power") * self.slot_length

    @property
    def capacity(self) -> Array:
        """Theta of each device; 0 for Type I."""
        sized = self.printed_capacity if self.battery_sizing == "printed" else self.each("battery_capacity")
        return np.where(self.has_battery, sized, 0.0)

    def derived(self) -> dict[str, Any]:
        return {
            "has_battery": self.has_battery,
            "distance": self.distances,
            "battery_capacity": self.capacity,
        }

    def for_devices(self, devices: Sequence[int]) -> dict[str, Any]:
        with_battery = int(self.has_battery[list(devices)].sum())
        slack = self.each("feedback_slack")[list(devices)] * min(1.0, self.device_count / len(devices))
        return self._per_device_values(devices) | {
            "type1_devices": len(devices) - with_battery,
            "type2_devices": with_battery,
            "distance": self.distances[list(devices)],
            "feedback_slack": slack,
        }
