"""The parameters of the network with an age queue."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.model.parameters import MOST_DEVICES, Parameters, PerDevice, fitted, parameter


class Preset(Parameters):
    V: float = parameter(400.0, "", "paper", "weight of utility against backlog", above=0)
    devices: int = parameter(10, "", "paper", "N", least=1, most=MOST_DEVICES)
    distance: PerDevice | None = parameter(
        None, "m", "paper", "to the AP; by default 3, 4, ..., 12, 3, ...", above=0, per_device=True
    )
    path_gain: float = parameter(1e-3, "", "paper", "mean power gain at 1 m", above=0)
    path_loss_exponent: float = parameter(2.0, "", "paper", "alpha", least=0, most=10)
    slot_length: float = parameter(0.1, "s", "inferred", "T, as in the paper's source of settings", above=0)
    bandwidth: float = parameter(0.2e6, "Hz", "paper", "W", above=0)
    noise: float = parameter(1e-9, "W", "paper", "noise power at the AP, N0", above=0)
    ap_power: float = parameter(2.0, "W", "paper", "charging power, P0", above=0)
    efficiency: PerDevice = parameter(0.8, "", "paper", "of harvesting, xi", above=0, most=1, per_device=True)
    max_arrival: PerDevice = parameter(
        100e3, "bit", "inferred", "A_max a slot (1 Mb/s); uniform draws are assumed", above=0, per_device=True
    )
    max_service: PerDevice = parameter(
        5e3, "bit", "inferred", "r_max a slot (50 kb/s); uniform draws are assumed", least=0, per_device=True
    )
    max_sent: PerDevice = parameter(100e3, "bit", "assumed", "c_max a slot", above=0, per_device=True)
    data_unit: float = parameter(
        1e3, "bit", "inferred", "of the utility log(1 + a), the drop price and the queues", above=0
    )
    drop_price: float = parameter(
        2.0,
        "",
        "paper",
        "p, a data_unit; at inf the policies take the limit, and the utility charges 1",
        least=1,
        infinite=True,
    )
    age_arrival: PerDevice = parameter(
        20e3, "bit", "inferred", "epsilon, by which the age queue grows a slot", above=0, per_device=True
    )
    feedback_interval: int = parameter(
        4, "", "assumed", "m, the slots between a device's reports", least=1, most=10**9
    )
    max_age: float | None = parameter(
        None, "s", "assumed", "g_max, a hard limit that hindsight keeps and runs are audited against", above=0
    )

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if np.any(self.each("age_arrival") > self.each("max_arrival")):
            raise ValueError(
                f"age_arrival is {self.age_arrival} bit and max_arrival is {self.max_arrival} bit. "
                "Keep age_arrival the smaller, or no amount of dropping can hold the age queue."
            )
        if self.max_age is not None and self.whole_slots(self.max_age) < 1:
            raise ValueError(
                f"max_age is {self.max_age:g} s, but data waits at least one slot of {self.slot_length:g} s."
            )
        return self

    @property
    def device_count(self) -> int:
        return self.devices

    @property
    def distances(self) -> Array:
        return 3.0 + np.arange(self.devices) % 10 if self.distance is None else self.each("distance")

    @property
    def charged_drop_price(self) -> float:
        """What the utility charges for a dropped data_unit.

        The paper's policy still drops at an infinite price, where its utility would be minus infinity. The
        charge is then 1, the most that collecting a unit can earn, so that dropping still never pays.
        """
        return self.drop_price if math.isfinite(self.drop_price) else 1.0

    @property
    def snr_a_gain_squared(self) -> Array:
        """Delta of (3) over the squared gain."""
        return self.each("efficiency") * self.ap_power / self.noise

    def whole_slots(self, seconds: float) -> int:
        return math.floor(seconds / self.slot_length + 1e-9)

    def largest_V(self, max_age: float) -> float:
        """The largest V at which (25) promises that no data gets older than `max_age` seconds."""
        if not 0 < max_age < math.inf:
            raise InputError(f"max_age is {max_age}; give a finite number of seconds above 0.")
        epsilon, arrival = self.each("age_arrival"), self.each("max_arrival")
        room = float(np.min((self.whole_slots(max_age) - 1) * epsilon - arrival))
        if room <= 0:
            least = (np.floor(np.max(arrival / epsilon)) + 2) * self.slot_length
            raise InputError(
                f"The age bound is at least {least:g} s at any V, and the limit is {max_age:g} s. "
                "Raise the limit or age_arrival."
            )
        return room / self.data_unit / (3 - math.exp(-self.drop_price))

    def derived(self) -> dict[str, Any]:
        return {"distance": self.distances, "charged_drop_price": self.charged_drop_price}

    def for_devices(self, devices: Sequence[int]) -> dict[str, Any]:
        kept = {"devices": len(devices), "distance": self.distances[list(devices)]}
        return self._per_device_values(devices) | kept


class Fitted(Preset):
    """Epsilon as the search in docs/reproduction.md found it."""

    age_arrival: PerDevice = fitted(Preset, "age_arrival", 2e3)
