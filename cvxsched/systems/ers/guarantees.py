"""Theorems 2 to 6 as numbers, in the units of the Lyapunov function."""

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.parts import Guarantee
from cvxsched.systems import PRESETS
from cvxsched.systems.ers.parameters import Preset


def _capacity_needed(p: Preset) -> str:
    """(22) falls as the battery's weight rises, so a preset's figure differs from the paper's."""
    printed = p.model_copy(update={"battery_weight": PRESETS["ers-printed"][1]["battery_weight"]})
    ours, papers = (q.printed_capacity[p.has_battery].max() for q in (p, printed))
    if ours == papers:
        return f"a capacity of {ours:.4g} J, by (22)"
    return (
        f"a capacity of {ours:.4g} J, by (22) at this battery_weight; "
        f"at the paper's weight, 1 kbit^2/mJ^2, (22) asks for {papers / 1e3:.3g} kJ"
    )


def guarantees(p: Preset) -> list[Guarantee]:
    arrival, service, sent = (
        p.each(name) / p.data_unit for name in ("max_arrival", "max_service", "max_sent")
    )
    energy_terms = (p.max_harvest**2 + (p.each("max_power") * p.slot_length) ** 2)[p.has_battery]
    b1 = (
        np.sum(arrival**2 + service**2 + 2 * sent**2) / 2
        + p.battery_weight / p.data_unit**2 * energy_terms.sum() / 2
    )
    b2, b3 = b1 + p.feedback_interval * np.sum(arrival**2), 2 * np.sum(sent**2)
    most_backlog = (p.V + arrival.max()) * p.data_unit
    most_sent, ers = sent.max() * p.data_unit, ("ers-rn", "ers-on")

    def lead(values: Values) -> float:
        return float((values["server_backlog"] - values["backlog"]).max())

    def drained(values: Values) -> float:
        emptied = values["energy"] >= (1 - 1e-6) * (values["battery"] + values["harvested"])
        return float((emptied & (values["sent"] > 0) & p.has_battery).any(axis=1).sum())

    found = [
        Guarantee("Theorem 2: gap to U*", b1 / p.V, ["ers-rn"]),
        Guarantee("Theorem 3: device backlog", most_backlog, ers, lambda v: v["backlog"].max(), "bit"),
        Guarantee(
            "Theorem 3: AP backlog", most_backlog + most_sent, ers, lambda v: v["server_backlog"].max(), "bit"
        ),
        Guarantee("Theorem 5: gap to U*", (b2 + b3 * p.each("feedback_slack").sum()) / p.V, ["ers-on"]),
        Guarantee("Theorem 6: AP backlog less device backlog", 2 * most_sent, ers, lead, "bit"),
    ]
    if p.has_battery.any():
        unmet = _capacity_needed(p) if (p.capacity < p.printed_capacity)[p.has_battery].any() else ""
        found.insert(3, Guarantee("Theorem 4: slots that drain a battery", 0, ers, drained, "slot", unmet))
    return found
