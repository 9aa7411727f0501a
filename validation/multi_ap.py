"""Figures 2 to 5 of He et al., and their claims: `python -m validation.multi_ap [--full]`.

It also measures how far relax-then-adjust is from each slot's optimum. The long-run bound takes over
a minute a network, so only the full mode draws it.
"""

from typing import Any

import numpy as np
import pandas as pd

import cvxsched as cs
from cvxsched.conic.branching import solve_binary
from cvxsched.conic.search import SOLVERS
from cvxsched.online.slot_model import Row
from cvxsched.verification.judge import judge_of
from validation.reproduction import Study, main

OURS, LCO, FO = POLICIES = ("relax-adjust", "local-only", "full-offloading")
DELAY = "delay_after_warmup_s"
OMITTED = "the arrivals and the APs' power"
# The constants that the paper omits, at other plausible values. A claim that they turn is undecidable.
HEAVY, WEAK = {"min_arrival": 4e3, "max_arrival": 1e4}, {"ap_power": 0.5}

Curves = dict[str, pd.DataFrame]


def reproduce(study: Study) -> None:
    _distance_from_slot_optimum(study)
    _against_v(study)
    _against_size(study)


def _curves(
    study: Study, name: str, grid: Any, policies: tuple[str, ...] = POLICIES, **changes: Any
) -> Curves:
    """Batteries start empty and take some hundred slots for each unit of V to fill."""
    rows: dict[str, dict[Any, pd.Series]] = {policy: {} for policy in policies}
    for x in grid:
        system = cs.load("multi-ap", **{name: x}, **changes)
        slots = int(max(system.V, 2) * (1000 if study.full else 500))
        for policy in policies:
            rows[policy][x] = study.mean(system, policy, slots, 1)
    tables = {policy: pd.DataFrame(found).T for policy, found in rows.items()}
    return {policy: table.assign(energy=-table["utility_after_warmup"]) for policy, table in tables.items()}


def _of(curves: Curves, column: str) -> pd.DataFrame:
    return pd.DataFrame({policy: table[column] for policy, table in curves.items()})


def _draw(study: Study, name: str, table: pd.DataFrame, x: str, y: str, least: Any = None) -> None:
    limits = None if least is None else {"long-run bound": least}
    study.figure(name, {str(k): line for k, line in table.items()}, x, y, limits, log_x=x == "V", log_y=True)


def _least_energy(**changes: Any) -> float:
    return -cs.stationary(cs.load("multi-ap", **changes), 2000).value


def _listed(row: pd.Series, unit: str) -> str:
    return ", ".join(f"{label} {value:.3g}" for label, value in row.items()) + f" {unit}"


def _judge(study: Study, claim: str, figure: str, ours: str, holds: list[bool], why_not: str) -> None:
    """`holds` is at the preset, and then at other values of the omitted constants."""
    study.claim(claim, figure, ours, holds[0], why_not, OMITTED if len(set(holds)) > 1 else "")


def _against_v(study: Study) -> None:
    grid = (0.3, 1, 3, 10) if study.full else (0.3, 1, 3)
    curves = _curves(study, "V", grid, (*POLICIES, "relax-adjust-assignment"))
    energy, delay = _of(curves, "energy"), _of(curves, DELAY)
    least = _least_energy() if study.full else None
    _draw(study, "2-energy", energy, "V", "energy after the warm-up (J a slot)", least)
    _draw(study, "3-delay", delay, "V", "mean delay after the warm-up (s)")
    bound = f"; the long-run bound is {least:.4f}" if least else ""
    print(f"Energy (J a slot){bound}\n{energy}\nDelay (s)\n{delay}\n")
    heavy = _curves(study, "V", (0.3, 3), POLICIES, **HEAVY)
    energies, delays = [energy, _of(heavy, "energy")], [delay, _of(heavy, DELAY)]

    ours = f"from {_listed(energy.iloc[0, :3], 'J')} to {_listed(energy.iloc[-1, :3], 'J')}"
    falls = [bool((table.diff().iloc[1:] < 0).all(axis=None)) for table in energies]
    _judge(study, "Energy falls with V under every policy", "Fig. 2", ours, falls, "FO is not monotone")
    ours = f"from {_listed(delay.iloc[0, :3], 's')} to {_listed(delay.iloc[-1, :3], 's')}"
    rises = [bool((table.diff().iloc[1:] > 0).all(axis=None)) for table in delays]
    _judge(study, "Delay rises with V under every policy", "Fig. 3", ours, rises, "FO is not monotone")
    small, large = ([t[OURS].iloc[k] / t[[LCO, FO]].iloc[k].min() - 1 for t in energies] for k in (0, -1))
    ours = f"{small[0]:+.1%}; {small[1]:+.1%} at twice the load"
    _judge(
        study,
        "At small V it uses slightly more than LCO",
        "Fig. 2",
        ours,
        [0 < g < 0.2 for g in small],
        "not so",
    )
    ours = f"{large[0]:+.1%} against the better; {large[1]:+.1%} at twice the load"
    why = "LCO uses about as little, or less by leaving data unprocessed"
    _judge(study, "At large V it uses far less than both", "Fig. 2", ours, [g < -0.1 for g in large], why)
    lowest = [bool((t[OURS] <= t[[LCO, FO]].min(axis=1)).all()) for t in delays]
    _judge(
        study,
        "Its delay is the lowest at every V",
        "Fig. 3",
        _listed(delay.loc[3][:3], "s at V = 3"),
        lowest,
        "no",
    )
    printed = _curves(study, "V", [3], ("relax-adjust-printed",))["relax-adjust-printed"].loc[3]
    ours = f"{printed['energy']:.3g} J as printed, {energy[OURS][3]:.3g} J with prices in it"
    why = "(19) weighs a device's joule like an AP's"
    study.claim(
        "The adjustment (19) is optimal",
        "Section III-B",
        ours,
        printed["energy"] < 1.05 * energy[OURS][3],
        why,
    )


