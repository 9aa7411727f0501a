"""The parameters of the cognitive energy-harvesting link, and the battery size of Proposition 2."""

import math
from typing import Any, Literal, Self

from pydantic import model_validator

from cvxsched.model.parameters import Parameters, parameter


class Preset(Parameters):
    V: float = parameter(2.56e9, "bit", "paper", "weight of the sensing rate against backlog", above=0)
    slot_length: float = parameter(1.0, "s", "paper", "T", above=0)
    bandwidth: float = parameter(1e6, "Hz", "paper", "W", above=0)
    noise_density: float = parameter(10**-20.4, "W/Hz", "paper", "at both receivers (-174 dBm/Hz)", above=0)
    carrier: float = parameter(2.4e9, "Hz", "paper", "f_c", above=0)
    antenna_gain: float = parameter(4.11, "", "paper", "G_A", above=0)
    distance: float = parameter(50.0, "m", "paper", "from the device to the server", above=0)
    primary_distance: float = parameter(500.0, "m", "paper", "from the primary sender to the server", above=0)
    leak_distance: float = parameter(50.0, "m", "paper", "from the device to the primary receiver", above=0)
    path_loss_exponent: float = parameter(2.7, "", "paper", "sigma_h, device to server", least=0, most=10)
    primary_exponent: float = parameter(2.7, "", "paper", "sigma_g", least=0, most=10)
    leak_exponent: float = parameter(2.7, "", "paper", "sigma of the link to the primary", least=0, most=10)
    primary_power: float = parameter(10**0.3, "W", "paper", "P_B (33 dBm)", least=0)
    primary_activity: float = parameter(0.6, "", "paper", "share of slots that are active", least=0, most=1)
    primary_correlation: float = parameter(
        0.0, "", "paper", "of activity from slot to slot; above 0 it is a Markov chain", least=0, below=1
    )
    interference_limit: float = parameter(125.0, "", "paper", "Gamma_th over the noise power", least=1)
    max_power: float = parameter(0.1, "W", "paper", "p_max (20 dBm)", above=0)
    max_sensed: float = parameter(10e6, "bit", "paper", "r_max a slot", above=0)
    sensing_energy: float = parameter(1e-8, "J/bit", "paper", "e_unit^col", above=0)
    cycles_per_bit: float = parameter(100.0, "cycle/bit", "paper", "C", above=0)
    device_kappa: float = parameter(1e-26, "", "paper", "kappa_c: watts over hertz cubed", above=0)
    server_kappa: float = parameter(1e-26, "", "paper", "kappa_e: watts over hertz cubed", above=0)
    device_frequency: float = parameter(400e6, "Hz", "paper", "f_max^u", above=0)
    server_frequency: float = parameter(4e9, "Hz", "paper", "f_max^s", above=0)
    server_budget: float = parameter(1.6, "J", "paper", "c_th, the server's mean energy a slot", above=0)
    max_harvest: float = parameter(0.6, "J", "paper", "E_max^h a slot; draws are uniform", least=0)
    least_battery: float = parameter(1e-3, "J", "paper", "B_min, below which the device sleeps", above=0)
    battery_scale: float = parameter(
        1e8, "bit/J", "inferred", "lambda_e; at this value Proposition 2 gives the paper's 137.8 J", above=0
    )
    budget_scale: float = parameter(1e7, "bit/J", "assumed", "lambda_c", above=0)
    battery_sizing: Literal["corrected", "printed", "given"] = parameter(
        "corrected", None, "inferred", "Proposition 2 by (49), by the roots (51), or battery_capacity"
    )
    battery_capacity: float | None = parameter(
        None, "J", "assumed", "Omega; giving it overrides Proposition 2", above=0
    )
    initial_charge: float = parameter(
        1.0,
        "",
        "assumed",
        "share of the capacity; the paper starts empty, and then senses nothing for 1,200 slots",
        least=0,
        most=1,
    )

    @model_validator(mode="after")
    def _has_a_battery(self) -> Self:
        if self.battery_sizing == "given" and self.battery_capacity is None:
            raise ValueError("battery_sizing is 'given'; give battery_capacity too.")
        if self.battery_sizing == "printed" and self.battery_capacity is not None:
            raise ValueError("Give battery_capacity or battery_sizing 'printed', not both.")
        if math.isnan(self.capacity):
            raise ValueError(
                "The printed roots (51) take the arccosine of a number above 1 at these parameters. "
                "Use battery_sizing 'corrected'."
            )
        if self.capacity <= self.least_battery:
            raise ValueError(
                f"The battery holds {self.capacity:g} J; the device sleeps below {self.least_battery:g} J. "
                "Raise battery_capacity or lower least_battery."
            )
        return self

    @property
    def noise(self) -> float:
        return self.noise_density * self.bandwidth

    def mean_gain(self, distance: float, exponent: float) -> float:
        return float(self.antenna_gain * (3e8 / (4 * math.pi * self.carrier * distance)) ** exponent)

    @property
    def max_computed(self) -> float:
        return self.device_frequency * self.slot_length / self.cycles_per_bit

    @property
    def max_served(self) -> float:
        return self.server_frequency * self.slot_length / self.cycles_per_bit

    @property
    def max_device_energy(self) -> float:
        power = self.max_power + self.device_kappa * self.device_frequency**3
        return self.sensing_energy * self.max_sensed + power * self.slot_length

    @property
    def max_server_energy(self) -> float:
        return self.server_kappa * self.server_frequency**3 * self.slot_length

    @property
    def capacity(self) -> float:
        """Omega, in joules."""
        if self.battery_capacity is not None:
            return self.battery_capacity
        return self.printed_capacity if self.battery_sizing == "printed" else self.corrected_capacity

    @property
    def corrected_capacity(self) -> float:
        """Proposition 2 with the root of (49) itself: radio / x + local / x^1.5 = B_min, x in joules."""
        backlog, T = (self.V + self.max_sensed) / self.battery_scale**2, self.slot_length
        radio = backlog * self.bandwidth * T / math.log(2)
        local = self.device_kappa * T * (backlog / (3 * self.device_kappa * self.cycles_per_bit)) ** 1.5
        low = max(radio / self.least_battery, (local / self.least_battery) ** (2 / 3))
        high = 2 * low
        for _ in range(55):
            x = (low + high) / 2
            low, high = (x, high) if radio / x + local / x**1.5 > self.least_battery else (low, x)
        return self._with_margins(high)

    @property
    def printed_capacity(self) -> float:
        """Proposition 2 by the roots (51), which lack the shift -2 A2 / (3 A1). NaN if they are not real."""
        scale, backlog, cycles = self.battery_scale, self.V + self.max_sensed, self.cycles_per_bit
        kappas = self.device_kappa / self.server_kappa
        a1 = 3 * cycles * kappas * scale * self.least_battery / (backlog * self.slot_length)
        a2 = -3 * cycles * self.bandwidth * kappas / math.log(2)
        a3 = -backlog / (3 * scale * cycles * self.device_kappa)
        linear, constant = -(a2**2) / (3 * a1**2), (-2 * a2**3 + 27 * a1 * a3) / (27 * a1**3)
        cosine = 3 * constant / (2 * linear) * math.sqrt(-3 / linear)
        if abs(cosine) > 1:
            return math.nan
        return self._with_margins(2 * math.sqrt(-linear / 3) * math.cos(math.acos(cosine) / 3) / scale)

    def _with_margins(self, root: float) -> float:
        stops_sensing = self.V / (self.battery_scale**2 * self.sensing_energy)
        return max(stops_sensing, root) + self.max_device_energy + self.max_harvest

    def derived(self) -> dict[str, Any]:
        names = ("noise", "max_computed", "max_served")
        return {name: getattr(self, name) for name in names} | {"battery_capacity": self.capacity}
