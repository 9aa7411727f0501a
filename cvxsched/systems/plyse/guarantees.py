"""Lemma 2 and Propositions 2 and 3 as numbers."""

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.parts import Guarantee
from cvxsched.systems.plyse.parameters import Preset


def peak_rate_rms(p: Preset) -> float:
    """The root mean square of the bits sent at peak power, with no interference.

    (19) has the mean here, whose square does not bound the mean square.
    """
    log_fading = np.linspace(-40, 4, 2001)
    fading = np.exp(log_fading)
    snr = p.max_power * p.mean_gain(p.distance, p.path_loss_exponent) / p.noise * fading
    bits = p.bandwidth * p.slot_length * np.log1p(snr) / np.log(2)
    return float(np.sqrt(np.trapezoid(bits**2 * fading * np.exp(-fading), log_fading)))


def drift_constant(p: Preset) -> float:
    """D of (19), in bits squared."""
    sent = peak_rate_rms(p)
    budget = p.budget_scale**2 * (p.max_server_energy**2 + p.server_budget**2)
    battery = p.battery_scale**2 * (p.max_device_energy**2 + p.max_harvest**2)
    return (budget + battery + (sent + p.max_computed) ** 2 + p.max_sensed**2 + p.max_served**2 + sent**2) / 2


def guarantees(p: Preset) -> list[Guarantee]:
    def drained(values: Values) -> float:
        """The simulator cuts an overdraft to what the battery holds, so those slots empty it."""
        frequency = values["computed"] * p.cycles_per_bit / p.slot_length
        spent = p.slot_length * (values["power"] + p.device_kappa * frequency**3)
        spent += p.sensing_energy * values["sensed"]
        return float(np.sum((spent > 0) & (spent >= (1 - 1e-6) * values["battery"])))

    small = (
        f"a capacity of {p.corrected_capacity:.4g} J, by (49)" if p.capacity < p.corrected_capacity else ""
    )
    premises = [small, "independent primary activity" if p.primary_correlation else ""]
    return [
        Guarantee(
            "Lemma 2: device backlog",
            p.V + p.max_sensed,
            ["plyse", "lco", "eco", "qs-oblivious"],
            lambda values: values["backlog"].max(),
            "bit",
        ),
        Guarantee("Proposition 2: slots that drain the battery", 0, ["plyse"], drained, "slot", small),
        Guarantee(
            "Proposition 3: gap to U*",
            drift_constant(p) / p.V,
            ["plyse"],
            unit="bit",
            unmet="; ".join(filter(None, premises)),
        ),
    ]