def _against_size(study: Study) -> None:
    devices, aps = ((10, 20, 30, 40, 50), (2, 3, 5, 7)) if study.full else ((10, 40, 50), (3, 7))
    by_n, by_m = _curves(study, "devices", devices), _curves(study, "access_points", aps)
    energy, across = _of(by_n, "energy"), _of(by_m, "energy")
    least = pd.Series({n: _least_energy(devices=n) for n in devices}) if study.full else None
    _draw(study, "4-devices", energy, "N", "energy after the warm-up (J a slot)", least)
    least = pd.Series({m: _least_energy(access_points=m) for m in aps}) if study.full else None
    _draw(study, "5-access-points", across, "M", "energy after the warm-up (J a slot)", least)

    ours = f"{energy[OURS].iloc[0]:.3g} J at 10 devices, {energy[OURS].iloc[-1]:.3g} J at 50"
    grows = bool((energy.diff().iloc[1:] > 0).all(axis=None))
    study.claim("Energy grows with N", "Fig. 4", ours, grows, "not at every step")
    full = [by_n[FO].loc[[40, 50]], _curves(study, "devices", (40, 50), (FO,), **WEAK)[FO]]
    growth = [table["energy"][50] / table["energy"][40] - 1 for table in full]
    ours = f"{growth[0]:+.0%} from 40 to 50; {growth[1]:+.0%} with APs of 0.5 W"
    why = "the APs' computing energy follows the data, which still gets through"
    _judge(study, "FO saturates at 40 devices", "Fig. 4", ours, [g < 0.05 for g in growth], why)
    change = across.iloc[-1] / across.iloc[0] - 1
    ours = f"FO {change[FO]:+.0%}, LCO {change[LCO]:+.0%} from {aps[0]} to {aps[-1]} APs"
    study.claim("More APs lower FO's energy", "Fig. 5", ours, change[FO] < 0, "they do not")
    why = "LCO's energy is all charging, which nearer APs make cheaper"
    study.claim("More APs do little for LCO", "Fig. 5", ours, change[LCO] > -0.1, why)
    both = [pd.concat([_of(by_n, column), _of(by_m, column)]) for column in ("energy", DELAY)]
    excess = [float((t[OURS] / t[[LCO, FO]].min(axis=1)).max() - 1) for t in both]
    ours = f"at worst {excess[0]:+.1%} in energy and {excess[1]:+.1%} in delay against the better baseline"
    why = "LCO is lower at some size"
    study.claim(
        "It has the least energy and delay at every size", "Figs. 4, 5", ours, max(excess) <= 0.01, why
    )


def _distance_from_slot_optimum(study: Study) -> None:
    """At 30 devices, branch and bound brackets the optimum of slots that the paper's policy met."""
    system = cs.load("multi-ap")
    values = cs.simulate(system, OURS, system.sample(2000)).values
    judge, rows = judge_of(system, "joint"), []
    binary = np.concatenate([judge.model.columns[name].ravel() for name in ("charger", "association")])
    for slot in range(1000, 2000, 10 if study.full else 100):
        case = Row([values | system.prices(values)], slot)
        answer = solve_binary(judge.model.compiled.conic(case), binary, 1e-7, SOLVERS, node_limit=50)
        case |= {name: values[name][slot : slot + 1] for name in system.decisions}
        rows.append((judge.objective(case), -answer.value, -answer.bound))
    reached, lower, upper = np.array(rows).T
    short = 1 - reached / upper
    print(
        f"Over {len(rows)} slots, relax-adjust misses the optimum by {short.mean():.2%} in the mean and "
        f"{short.max():.2%} at worst, and within 1e-6 of it in {np.mean(short < 1e-6):.0%}. "
        f"The optimum is known within {np.max(1 - lower / upper):.1e}.\n"
    )


if __name__ == "__main__":
    main("multi-ap", reproduce)
