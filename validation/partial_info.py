"""The claims of Lyu et al.: `python -m validation.partial_info [--search]`.

They are held against the paper's own threshold (41), which asks for fewer reports than the safe one.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

import cvxsched as cs
from cvxsched.online.run import Run
from validation.figures.partial_info import (
    ARRIVALS,
    BASELINES,
    CYCLES,
    DEVICES,
    OURS,
    PF,
    RR,
    V_GRID,
    draw,
    most_backlog,
)
from validation.reproduction import main
from validation.search.bench import Bench, Experiment
from validation.search.claims import Check, Checks, Claims, gain

RATE, REPORTS = "processed_bps", "reports_a_slot"
MOST_OF = 0.8  # a gain counts as reproduced from this share of the paper's figure on


def _size(system: cs.System) -> tuple[int, int]:
    return 1000, 4 if system.devices <= 500 else 1


def _backlog_growth(run: Run) -> Mapping[str, float]:
    backlog = run.values["backlog"]
    return {"backlog_growth": backlog[900:].mean() / backlog[400:500].mean()}


EXPERIMENT = Experiment("partial-info", _size, _backlog_growth, dict.fromkeys(BASELINES, ("server_weight",)))
claim = Claims(corrections="(39)")


@claim("Throughput converges beyond 1,000 devices", "Fig. 1a")
def _(bench: Bench) -> Checks:
    yield gain(
        "from 1,000 to 5,000", bench(OURS, devices=5000)[RATE], bench(OURS, devices=1000)[RATE], -0.1, 0.1
    )


@claim("Fewer than 60 of 5,000 devices report", "Abstract")
def _(bench: Bench) -> Checks:
    yield Check("reports a slot", bench(OURS, devices=5000)[REPORTS], high=60, form="{:.0f}")


@claim("Feedback falls by over 98%", "Section I")
def _(bench: Bench) -> Checks:
    yield Check("at 5,000 devices", 1 - bench(OURS, devices=5000)[REPORTS] / 5000, low=0.98, form="{:.1%}")


@claim("That costs no utility", "Abstract")
def _(bench: Bench) -> Checks:
    few, full = (bench(policy, devices=5000)["utility"] for policy in (OURS, "full-feedback"))
    yield Check("against full feedback at 5,000 devices", few / full - 1, low=-0.01, form="{:+.2%}")


def _twice_as_many(bench: Bench, sizes: Sequence[int]) -> Checks:
    for devices in sizes:
        found = bench(OURS, devices=devices)
        yield Check(f"at {devices:,} devices", found[REPORTS] / found["scheduled_a_slot"], 1.5, 3, "{:.2f}")


@claim("About twice as many devices report as are scheduled, in networks of 500 or more", "Fig. 1b")
def _(bench: Bench) -> Checks:
    yield from _twice_as_many(bench, DEVICES[2:])


@claim("The same in networks of 100 and 200", "Fig. 1b")
def _(bench: Bench) -> Checks:
    yield from _twice_as_many(bench, DEVICES[:2])


@claim("Reports decline beyond 200 devices", "Fig. 1b")
def _(bench: Bench) -> Checks:
    at_200 = bench(OURS, devices=200)[REPORTS].mean()
    for devices in DEVICES[2:]:
        yield gain(f"from 200 to {devices:,}", bench(OURS, devices=devices)[REPORTS], at_200, -np.inf, 0)


@claim("Throughput rises fast up to V = 5, and settles from V = 30", "Fig. 2")
def _(bench: Bench) -> Checks:
    yield gain("from V = 30 to 40", bench(OURS)[RATE], bench(OURS, V=30)[RATE], -0.05, 0.05)
    low, knee, high = (bench(OURS, V=V)[RATE] for V in V_GRID[:3])
    yield gain("from V = 0.1 to 5", knee, low)
    slopes = ((high - knee) / 25) / ((knee - low) / 4.9)
    yield Check("slope above 5 over slope below", slopes, high=0.5, form="{:.2f}")


@claim("18% more throughput than RR", "Fig. 2")
def _(bench: Bench) -> Checks:
    yield gain("processed data", bench(OURS)[RATE], bench(RR)[RATE], MOST_OF * 0.18)


@claim("18% more throughput than PF", "Fig. 2")
def _(bench: Bench) -> Checks:
    yield gain("processed data", bench(OURS)[RATE], bench(PF)[RATE], MOST_OF * 0.18)


def _over_the_weaker(bench: Bench, figure: str, theirs: float) -> Check:
    weaker = min(BASELINES, key=lambda policy: bench(policy)[figure].mean())
    return gain(f"`{figure}` over {weaker}", bench(OURS)[figure], bench(weaker)[figure], MOST_OF * theirs)


@claim("Up to 4.5% more fairness than RR and PF (we take the weaker)", "Fig. 2")
def _(bench: Bench) -> Checks:
    yield _over_the_weaker(bench, "jain_index", 0.045)


@claim("26% more utility", "Section I", guess="what it is measured against, and took the weaker baseline")
def _(bench: Bench) -> Checks:
    yield _over_the_weaker(bench, "processed_utility", 0.26)


@claim("The battery fits its bound tightly", "Fig. 3")
def _(bench: Bench) -> Checks:
    for V in V_GRID:
        share = bench(OURS, V=V)["battery_max"] / np.max(bench.system(V=V).queues["battery"].capacity)
        yield Check(f"share of it at V = {V}", share, low=0.95, form="{:.1%}")


def _room(bench: Bench, low: float, high: float) -> Checks:
    for V in V_GRID[::-1]:
        room = most_backlog(V) - bench(OURS, V=V)["backlog_max"] / 1e3
        yield Check(f"room at V = {V}", room, low, high, "{:.1f} kbit")


@claim("The backlog stays below its bound", "Fig. 3")
def _(bench: Bench) -> Checks:
    yield from _room(bench, 0, np.inf)


@claim("The room below that bound is about 5 kbit", "Fig. 3")
def _(bench: Bench) -> Checks:
    yield from _room(bench, 2, 8)


@claim("Backlogs settle, while those of RR and PF grow linearly", "Fig. 4")
def _(bench: Bench) -> Checks:
    for policy, low, high in ((OURS, 0.9, 1.1), (RR, 1.8, np.inf), (PF, 1.8, np.inf)):
        yield Check(f"{policy} at slot 950 over 450", bench(policy)["backlog_growth"], low, high, "{:.2f}")


def _saturates(bench: Bench, name: str, grid: tuple[float, ...], unit: float, symbol: str) -> Checks:
    for (low, high), limits in zip(pairwise(grid), ((0.3, np.inf), (-0.1, 0.1)), strict=True):
        before, after = (bench(OURS, **{name: x})[RATE] for x in (low, high))
        yield gain(f"from {low / unit:g} to {high / unit:g} {symbol}", after, before, *limits)


@claim("Throughput grows with the arrivals, and saturates from 5 kb/s", "Fig. 5a")
def _(bench: Bench) -> Checks:
    yield from _saturates(bench, "max_arrival", ARRIVALS, 1e3, "kb/s")


@claim("Throughput grows with the server, and saturates", "Fig. 5b")
def _(bench: Bench) -> Checks:
    yield from _saturates(bench, "max_cycles", CYCLES, 1e9, "GHz")


if __name__ == "__main__":
    main(EXPERIMENT, claim, draw)
