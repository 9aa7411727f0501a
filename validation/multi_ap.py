"""The claims of He et al.: `python -m validation.multi_ap [--search]`."""

from collections.abc import Mapping
from itertools import pairwise, product

import numpy as np

import cvxsched as cs
from cvxsched.online.run import Run
from validation.figures.multi_ap import ACCESS_POINTS, DELAY, DEVICES, FO, LCO, OURS, POLICIES, V_GRID, draw
from validation.reproduction import main
from validation.search.bench import Bench, Experiment
from validation.search.claims import Check, Checks, Claims, gain

# The largest network comes first: a claim stops at its first failure, which is likeliest there.
SIZES = [*(("devices", n) for n in DEVICES[::-1]), *(("access_points", m) for m in ACCESS_POINTS)]


def _size(system: cs.System) -> tuple[int, int]:
    """The preset's batteries start empty, and fill in about 300 slots for each unit of V."""
    return max(2000, round(600 * system.V)), 3


def _second_half(run: Run) -> Mapping[str, float]:
    backlog, arrivals = run.values["backlog"], run.values["arrivals"]
    left = (run.final["backlog"] - backlog[len(backlog) // 2]).sum() / arrivals[len(backlog) // 2 :].sum()
    return {"energy": -run.figures["utility_after_warmup"], "processed_share": 1 - left}


EXPERIMENT = Experiment("multi-ap", _size, _second_half, {LCO: ("max_power",)})
claim = Claims(corrections="power rule, weighted adjustment")


def _energy_over(bench: Bench, other: str, low: float, high: float, **changes: float) -> Checks:
    """A policy that leaves data unprocessed saves energy unfairly, so that leaves the comparison open."""
    ((name, value),) = changes.items()
    ours, theirs = bench(OURS, **changes), bench(other, **changes)
    check = gain(f"energy over {other} at `{name}={value:g}`", ours["energy"], theirs["energy"], low, high)
    lighter, found = (other, theirs) if check.mean > 0 else (OURS, ours)
    yield Check(f"data that {lighter} processes", found["processed_share"], 0.99, form="{:.1%}", premise=True)
    yield check


def _moves_with_v(bench: Bench, figure: str, low: float, high: float) -> Checks:
    for (small, large), policy in product(pairwise(V_GRID), POLICIES[::-1]):
        before, after = (bench(policy, V=V)[figure] for V in (small, large))
        yield gain(f"{policy} from V = {small} to {large}", after, before, low, high)


def _change(bench: Bench, policy: str, name: str, ends: tuple[int, ...], low: float, high: float) -> Check:
    """A network of another size has other traces, so these runs are independent."""
    before, after = (bench(policy, **{name: x})["energy"] for x in ends)
    return gain(f"{policy} from {ends[0]} to {ends[1]}", after, before, low, high)


@claim("Energy falls with V under every policy", "Fig. 2")
def _(bench: Bench) -> Checks:
    yield from _moves_with_v(bench, "energy", -np.inf, 0)


@claim("At small V the algorithm uses slightly more energy than LCO", "Fig. 2")
def _(bench: Bench) -> Checks:
    yield from _energy_over(bench, LCO, 0, 0.2, V=V_GRID[0])


@claim("At large V it uses significantly less than both baselines", "Fig. 2")
def _(bench: Bench) -> Checks:
    for other in (LCO, FO):
        yield from _energy_over(bench, other, -np.inf, -0.1, V=V_GRID[-1])


@claim("Delay rises with V under every policy", "Fig. 3")
def _(bench: Bench) -> Checks:
    yield from _moves_with_v(bench, DELAY, 0, np.inf)


@claim("Its delay is the lowest at every V", "Fig. 3")
def _(bench: Bench) -> Checks:
    for V, other in product(V_GRID, (LCO, FO)):
        yield gain(f"over {other} at V = {V}", bench(OURS, V=V)[DELAY], bench(other, V=V)[DELAY], -np.inf, 0)


@claim("Energy grows with the number of devices", "Fig. 4")
def _(bench: Bench) -> Checks:
    yield from (_change(bench, policy, "devices", DEVICES[:2], 0, np.inf) for policy in POLICIES)
    yield from (_change(bench, policy, "devices", DEVICES[1:], 0, np.inf) for policy in (OURS, LCO))


@claim("FO is overloaded at 40 devices, and its energy grows no further", "Fig. 4")
def _(bench: Bench) -> Checks:
    yield Check("data that FO processes", bench(FO, devices=40)["processed_share"], high=0.99, form="{:.1%}")
    yield _change(bench, FO, "devices", DEVICES[1:], -np.inf, 0.05)


@claim("More APs lower FO's energy", "Fig. 5")
def _(bench: Bench) -> Checks:
    yield _change(bench, FO, "access_points", ACCESS_POINTS, -np.inf, 0)


@claim("More APs do little for LCO", "Fig. 5")
def _(bench: Bench) -> Checks:
    yield _change(bench, LCO, "access_points", ACCESS_POINTS, -0.1, np.inf)


@claim("It has the least energy and delay at every size", "Figs. 4, 5")
def _(bench: Bench) -> Checks:
    for other, (name, size) in product((LCO, FO), SIZES):
        yield from _energy_over(bench, other, -np.inf, 0.01, **{name: size})
        ours, theirs = (bench(policy, **{name: size})[DELAY] for policy in (OURS, other))
        yield gain(f"delay over {other} at `{name}={size}`", ours, theirs, -np.inf, 0.01)


if __name__ == "__main__":
    main(EXPERIMENT, claim, draw, refine=False)
