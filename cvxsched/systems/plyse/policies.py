"""PLySE and the three baselines of Section V. All four sense by (25) and run the server by (23)."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Decide, Policy, Solve
from cvxsched.model.system import System
from cvxsched.systems.plyse.parameters import Preset


def policies(p: Preset) -> dict[str, Policy]:
    return {
        "plyse": Policy(partial(_algorithm, p, "execution"), "Algorithm 1: (22), (24) and (26)"),
        "lco": Policy(partial(_algorithm, p, "local-only"), "local computing only"),
        "eco": Policy(partial(_algorithm, p, "edge-only"), "edge computing only"),
        "qs-oblivious": Policy(
            partial(_oblivious, p), "the most bits in each slot, whatever the server holds"
        ),
    }


def _algorithm(p: Preset, execution: str, system: System, solve: Solve, runs: int) -> Decide:
    return lambda seen, previous: _if_awake(p, seen, solve({"edge": seen, "sensing": seen, execution: seen}))


def _oblivious(p: Preset, system: System, solve: Solve, runs: int) -> Decide:
    def decide(seen: Values, previous: Values | None) -> Values:
        decided = solve({"edge": seen, "sensing": seen})
        spare = np.maximum(seen["battery"] - p.sensing_energy * decided["sensed"], 0.0)
        return _if_awake(p, seen, decided | solve({"most-bits": {**seen, "spare_energy": spare}}))

    return decide


def _if_awake(p: Preset, seen: Values, decided: dict[str, Array]) -> Values:
    """Below B_min the device spends nothing, by (11)."""
    awake = seen["battery"] >= p.least_battery
    if awake.all():
        return decided
    return decided | {name: decided[name] * awake for name in ("sensed", "computed", "power", "offloaded")}


def metrics(p: Preset) -> Callable[[Values], Mapping[str, float]]:
    def measure(values: Values) -> Mapping[str, float]:
        T, active = p.slot_length, values["primary_active"]
        server_energy = p.server_kappa * T * np.mean((values["served"] * p.cycles_per_bit / T) ** 3)
        return {
            "computed_bps": values["computed"].mean() / T,
            "offloaded_bps": values["offloaded"].mean() / T,
            "offloaded_while_active_bps": (values["offloaded"] * active).mean() / T,
            "server_energy_mean": server_energy,
            "server_budget_overshoot": server_energy / p.server_budget - 1,
            "battery_min": values["battery"].min(),
            "processed_bps": (values["computed"] + values["served"]).mean() / T,
        }

    return measure
