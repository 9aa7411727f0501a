"""Figures 1 to 5 of Lyu et al., and their claims: `python -m validation.partial_info [--full]`.

U* takes longer than all the runs, so only the full mode draws it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import cvxsched as cs
from validation.reproduction import Study, main

OURS, PRINTED, BASELINES = "self-nomination", "self-nomination-printed", ("round-robin", "proportional-fair")
SLOTS = 1000
WEIGHT = "the server queue's weight and the cycles a bit"
# The constants that the paper omits, at other plausible values. A claim that they turn is undecidable.
OTHERWISE: dict[str, dict[str, Any]] = {
    "weight 1": {"server_weight": 1e-6},
    "weight 1e-5": {"server_weight": 1e-11},
}
OTHERWISE |= {"2,000 cycles": {"cycles_per_bit": 2000}, "100 cycles": {"cycles_per_bit": 100}}

Curves = dict[str, pd.DataFrame]


def reproduce(study: Study) -> None:
    runs = 4 if study.full else 1
    _against_devices(study, runs)
    _against_v(study, runs)
    _against_baselines(study, runs)
    _against_supply(study, runs)


def _curves(study: Study, name: str, grid: Any, policies: tuple[str, ...], runs: int) -> Curves:
    systems = {x: cs.load("partial-info", **{name: x}) for x in grid}
    return study.curves(systems, policies, SLOTS, runs, "throughput_bps")


def _of(curves: Curves, column: str, scale: float = 1.0) -> dict[str, pd.Series]:
    return {policy: table[column] / scale for policy, table in curves.items()}


def _with_optimum(study: Study, figure: str, curves: Curves, label: str, changes: Mapping[Any, Any]) -> None:
    """U* is a utility, so each throughput figure gets a companion that holds it."""
    optimum = pd.Series(
        {x: cs.stationary(cs.load("partial-info", **c), 1000).value for x, c in changes.items()}
    )
    lines = _of(curves, "delivered_utility")
    limit = optimum.iloc[0] if len(optimum) == 1 else optimum
    study.figure(f"{figure}-utility", lines, label, "utility of the delivered data", {"U*": limit})


def _against_devices(study: Study, runs: int) -> None:
    grid = (100, 200, 300, 500, 1000, 2000, 5000) if study.full else (100, 200, 500, 1000, 5000)
    curves = _curves(study, "devices", grid, (OURS, PRINTED, *BASELINES), 1)
    study.figure("1a-throughput", _of(curves, "throughput_bps", 1e3), "N", "throughput (kb/s)", log_x=True)
    if study.full:
        _with_optimum(study, "1a", curves, "N", {n: {"devices": n} for n in grid if n <= 1000})
    reports, scheduled = _of(curves, "reports_a_slot"), curves[OURS]["scheduled_a_slot"]
    lines = {"reports, safe": reports[OURS], "reports, as printed": reports[PRINTED], "scheduled": scheduled}
    study.figure("1b-reports", lines, "N", "devices a slot", log_x=True)

    rate = curves[OURS]["throughput_bps"] / 1e3
    ours = f"{rate[1000]:.0f} kb/s at 1,000 devices, {rate[5000]:.0f} at 5,000"
    settled = abs(rate[5000] / rate[1000] - 1) < 0.1
    study.claim(
        "Throughput converges beyond 1,000 devices", "Fig. 1a", ours, settled, "it still moves by over 10%"
    )
    counts = {}
    for label, changes in OTHERWISE.items():
        system = cs.load("partial-info", devices=5000, **changes)
        counts[label] = study.mean(system, PRINTED, SLOTS, 1)["reports_a_slot"]
    safe, printed, fewest = reports[OURS][5000], reports[PRINTED][5000], min(counts.values())
    others = f"{fewest:.0f} to {max(counts.values()):.0f} at other constants"
    ours = f"{printed:.0f} as printed ({others}), {safe:.0f} safe"
    turned = WEIGHT if (printed < 60) != (fewest < 60) else ""
    why = "stale backlogs keep the threshold low"
    study.claim("Few of 5,000 devices feed back", "under 60", ours, printed < 60, why, turned)
    ours = f"{1 - printed / 5000:.1%} as printed, {1 - safe / 5000:.1%} safe"
    turned = WEIGHT if (printed < 100) != (fewest < 100) else ""
    study.claim("Feedback falls against full feedback", "by over 98%", ours, printed < 100, why, turned)
    ratio = reports[PRINTED] / curves[PRINTED]["scheduled_a_slot"]
    ours = f"{ratio.min():.1f} to {ratio.max():.1f} times as printed"
    study.claim(
        "Reports outnumber scheduled devices", "about 2 times", ours, ratio.between(1.5, 3).all(), why
    )
    peak = reports[PRINTED].idxmax()
    ours = f"as printed they peak at N = {peak}"
    study.claim("Reports decline beyond 200 devices", "Fig. 1b", ours, peak <= 300, why)
    lossy, safely = ([_lossy_slots(policy, n) for n in (500, 5000)] for policy in (PRINTED, OURS))
    ours = f"of {SLOTS:,} slots, {lossy[0]} lose as printed at 500 devices and {lossy[1]} at 5,000; "
    ours += f"{sum(safely)} with the safe threshold"
    why = "(41) and (38) at c_min do not bound the breaking item"
    study.claim("The threshold costs no optimality", "Corollary 1", ours, not any(lossy), why)


def _lossy_slots(policy: str, devices: int) -> int:
    """The slots in which full feedback does better from the same state."""
    system = cs.load("partial-info", devices=devices)
    values = cs.simulate(system, policy, system.sample(SLOTS)).values
    case, full = values | system.prices(values), system.problems["knapsack"].closed_form
    assert full is not None and system.parameters is not None
    p = system.parameters.derived()
    a_bit = case["backlog_price"] - 1000 * case["server_backlog_price"][:, None]
    profit = a_bit * case["link_rate"] - case["battery_price"] * p["power"]
    best, reached = ((profit * v["offload_time"]).sum(axis=1) for v in (full(case), values))
    return int(np.sum(reached < best * (1 - 1e-9)))


def _against_v(study: Study, runs: int) -> None:
    grid = (
        (0.1, 1, 2, 5, 10, 20, 30, 40) if study.full else (0.1, 5, 30, 40)
    )  # V = 0 leaves no utility to weigh
    curves = _curves(study, "V", grid, (OURS, *BASELINES), runs)
    study.figure("2a-throughput", _of(curves, "throughput_bps", 1e3), "V", "throughput (kb/s)")
    study.figure("2b-fairness", _of(curves, "jain_index"), "V", "Jain's index")
    if study.full:
        _with_optimum(study, "2", curves, "V", {40: {}})
    table = curves[OURS]
    derived = {V: cs.load("partial-info", V=V).parameters.derived() for V in grid}  # type: ignore[union-attr]
    most_data = pd.Series({V: V / np.log(2) + 20 for V in grid})
    most_energy = pd.Series({V: 1e3 * values["battery_capacity"].max() for V, values in derived.items()})
    data, energy = table["backlog_max"] / 1e3, table["battery_max"] * 1e3
    study.figure("3a-backlog", {OURS: data}, "V", "largest backlog (kbit)", {"(23)": most_data})
    study.figure("3b-battery", {OURS: energy}, "V", "largest battery level (mJ)", {"(24)": most_energy})

    rate = table["throughput_bps"] / 1e3
    ours = ", ".join(f"{rate[V]:.0f} at V = {V}" for V in (0.1, 5, 30, 40)) + " kb/s"
    knee = (rate[5] - rate[0.1]) / 4.9 > 2 * (rate[30] - rate[5]) / 25 and rate[40] < 1.05 * rate[30]
    study.claim("Throughput rises fast to V = 5 and settles from 30", "Fig. 2", ours, knee, "no such knee")
    fill, room = energy / most_energy, most_data - data
    ours = f"{fill.min():.1%} to {fill.max():.1%} of it"
    study.claim(
        "The battery fits its bound tightly", "Fig. 3", ours, fill.between(0.95, 1).all(), "it does not"
    )
    ours, why = f"{room.min():.1f} to {room.max():.1f} kbit", "the bound holds, but its room grows with V"
    study.claim("The backlog stays below its bound", "by about 5 kbit", ours, room.between(2, 8).all(), why)


def _against_baselines(study: Study, runs: int) -> None:
    paths, system = {}, cs.load("partial-info")
    for label, V, policy in [*((f"V = {V}", V, OURS) for V in (10, 40)), *((b, 40, b) for b in BASELINES)]:
        run = cs.simulate(system.with_parameters(V=V), policy, system.sample(SLOTS))
        paths[label] = pd.Series(run.values["backlog"].mean(axis=1)[1:] / 1e3, range(1, SLOTS))
    study.figure("4-backlog", paths, "slot", "mean backlog (kbit)", log_y=True)
    growth = {label: path.iloc[-100:].mean() / path.iloc[400:500].mean() for label, path in paths.items()}
    ours = ", ".join(f"{label} x{factor:.2f}" for label, factor in growth.items()) + " from slot 450 to 950"
    holds = growth["V = 40"] < 1.1 and min(growth[b] for b in BASELINES) > 1.8
    study.claim("Backlogs settle, while those of RR and PF grow", "Fig. 4", ours, holds, "they do not")

    gains = {}
    for label, changes in [("preset", {}), *OTHERWISE.items()]:
        system = cs.load("partial-info", **changes)
        at = {
            policy: study.mean(system, policy, SLOTS, runs, "throughput_bps") for policy in (OURS, *BASELINES)
        }
        gains[label] = pd.DataFrame({b: at[OURS] / at[b] - 1 for b in BASELINES})
    claims = [
        ("More throughput than RR and PF", "throughput_bps", 0.18, min),
        ("More utility than RR and PF", "delivered_utility", 0.26, max),
        ("More fairness than RR or PF", "jain_index", 0.045, max),
    ]
    for claim, column, theirs, of_both in claims:
        found = {label: of_both(table.loc[column]) for label, table in gains.items()}
        met = [gain >= 0.8 * theirs for gain in found.values()]
        ours = ", ".join(f"{b} {gain:+.1%}" for b, gain in gains["preset"].loc[column].items())
        ours += f"; {min(found.values()):+.1%} to {max(found.values()):+.1%} over other constants"
        why = "at no constants tried; the baselines ignore the server, and PF takes the fastest links"
        study.claim(claim, f"{theirs:+.1%}", ours, met[0], why, WEIGHT if len(set(met)) > 1 else "")


def _against_supply(study: Study, runs: int) -> None:
    arrivals = (1, 2, 3, 4, 5, 6, 8, 10) if study.full else (2, 5, 10)
    cycles = (0.5, 1, 2, 3, 4, 5, 6) if study.full else (1, 4, 6)
    rates = {}
    for figure, name, grid, unit, label in (
        ("5a", "max_arrival", arrivals, 1e3, "A_max (kb/s)"),
        ("5b", "max_cycles", cycles, 1e9, "F_max (GHz)"),
    ):
        changes: dict[float, dict[str, Any]] = {x: {name: x * unit} for x in grid}
        systems = {x: cs.load("partial-info", **change) for x, change in changes.items()}
        curves = study.curves(systems, (OURS, *BASELINES), SLOTS, runs, "throughput_bps")
        study.figure(f"{figure}-throughput", _of(curves, "throughput_bps", 1e3), label, "throughput (kb/s)")
        if study.full:
            _with_optimum(study, figure, curves, label, changes)
        rates[figure] = curves[OURS]["throughput_bps"] / 1e3
    by_data, by_cycles = rates["5a"], rates["5b"]
    ours = ", ".join(f"{by_data[x]:.0f} at {x}" for x in (2, 5, 10)) + " kb/s"
    holds = by_data[5] > 1.3 * by_data[2] and by_data[10] < 1.1 * by_data[5]
    study.claim(
        "Throughput saturates from A_max = 5 kb/s", "Fig. 5a", ours, holds, "it still rises by over 10%"
    )
    ours = ", ".join(f"{by_cycles[x]:.0f} kb/s at {x} GHz" for x in (1, 4, 6))
    holds = by_cycles[4] > 1.3 * by_cycles[1] and by_cycles[6] < 1.1 * by_cycles[4]
    study.claim(
        "Throughput saturates as the server grows", "Fig. 5b", ours, holds, "it still rises by over 10%"
    )


if __name__ == "__main__":
    main("partial-info", reproduce)
