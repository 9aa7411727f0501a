"""Relax-then-adjust and its variants, and the two baselines of Section IV."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.parts import Decide, Policy, Solve
from cvxsched.model.system import System
from cvxsched.systems.multi_ap.limited import enumerable, with_choices
from cvxsched.systems.multi_ap.parameters import Preset
from cvxsched.systems.multi_ap.printed import Printed


def policies(p: Preset) -> dict[str, Policy]:
    start = partial(_relax_then_adjust, p)
    found = {
        "relax-adjust": Policy(start, "Section III, with alternating minimisation"),
        "relax-adjust-assignment": Policy(partial(start, links="exact"), "the same with (17) solved exactly"),
        "local-only": Policy(partial(start, links="none"), "LCO: nothing is offloaded"),
        "full-offloading": Policy(partial(start, computes=False), "FO: nothing is computed locally"),
        "relax-adjust-printed": Policy(
            partial(start, printed=True), "relax-adjust with the adjustment (19) as printed", compared=False
        ),
    }
    if enumerable(p):
        found["enumeration"] = Policy.solving("joint", description="the exact slot optimum", compared=False)
    return found


def _relax_then_adjust(
    p: Preset,
    system: System,
    solve: Solve,
    runs: int,
    links: Literal["alternating", "exact", "none"] = "alternating",
    computes: bool = True,
    printed: bool = False,
) -> Decide:
    """The relaxed problems choose the charging AP and the association.

    The adjustment equates marginal costs under (4), (5) and (9), which is to solve the problem `fixed`.
    """
    rules = Printed(p)

    def decide(seen: Values, previous: Values | None) -> Values:
        relaxed = solve({"power-transfer": seen} | ({"offloading": seen} if links == "exact" else {}))
        if links == "alternating":
            relaxed |= rules.alternating(seen)
        association = relaxed.get("association", np.zeros_like(seen["gain"]))
        case = with_choices(seen, relaxed["charger"], association, computes)
        decided = solve({"fixed": case}) | {
            "charger": case["chosen_charger"],
            "association": case["chosen_ap"],
        }
        return rules.unweighted_adjustment(case, decided) if printed else decided

    return decide


def metrics(p: Preset) -> Callable[[Values], Mapping[str, float]]:
    edge = p.edge_energy * p.each("cycles_per_bit")
    cubic = p.each("kappa") * p.each("cycles_per_bit") ** 3 / p.slot_length**2

    def delay(values: Values, first: int) -> float:
        """Little's law. Data that is processed in the slot after its arrival has waited one slot."""
        arrived = values["arrivals"][first:].sum()
        return float(p.slot_length * values["backlog"][first:].sum() / arrived) if arrived else 0.0

    def measure(values: Values) -> Mapping[str, float]:
        slots, sent, battery = len(values["local"]), values["offloaded"].sum(axis=(0, 2)), values["battery"]
        charging, computing = values["charge_energy"].sum() / slots, sent @ edge / slots
        spent = (cubic * values["local"] ** 3 + values["offload_energy"].sum(axis=2))[:-1].sum()
        drawn = np.maximum(battery[0] - battery[-1], 0.0).sum()
        return {
            "energy_j": float(charging + computing),
            "charging_energy_j": float(charging),
            "edge_energy_j": float(computing),
            "delay_s": delay(values, 0),
            "delay_after_warmup_s": delay(values, slots // 2),
            "offloaded_share": float(sent.sum() / ((sent.sum() + values["local"].sum()) or 1.0)),
            "initial_charge_share": float(drawn / (spent or 1.0)),
            "processed_bps": float((sent.sum() + values["local"].sum()) / slots / p.slot_length),
        }

    return measure
