"""The claims of Wu, Lyu and Tian: `python -m validation.ers [--search]`."""

from collections.abc import Sequence

import numpy as np

from cvxsched.arrays import Array
from validation.figures.ers import EOT, FEEDBACK, GAN, HDO, OURS, PFN, SLACKS, V_GRID, draw
from validation.reproduction import main
from validation.search.bench import Bench, Experiment
from validation.search.claims import Check, Checks, Claims, gain

RATE, READINGS = "throughput_bps", "PFN and GAN, which have a sentence each"
EXPERIMENT = Experiment("ers", lambda system: (1000, 8), ignored={HDO: ("battery_weight",)})
claim = Claims(corrections="P4, battery")


def _correlation(grid: Sequence[float], values: Sequence[Array]) -> Array:
    return np.array([np.corrcoef(grid, run)[0, 1] for run in np.transpose(values)])


def _with_feedback(bench: Bench, how: str, slack: float) -> Array:
    return bench(OURS, feedback_slack=slack, **FEEDBACK[how])[RATE]


def _uneven(bench: Bench, policy: str) -> Check:
    theirs, ours = (np.abs(bench(each)["type2_share"] - 0.5) for each in (policy, OURS))
    return Check(f"{policy}'s distance from an even split, less that of {OURS}", theirs - ours, low=0.02)


@claim("Throughput rises quickly up to V = 200, then slowly", "Fig. 2")
def _(bench: Bench) -> Checks:
    low, knee, high = (bench(OURS, V=V)[RATE] for V in (50, 200, 500))
    yield gain("from V = 50 to 200", knee, low)
    yield Check(
        "slope above 200 over slope below", ((high - knee) / 300) / ((knee - low) / 150), 0, 0.5, "{:.2f}"
    )


@claim("ERS-ON carries significantly more than HDO-ON", "Fig. 2")
def _(bench: Bench) -> Checks:
    yield gain("at V = 300", bench(OURS)[RATE], bench(HDO)[RATE], 0.05)


@claim("ERS-ON carries more than EOT-ON", "Fig. 2")
def _(bench: Bench) -> Checks:
    yield gain("at V = 300", bench(OURS)[RATE], bench(EOT)[RATE])


@claim("ERS-ON carries more than PFN and GAN", "Fig. 2", guess=READINGS)
def _(bench: Bench) -> Checks:
    for other in (PFN, GAN):
        yield gain(
            f"processed data over {other}", bench(OURS)["processed_bps"], bench(other)["processed_bps"]
        )


@claim("Jain's index is near 1 at V = 300", "Fig. 3")
def _(bench: Bench) -> Checks:
    yield Check("Jain's index", bench(OURS)["jain_index"], 0.95, form="{:.3f}")


@claim("It stays so at every V", "Fig. 3a", guess="the figure's smallest V")
def _(bench: Bench) -> Checks:
    yield from (Check(f"at V = {V}", bench(OURS, V=V)["jain_index"], 0.95, form="{:.3f}") for V in V_GRID)


@claim("ERS-ON treats the two types evenly", "Fig. 3b")
def _(bench: Bench) -> Checks:
    yield Check("Type II's share", bench(OURS)["type2_share"], 0.45, 0.55, "{:.0%}")


@claim("It does so with the battery of (22), from empty", "Fig. 3b, Table II", corrections="P4")
def _(bench: Bench) -> Checks:
    found = bench(OURS, battery_sizing="printed", battery_capacity=1e-3)  # (22) overrides the capacity
    yield Check("Type II's share", found["type2_share"], 0.45, 0.55, "{:.0%}")


@claim("EOT-ON treats them unevenly", "Fig. 3b")
def _(bench: Bench) -> Checks:
    yield _uneven(bench, EOT)


@claim("PFN and GAN treat them unevenly", "Fig. 3b", guess=READINGS)
def _(bench: Bench) -> Checks:
    yield from (_uneven(bench, policy) for policy in (PFN, GAN))


@claim("Backlogs grow linearly with V", "Fig. 4")
def _(bench: Bench) -> Checks:
    for place, queue in (("devices", "backlog_mean"), ("AP", "server_backlog_mean")):
        fit = _correlation(V_GRID, [bench(OURS, V=V)[queue] for V in V_GRID])
        yield Check(f"correlation at the {place}", fit, low=0.98, form="{:.3f}")


@claim("GAN's queue at the AP never settles", "Fig. 4b", guess=READINGS)
def _(bench: Bench) -> Checks:
    yield Check("stable runs", bench(GAN)["stable"], high=0.1, form="{:.0%}")


@claim("Throughput falls linearly with the time of a report", "Fig. 5")
def _(bench: Bench) -> Checks:
    fit = _correlation(SLACKS, [_with_feedback(bench, "m = 4", slack) for slack in SLACKS])
    yield Check("correlation", fit, high=-0.98, form="{:.3f}")


@claim("Reports every m = 4 slots beat m = 8 and 12", "Fig. 5")
def _(bench: Bench) -> Checks:
    for slack in SLACKS[::-1]:
        for other in ("m = 8", "m = 12"):
            ours, theirs = (_with_feedback(bench, how, slack) for how in ("m = 4", other))
            yield gain(f"over {other} at ε = {slack}", ours, theirs)


@claim("Complete feedback is best at ε = 0.005", "Fig. 5")
def _(bench: Bench) -> Checks:
    for other in ("m = 4", "m = 8", "m = 12"):
        yield gain(
            f"over {other}", _with_feedback(bench, "complete", 0.005), _with_feedback(bench, other, 0.005)
        )


@claim("Complete feedback falls below m = 12 at ε = 0.025", "Fig. 5")
def _(bench: Bench) -> Checks:
    yield gain(
        "m = 12 over it", _with_feedback(bench, "m = 12", 0.025), _with_feedback(bench, "complete", 0.025)
    )


if __name__ == "__main__":
    main(EXPERIMENT, claim, draw)
