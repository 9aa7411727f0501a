"""The claims of Li, Bi, Quan and Wang: `python -m validation.plyse [--search]`."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

import cvxsched as cs
from cvxsched.online.run import Run
from validation.figures.plyse import (
    ACTIVITIES,
    BUDGETS,
    CAPS,
    ECO,
    LCO,
    OBLIVIOUS,
    OURS,
    PANELS,
    POLICIES,
    V_GRID,
    draw,
)
from validation.reproduction import main
from validation.search.bench import Bench, Experiment
from validation.search.claims import Check, Checks, Claims, gain

GROWING = 0.005  # the share of its inflow that an unstable queue keeps


def _size(system: cs.System) -> tuple[int, int]:
    """At the paper's V the queues take about 10,000 slots to fill."""
    return max(6000, round(24_000 * system.V / 256e7)), 4


def _second_half(run: Run) -> Mapping[str, float]:
    late = run.frame[len(run.frame) // 2 :]
    bits = late[["sensed", "processed", "computed", "offloaded", "backlog", "server_backlog"]].mean() / 1e6
    active = (late["offloaded"] * late["primary_active"]).mean() / 1e6
    return {
        **bits,
        "active": active,
        "idle": bits["offloaded"] - active,
        "server_energy": late["server_energy"].mean(),
        "server_growth": (late["offloaded"] - late["served"]).sum() / (late["offloaded"].sum() or 1.0),
    }


EXPERIMENT = Experiment(
    "plyse",
    _size,
    measure=_second_half,
    ignored={LCO: ("server_budget", "budget_scale", "path_loss_exponent")},
)
claim = Claims(corrections="(51)")


def _feasible(bench: Bench, budget: float, policies: Sequence[str]) -> Checks:
    for policy in policies:
        found = bench(policy, server_budget=budget)
        yield Check(f"{policy}'s stable runs", found["stable"], low=0.99, form="{:.0%}")
        yield Check(f"{policy}'s overdrawn slots", found["cuts"], high=1, form="{:.0f}")
        yield gain(f"{policy}'s server energy over budget", found["server_energy"], budget, -np.inf, 0.01)


def _server_growth(bench: Bench, unstable: bool, **changes: float) -> Check:
    (value,), growth = changes.values(), bench(OBLIVIOUS, **changes)["server_growth"]
    limits: dict[str, Any] = {"low" if unstable else "high": GROWING}
    return Check(f"offloaded data left at the server at {value:g}", growth, **limits)


@claim("At a budget of 1.6 J, all four policies are stable and keep every limit", "Fig. 2a-d")
def _(bench: Bench) -> Checks:
    yield from _feasible(bench, 1.6, POLICIES)


@claim("At 0.2 J, so do PLySE, LCO and ECO", "Fig. 2e-h")
def _(bench: Bench) -> Checks:
    yield from _feasible(bench, 0.2, (OURS, LCO, ECO))


@claim("PLySE has shorter queues than ECO", "Fig. 2a, b")
def _(bench: Bench) -> Checks:
    for queue in ("backlog", "server_backlog"):
        yield gain(f"ECO's `{queue}` over PLySE's", bench(ECO)[queue], bench(OURS)[queue])


@claim("At 0.2 J the oblivious policy is unstable", "Fig. 2f")
def _(bench: Bench) -> Checks:
    yield _server_growth(bench, True, server_budget=0.2)


@claim("At 0.2 J it breaks the budget", "Fig. 2g")
def _(bench: Bench) -> Checks:
    yield gain("server energy over budget", bench(OBLIVIOUS, server_budget=0.2)["server_energy"], 0.2, 0.01)


@claim("The rate rises with V, and saturates from 256e7", "Fig. 3")
def _(bench: Bench) -> Checks:
    low, middle, high = (bench(OURS, V=V)["sensed"] for V in V_GRID)
    yield gain("from V = 16e7 to 256e7", middle, low)
    yield gain("on to 512e7", high, middle, -0.01, 0.01)


@claim("Backlogs and the battery grow with V", "Fig. 3")
def _(bench: Bench) -> Checks:
    for low, high in pairwise(V_GRID):
        for name in ("backlog", "server_backlog", "battery_max"):
            label = f"`{name}` from V = {low / 1e7:g}e7 to {high / 1e7:g}e7"
            yield gain(label, bench(OURS, V=high)[name], bench(OURS, V=low)[name])


@claim("Proposition 2 gives a battery of 137.8 J", "Section IV", corrections="none")
def _(bench: Bench) -> Checks:
    capacity = bench.system(battery_sizing="printed").queues["battery"].capacity
    yield Check("by the printed roots, which have an erratum", capacity, 137.75, 137.85, "{:.2f} J")


def _primary_link(source: str, change: str, name: str, grid: Sequence[float], offloads_more: bool) -> None:
    def moved(bench: Bench, figure: str, low: float, high: float) -> Check:
        first, last = (bench(OURS, **{name: x})[figure] for x in (grid[0], grid[-1]))
        return gain(f"{figure} data from {grid[0]:g} to {grid[-1]:g}", last, first, low, high)

    @claim(f"Local computing hardly changes with {change}", source)
    def _(bench: Bench) -> Checks:
        yield moved(bench, "computed", -0.1, 0.1)

    @claim(f"Offloading {'rises' if offloads_more else 'falls'} with {change}", source)
    def _(bench: Bench) -> Checks:
        yield moved(bench, "offloaded", *((0.01, np.inf) if offloads_more else (-np.inf, -0.01)))

    @claim(f"Offloading shifts from idle to active slots with {change}", source)
    def _(bench: Bench) -> Checks:
        yield moved(bench, "active", 0, np.inf)
        yield moved(bench, "idle", -np.inf, 0)


_primary_link("Fig. 4a", "a looser interference cap", "interference_limit", CAPS, True)
_primary_link("Fig. 4b", "a busier primary link", "primary_activity", ACTIVITIES, False)


def _lead(bench: Bench, policy: str, other: str, low: float = 0.0, **changes: float) -> Check:
    """In processed data, since the oblivious policy lets the server's queue grow."""
    ((name, value),) = changes.items()
    ours, theirs = (bench(each, **changes)["processed"] for each in (policy, other))
    return gain(f"{policy} over {other} at `{name}={value:g}`", ours, theirs, low)


@claim("No baseline beats PLySE", "Fig. 5")
def _(bench: Bench) -> Checks:
    for name, grid, _finer in PANELS.values():
        yield from (_lead(bench, OURS, other, -0.01, **{name: x}) for x in grid for other in POLICIES[1:])


@claim("LCO overtakes ECO and the oblivious policy as the path loss grows", "Fig. 5a")
def _(bench: Bench) -> Checks:
    for other in (ECO, OBLIVIOUS):
        yield _lead(bench, other, LCO, path_loss_exponent=2.7)
        yield _lead(bench, LCO, other, path_loss_exponent=3.3)


@claim("The oblivious policy is unstable at a path-loss exponent of 2.3", "Fig. 5a")
def _(bench: Bench) -> Checks:
    yield _server_growth(bench, True, path_loss_exponent=2.3)


@claim("It is stable from a budget of 0.4 J on", "Fig. 5b")
def _(bench: Bench) -> Checks:
    yield from (_server_growth(bench, budget < 0.4, server_budget=budget) for budget in BUDGETS)


def _mean_gain(other: str, theirs: float) -> None:
    @claim(f"PLySE's mean gain over {other}", f"{theirs:.1%}", guess="the budgets that it averages over")
    def _(bench: Bench) -> Checks:
        gains = [_lead(bench, OURS, other, server_budget=budget).values for budget in BUDGETS]
        span = f"{np.mean(gains, axis=1).min():+.0%} to {np.mean(gains, axis=1).max():+.0%}"
        yield Check(f"{span} by budget, and in the mean", np.mean(gains, axis=0), 0.8 * theirs, 1.2 * theirs)


_mean_gain(OBLIVIOUS, 0.467)
_mean_gain(LCO, 1.328)
_mean_gain(ECO, 0.652)


@claim("The oblivious policy is the worst at a harvest of 0.0375 J", "Fig. 5c")
def _(bench: Bench) -> Checks:
    yield from (_lead(bench, other, OBLIVIOUS, max_harvest=0.0375) for other in (OURS, LCO, ECO))


@claim("It comes near PLySE at 1.2 J", "Fig. 5c")
def _(bench: Bench) -> Checks:
    theirs, ours = (bench(policy, max_harvest=1.2)["processed"] for policy in (OBLIVIOUS, OURS))
    yield gain("against PLySE", theirs, ours, -0.1)


@claim("Its rate rises and then falls with r_max", "Fig. 5d")
def _(bench: Bench) -> Checks:
    low, middle, high = (bench(OBLIVIOUS, max_sensed=x)["processed"] for x in PANELS["5d"][1])
    yield gain("10 Mbit over 2.5", middle, low, 0.01)
    yield gain("10 Mbit over 40", middle, high, 0.01)


if __name__ == "__main__":
    main(EXPERIMENT, claim, draw, fit=False)
