"""The claims of Wu, Tian, Fan and Ren: `python -m validation.data_age [--search]`."""

from collections.abc import Sequence
from itertools import pairwise, product

from cvxsched.arrays import Array
from validation.figures.data_age import CURVES, HDO, LIMIT, PCF, PF, PPF, V_GRID, draw
from validation.reproduction import main
from validation.search.bench import Bench, Experiment
from validation.search.claims import Check, Checks, Claims, gain

PROPOSED, RATE, AGE = (PCF, PPF, LIMIT), "throughput_bps", "age_max_s"
READING = "PF, which has one sentence"
EXPERIMENT = Experiment(
    "data-age",
    lambda system: (1000, 8),
    ignored={
        "pf": ("age_arrival", "feedback_interval"),
        "hdo": ("age_arrival",),
        "pcf": ("feedback_interval",),
    },
)
claim = Claims(corrections="none")


def _of(bench: Bench, curve: str, V: float, figure: str) -> Array:
    policy, price = CURVES[curve]
    return bench(policy, V=V, drop_price=price)[figure]


def _above(bench: Bench, figure: str, higher: Sequence[str], lower: Sequence[str]) -> Checks:
    for V, high, low in product(V_GRID, higher, lower):
        yield gain(f"{high} over {low} at V = {V}", _of(bench, high, V, figure), _of(bench, low, V, figure))


def _rising(bench: Bench, *figures: str) -> Checks:
    for figure, curve, (low, high) in product(figures, PROPOSED, pairwise(V_GRID)):
        label = f"`{figure}` of {curve} from V = {low} to {high}"
        yield gain(label, _of(bench, curve, high, figure), _of(bench, curve, low, figure))


@claim("PCF and PPF carry more than HDO", "Fig. 2a")
def _(bench: Bench) -> Checks:
    yield from _above(bench, RATE, (PPF, PCF), [HDO])


@claim("PCF and PPF carry more than PF, counted as processed data", "Fig. 2a", guess=READING)
def _(bench: Bench) -> Checks:
    yield from _above(bench, "processed_bps", (PPF, PCF), [PF])


@claim("Complete feedback carries more than partial", "Fig. 2a")
def _(bench: Bench) -> Checks:
    yield from _above(bench, RATE, [PCF], [PPF])


@claim("Throughput rises with V at a falling rate", "Fig. 2a")
def _(bench: Bench) -> Checks:
    for curve in PROPOSED:
        rate = {V: _of(bench, curve, V, RATE) for V in V_GRID}
        yield gain(f"{curve} from V = 100 to 200", rate[200], rate[100])
        slopes = ((rate[600] - rate[400]) / 200) / ((rate[200] - rate[100]) / 100)
        yield Check(f"last slope over first of {curve}", slopes, 0, 1, "{:.2f}")


@claim("Fairness is high", "Fig. 2b")
def _(bench: Bench) -> Checks:
    for V, curve in product(V_GRID, PROPOSED):
        yield Check(
            f"Jain's index of {curve} at V = {V}", _of(bench, curve, V, "jain_index"), 0.9, form="{:.3f}"
        )


@claim("At p = 2, the largest age is lower than under HDO", "Fig. 3")
def _(bench: Bench) -> Checks:
    yield from _above(bench, AGE, [HDO], (PCF, PPF))


@claim("At p = 2 and p = inf, it is no higher than under PF", "Fig. 3a", guess=READING)
def _(bench: Bench) -> Checks:
    yield from _above(bench, AGE, [PF], PROPOSED)


@claim("The largest age grows with V", "Fig. 3a")
def _(bench: Bench) -> Checks:
    yield from _rising(bench, AGE)


@claim("The largest age grows with p", "Fig. 3a")
def _(bench: Bench) -> Checks:
    yield from _above(bench, AGE, [LIMIT], [PPF])


@claim("The largest age is about 2 s at V = 400 and p = inf (we chose the preset's ε for this)", "Fig. 3a")
def _(bench: Bench) -> Checks:
    yield Check("largest age", _of(bench, LIMIT, 400, AGE), 1.8, 2.2, "{:.2f} s")


@claim("The largest backlogs grow with V", "Fig. 4")
def _(bench: Bench) -> Checks:
    yield from _rising(bench, "backlog_max", "server_backlog_max")


@claim("A higher drop price raises the devices' backlog", "Fig. 4a")
def _(bench: Bench) -> Checks:
    yield from _above(bench, "backlog_max", [LIMIT], [PPF])


@claim("An infinite drop price stops all drops", "Section IV-C")
def _(bench: Bench) -> Checks:
    yield Check("dropped at V = 400", _of(bench, LIMIT, 400, "dropped_share"), high=1e-4, form="{:.2%}")


@claim("The gap to U* shrinks as V grows", "Theorem 1")
def _(bench: Bench) -> Checks:
    for low, high in pairwise((100, 400, 600)):
        before, after = (_of(bench, PCF, V, "utility_after_warmup") for V in (low, high))
        yield Check(f"PCF's gain from V = {low} to {high}", after - before, low=0, form="{:+.2f}")


if __name__ == "__main__":
    main(EXPERIMENT, claim, draw)
