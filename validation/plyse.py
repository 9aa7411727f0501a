"""Figures 2 to 5 of Li, Bi, Quan and Wang, and their claims: `python -m validation.plyse [--full]`.

Each point is the second half of one run. The queues take about 10,000 slots to fill, so only the full size of
60,000 slots gives verdicts to quote.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import cvxsched as cs
from validation.reproduction import Study, main

POLICIES = ("plyse", "lco", "eco", "qs-oblivious")
OBLIVIOUS, RATE = "qs-oblivious", "sensed (Mbit a slot)"


class Bench:
    """Runs and optima, each made once."""

    def __init__(self, study: Study) -> None:
        self.study, self.slots = study, 60_000 if study.full else 12_000
        self._points: dict[Any, pd.Series] = {}
        self._optima: dict[Any, float] = {}

    def grid(self, full: Sequence[float], quick: Sequence[float]) -> Sequence[float]:
        return full if self.study.full else quick

    def history(self, policy: str, **changes: float) -> pd.DataFrame:
        """One row a slot. The run's point is kept too."""
        system = cs.load("plyse", **changes)
        run = cs.simulate(system, policy, system.sample(self.slots))
        frame = run.frame
        frame["active"] = frame["offloaded"] * frame["primary_active"]
        late = frame[self.slots // 2 :].mean()
        late[["sensed", "computed", "offloaded", "active"]] /= 1e6
        late["stable"], late["cuts"] = float(run.summary["stable"]), float(run.summary["cuts"])
        self._points[policy, system.parameters] = late
        return frame

    def point(self, policy: str, **changes: float) -> pd.Series:
        if policy == "lco" and len(changes) == 1:  # it uses neither the radio nor the server
            changes = {k: v for k, v in changes.items() if k not in ("server_budget", "path_loss_exponent")}
        key = (policy, cs.load("plyse", **changes).parameters)
        if key not in self._points:
            self.history(policy, **changes)
        return self._points[key]

    def sweep(self, policy: str, name: str, grid: Sequence[float]) -> pd.DataFrame:
        return pd.DataFrame({x: self.point(policy, **{name: x}) for x in grid}).T

    def optimum(self, **changes: float) -> float:
        system = cs.load("plyse", **changes)
        if system.parameters not in self._optima:
            samples = 100_000 if self.study.full else 2000 if changes else 20_000
            self._optima[system.parameters] = cs.stationary(system, samples).value / 1e6
        return self._optima[system.parameters]

    def compare(
        self, figure: str, name: str, grid: Sequence[float], label: str
    ) -> tuple[pd.DataFrame, pd.Series]:
        """Draw a panel of Fig. 5. Returns the rates, and where the oblivious policy is stable."""
        tables = {policy: self.sweep(policy, name, grid) for policy in POLICIES}
        rates, stable = (
            pd.DataFrame({p: t["sensed"] for p, t in tables.items()}),
            tables[OBLIVIOUS]["stable"] > 0,
        )
        lines = {policy: rates[policy] for policy in POLICIES} | {OBLIVIOUS: rates[OBLIVIOUS].where(stable)}
        best = pd.Series({x: self.optimum(**{name: x}) for x in grid})
        self.study.figure(figure, lines, label, RATE, {"U*": best}, log_x=name == "max_harvest")
        return pd.DataFrame(lines), stable


def _listed(values: pd.Series, form: str = ".2f") -> str:
    return ", ".join(format(value, form) for value in values)


def _rises(values: pd.Series) -> bool:
    """It ends higher, and no step falls by more than the 1% that sampling explains."""
    return bool(values.iloc[-1] > values.iloc[0] and (values.diff() / values).min() > -0.01)


def reproduce(study: Study) -> None:
    bench = Bench(study)
    if not study.full:
        print("In this quick look the queues are still filling. Quote only the verdicts of --full.\n")
    for part in (_feasibility, _against_v, _primary_link, _comparisons):
        part(study, bench)


def _feasibility(study: Study, bench: Bench) -> None:
    late = {}
    for budget in (1.6, 0.2):
        runs = {policy: bench.history(policy, server_budget=budget, initial_charge=0) for policy in POLICIES}
        shown = {"backlog": "bit", "server_backlog": "bit", "server_energy": "J", "battery": "J"}
        for column, unit in shown.items():
            lines = {policy: run[column].rolling(400).mean()[399::100] for policy, run in runs.items()}
            limits = {"budget": budget} if column == "server_energy" else None
            study.figure(
                f"2-{column}-{budget}J", lines, "slot", f"{column.replace('_', ' ')} ({unit})", limits
            )
        late[budget] = pd.DataFrame(
            {p: bench.point(p, server_budget=budget, initial_charge=0) for p in runs}
        ).T
    for budget, table in ((1.6, late[1.6]), (0.2, late[0.2].drop(OBLIVIOUS))):
        kept = (table["stable"] > 0) & (table["server_energy"] <= 1.01 * budget) & (table["cuts"] == 0)
        claim = f"At {budget} J, {', '.join(table.index)} are stable and keep the budget and energy causality"
        ours = f"{kept.sum()} of {len(kept)} do; server energy {_listed(table['server_energy'], '.3f')} J"
        study.claim(claim, "Fig. 2", ours, kept.all(), "a queue is still filling")
    queued = late[1.6][["backlog", "server_backlog"]] / 1e9
    ours = f"device and server: {_listed(queued.loc['plyse'])} against {_listed(queued.loc['eco'])} Gbit"
    shorter = (queued.loc["plyse"] < queued.loc["eco"]).all()
    study.claim("PLySE has shorter queues than ECO", "Fig. 2a, b", ours, shorter, "not both")
    blind = late[0.2].loc[OBLIVIOUS]
    ours = (
        f"it offloads {blind['offloaded']:.2f} Mbit a slot, and the server takes {blind['served'] / 1e6:.2f}"
    )
    study.claim(
        "At 0.2 J the oblivious policy is unstable",
        "Fig. 2f",
        ours,
        not blind["stable"],
        "the excess is too small to tell from the noise of one run",
    )
    over = blind["server_energy"] / 0.2 - 1
    softer = bench.point(OBLIVIOUS, server_budget=0.2, budget_scale=1e6)["server_energy"] / 0.2 - 1
    turns = f"lambda_c: {softer:+.1%} at 1e6" if (over > 0.01) != (softer > 0.01) else ""
    study.claim("and breaks the budget", "Fig. 2g", f"{over:+.1%}", over > 0.01, "it is within 1%", turns)


def _against_v(study: Study, bench: Bench) -> None:
    grid = [1e7 * x for x in bench.grid((4, 16, 64, 256, 512), (16, 256, 512))]
    table, best = bench.sweep("plyse", "V", grid), bench.optimum()
    presets: dict[float, Any] = {V: cs.load("plyse", V=V).parameters for V in grid}
    sizes = {
        "by (49)": pd.Series({V: p.corrected_capacity for V, p in presets.items()}),
        "as printed": pd.Series({V: p.printed_capacity for V, p in presets.items()}),
    }
    queues = {"device": table["backlog"], "server": table["server_backlog"]}
    study.figure("3-rate", {"plyse": table["sensed"]}, "V", RATE, {"U*": best})
    study.figure("3-backlog", queues, "V", "mean backlog (bit)")
    study.figure("3-battery", sizes, "V", "battery capacity (J)")
    rate = table["sensed"]
    ours = f"{_listed(rate)} Mbit at V = {_listed(pd.Series(grid) / 1e7, '.0f')} (x 1e7); U* = {best:.2f}"
    saturates = _rises(rate) and rate.iloc[-1] < 1.01 * rate[256e7]
    study.claim(
        "The rate rises with V, and saturates from 256e7", "Fig. 3", ours, saturates, "it still rises"
    )
    grow = all(map(_rises, [*queues.values(), sizes["by (49)"]]))
    ours = f"device backlog {_listed(table['backlog'] / 1e9)} Gbit"
    study.claim("Backlogs and the battery grow with V", "Fig. 3", ours, grow, "they do not")
    printed, needed = sizes["as printed"][256e7], sizes["by (49)"][256e7]
    ours, why = f"(51) gives {printed:.1f} J, and (49) needs {needed:.1f} J", "the roots (51) lack a shift"
    study.claim("Proposition 2 asks for a battery of 137.8 J", "137.8 J", ours, needed <= 137.85, why)


def _primary_link(study: Study, bench: Bench) -> None:
    panels = (
        ("4a", "interference_limit", bench.grid((5, 25, 125, 625, 3125), (5, 125, 3125)), "a looser cap", 1),
        ("4b", "primary_activity", bench.grid((0.2, 0.4, 0.6, 0.8), (0.2, 0.6, 0.8)), "a busier primary", -1),
    )
    for figure, name, grid, change, direction in panels:
        table = bench.sweep("plyse", name, grid)
        idle, local, sent = table["offloaded"] - table["active"], table["computed"], table["offloaded"]
        lines = {
            "sensed": table["sensed"],
            "local": local,
            "sent, idle": idle,
            "sent, active": table["active"],
        }
        best = {"U*": pd.Series({x: bench.optimum(**{name: x}) for x in grid})}
        study.figure(figure, lines, name.replace("_", " "), "Mbit a slot", best, log_x=direction > 0)
        theirs, flat = f"Fig. {figure}", local.max() < 1.1 * local.min()
        study.claim(
            f"Local computing hardly changes with {change}", theirs, _listed(local), flat, "by over 10%"
        )
        moved = sent[::direction]
        moves = _rises(moved) and moved.iloc[-1] > 1.01 * moved.iloc[0]
        claim = f"Offloading {'rises' if direction > 0 else 'falls'} with {change}"
        study.claim(claim, theirs, _listed(sent), moves, "the server's budget holds it at 5.43 Mbit")
        ours, shifts = f"active {_listed(table['active'])}; idle {_listed(idle)}", _rises(table["active"])
        study.claim(
            f"It shifts to active slots with {change}",
            theirs,
            ours,
            shifts and _rises(idle[::-1]),
            "it does not",
        )


def _comparisons(study: Study, bench: Bench) -> None:
    exponents = bench.grid((2.3, 2.5, 2.7, 2.9, 3.1, 3.3), (2.3, 2.7, 3.3))
    budgets = bench.grid((0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4), (0.2, 0.4, 1.6))
    harvests = bench.grid((0.0375, 0.15, 0.6, 1.2, 2.4), (0.0375, 0.6, 1.2))
    sizes = bench.grid((2.5e6, 5e6, 10e6, 20e6, 40e6), (2.5e6, 10e6, 40e6))
    loss, loss_stable = bench.compare("5a", "path_loss_exponent", exponents, "path-loss exponent")
    budget, budget_stable = bench.compare("5b", "server_budget", budgets, "server budget (J a slot)")
    harvest, _ = bench.compare("5c", "max_harvest", harvests, "largest harvest (J a slot)")
    size, _ = bench.compare("5d", "max_sensed", sizes, "most bits sensed a slot")

    everywhere = pd.concat([loss, budget, harvest, size])
    lead = everywhere["plyse"] / everywhere.drop(columns="plyse").max(axis=1) - 1
    ours = f"{lead.min():+.1%} to {lead.max():+.1%} over the best stable baseline"
    study.claim("No baseline beats PLySE anywhere", "Fig. 5", ours, lead.min() > -0.01, "one does")
    crossed = all(
        loss[p].dropna().iloc[0] > loss["lco"].iloc[0] > loss[p].iloc[-1] for p in ("eco", OBLIVIOUS)
    )
    ours = "at 3.3: " + ", ".join(f"{policy} {rate:.2f}" for policy, rate in loss.iloc[-1].items())
    study.claim(
        "LCO overtakes ECO and the oblivious policy as path loss grows",
        "Fig. 5a",
        ours,
        crossed,
        "they do not cross",
    )
    ours = f"stable at {_listed(pd.Series(loss_stable.index[loss_stable]), 'g')}"
    study.claim(
        "The oblivious policy is unstable at an exponent of 2.3",
        "Fig. 5a",
        ours,
        not loss_stable[2.3],
        "it senses too little to swamp the server",
    )
    ours = f"stable at {_listed(pd.Series(budget_stable.index[budget_stable]), 'g')} J"
    from_there = np.array_equal(budget_stable, budget_stable.index >= 0.4)
    study.claim(
        "It is stable from a budget of 0.4 J on", "Fig. 5b", ours, from_there, "the threshold differs"
    )
    for policy, theirs in ((OBLIVIOUS, 0.467), ("lco", 1.328), ("eco", 0.652)):
        gain = (budget["plyse"] / budget[policy] - 1).dropna()
        ours = f"{gain.mean():.1%} on average, {gain.min():.0%} to {gain.max():.0%} over the budgets"
        grid = "the budgets over which the paper averages" if gain.min() <= theirs <= gain.max() else ""
        study.claim(f"PLySE's gain over {policy}", f"{theirs:.1%}", ours, False, "no budget gives it", grid)
    ours = ", ".join(f"{policy} {rate:.2f}" for policy, rate in harvest.loc[0.0375].items())
    worst = harvest.loc[0.0375].idxmin() == OBLIVIOUS
    study.claim("The oblivious policy is worst at a harvest of 0.0375 J", "Fig. 5c", ours, worst, "it is not")
    blind, ours_rate = bench.point(OBLIVIOUS, max_harvest=1.2)["sensed"], harvest.loc[1.2, "plyse"]
    close = abs(blind / ours_rate - 1) < 0.1
    study.claim(
        "and near PLySE at 1.2 J", "Fig. 5c", f"{blind:.2f} against {ours_rate:.2f}", close, "over 10% off"
    )
    blind = bench.sweep(OBLIVIOUS, "max_sensed", sizes)["sensed"]
    peaks = blind.max() > 1.01 * max(blind.iloc[0], blind.iloc[-1])
    study.claim("Its rate rises and then falls with r_max", "Fig. 5d", _listed(blind), peaks, "it does not")


if __name__ == "__main__":
    main("plyse", reproduce)
