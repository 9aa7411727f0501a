"""Figures 2 to 4 of Wu, Tian, Fan and Ren, and their claims: `python -m validation.data_age [--full]`.

The paper does not give epsilon. Each claim is judged at the preset's value, and at a quarter of it and at two
and a half times it. One whose outcome differs among the three is undecidable.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

import cvxsched as cs
from validation.reproduction import Study, main

SLOTS = 1000
PRESET_EPSILON, OTHER_EPSILONS = 20e3, (5e3, 50e3)
PCF, PPF, LIMIT, PF, HDO = "PCF, p = 2", "PPF, p = 2", "PPF, p = inf", "PF", "HDO"
PROPOSED = {PCF: ("pcf", 2.0), PPF: ("ppf", 2.0), LIMIT: ("ppf", math.inf)}

Curves = dict[str, pd.DataFrame]  # for each quantity: one row a V, one column a curve
Finding = tuple[bool, str]


def reproduce(study: Study) -> None:
    runs = 32 if study.full else 4
    grid = (100, 200, 300, 400, 500, 600) if study.full else (100, 200, 400, 600)

    def curve(policy: str, **changes: float) -> pd.DataFrame:
        systems = {V: cs.load("data-age", V=V, **changes) for V in grid}
        return study.curves(systems, [policy], SLOTS, runs, "age_max_s")[policy]

    baselines, found = {PF: curve("pf"), HDO: curve("hdo")}, {}
    for epsilon in (PRESET_EPSILON, *OTHER_EPSILONS):
        tables = {
            label: curve(policy, drop_price=price, age_arrival=epsilon)
            for label, (policy, price) in PROPOSED.items()
        } | baselines
        found[epsilon] = {
            column: pd.DataFrame({label: table[column] for label, table in tables.items()})
            for column in tables[PCF]
        }
    optimum = cs.stationary(cs.load("data-age"), 100_000 if study.full else 2000).value
    _figures(study, found[PRESET_EPSILON], optimum, grid)
    for claim, theirs, judge, why_not in _claims(optimum):
        holds, ours = judge(found[PRESET_EPSILON])
        turned = [epsilon for epsilon in OTHER_EPSILONS if judge(found[epsilon])[0] != holds]
        decided_by = "".join(
            f"epsilon: it {'fails' if holds else 'holds'} at {e / 1e3:g} kbit ({judge(found[e])[1]})"
            for e in turned[:1]
        )
        study.claim(claim, theirs, ours, holds, why_not, decided_by)


def _figures(study: Study, curves: Curves, optimum: float, grid: Sequence[int]) -> None:
    def of(column: str, scale: float = 1.0) -> dict[str, pd.Series]:
        return {str(label): line / scale for label, line in curves[column].items()}

    system = cs.load("data-age")
    service = system.sample(20_000)["service"].mean(axis=0).sum() / system.slot_length / 1e3
    bounds = {V: {g.name: g.limit for g in cs.load("data-age", V=V).guarantees} for V in grid}

    def bound(name: str, scale: float = 1.0) -> dict[str, pd.Series]:
        return {"Theorem 2, p = 2": pd.Series({V: bounds[V][f"Theorem 2: {name}"] / scale for V in grid})}

    limit = {"AP's mean service": service}
    study.figure("2a-throughput", of("throughput_bps", 1e3), "V", "offloaded (kb/s)", limit)
    study.figure("2b-fairness", of("jain_index"), "V", "Jain's index")
    utility = {label.replace("inf", "inf (charged 1)"): u for label, u in of("utility_after_warmup").items()}
    study.figure("2-utility", utility, "V", "utility after the warm-up", {"U*": optimum})
    study.figure("2-dropped", of("dropped_share"), "V", "share of collected data dropped")
    limits = {"2 s": 2.0, **bound("data age")}
    study.figure("3-age", of("age_max_s"), "V", "largest age (s)", limits, log_y=True)
    for name, queue, place in (("4a-device", "backlog", "device"), ("4b-ap", "server_backlog", "AP")):
        label, limits = f"largest {place} backlog (kbit)", {**bound(f"{place} backlog", 1e3)}
        study.figure(f"{name}-backlog", of(f"{queue}_max", 1e3), "V", label, limits, log_y=True)


def _claims(optimum: float) -> list[tuple[str, str, Callable[[Curves], Finding], str]]:
    def above(
        column: str, high: Sequence[str], low: Sequence[str], scale: float, unit: str, digits: int = 0
    ) -> Callable[[Curves], Finding]:
        def judge(curves: Curves) -> Finding:
            table = curves[column] / scale
            margin = table[list(high)].min(axis=1) - table[list(low)].max(axis=1)
            at = margin.idxmin()
            ours = "; ".join(f"{label}: {table.loc[at, label]:.{digits}f}" for label in (*high, *low))
            count = f"holds at {(margin > 0).sum()} of {len(margin)} values of V"
            return bool(margin.min() > 0), f"{count}; at the least favourable, {at}: {ours}{unit}"

        return judge

    def rising(columns: Sequence[str], scale: float, unit: str) -> Callable[[Curves], Finding]:
        def judge(curves: Curves) -> Finding:
            tables = [curves[column][list(PROPOSED)] / scale for column in columns]
            spans = " and ".join(f"{t[PCF].iloc[0]:.3g} to {t[PCF].iloc[-1]:.3g}" for t in tables)
            return all((t.diff().dropna() > 0).all(axis=None) for t in tables), f"PCF: {spans} {unit}"

        return judge

    def flattening(curves: Curves) -> Finding:
        rate = curves["throughput_bps"][list(PROPOSED)] / 1e3
        early, late = (rate.loc[200] - rate.loc[100]) / 100, (rate.loc[600] - rate.loc[400]) / 200
        ours = f"PCF: {early[PCF]:.3f} kb/s for each unit of V at first, {late[PCF]:.3f} at last"
        return bool(((early > late) & (late > 0)).all()), ours

    def fair(curves: Curves) -> Finding:
        jain = curves["jain_index"][list(PROPOSED)].to_numpy()
        return bool(jain.min() > 0.9), f"Jain's index {jain.min():.2f} to {jain.max():.2f}; we ask for 0.9"

    def two_seconds(curves: Curves) -> Finding:
        age = curves["age_max_s"].loc[400, LIMIT]
        return bool(abs(age - 2) <= 0.2), f"{age:.2f} s"

    def no_drops(curves: Curves) -> Finding:
        share = curves["dropped_share"].loc[400, LIMIT]
        return bool(share == 0), f"{share:.0%} of the collected data is dropped at V = 400"

    def closing(curves: Curves) -> Finding:
        gap = optimum - curves["utility_after_warmup"][PCF]
        ours = (
            f"PCF's gap to U* = {optimum:.2f} is {gap.iloc[0]:.0f} at V = 100 and {gap.iloc[-1]:.0f} at 600"
        )
        return bool(np.all(np.diff(gap) < 0)), ours

    rate, both = ("throughput_bps", 1e3, " kb/s"), (PCF, PPF)

    def faster(high: Sequence[str], low: Sequence[str]) -> Callable[[Curves], Finding]:
        return above(rate[0], high, low, *rate[1:])

    def older(high: Sequence[str], low: Sequence[str]) -> Callable[[Curves], Finding]:
        return above("age_max_s", high, low, 1, " s", 2)

    flooding = "PF ignores the AP's backlog and offloads more than the AP can process"
    forced = "the age queue grows by epsilon a slot, which only drops can take away"
    backlog = above("backlog_max", [LIMIT], [PPF], 1e3, " kbit")
    return [
        ("PCF and PPF carry more than HDO", "Fig. 2a", faster(both, [HDO]), "not at every V"),
        ("PCF and PPF carry more than PF", "Fig. 2a", faster(both, [PF]), flooding),
        ("Complete feedback carries more than partial", "Fig. 2a", faster([PCF], [PPF]), "it does not"),
        ("Throughput rises with V at a falling rate", "Fig. 2a", flattening, "it does not"),
        ("Fairness is high at every V", "Fig. 2b", fair, "far devices lose out at small V"),
        ("At p = 2, data is fresher than under PF and HDO", "Fig. 3", older([PF, HDO], both), "it is not"),
        ("At p = inf, data is no older than under PF", "Fig. 3a", older([PF], [LIMIT]), "it is older"),
        ("The largest age grows with V", "Fig. 3a", rising(["age_max_s"], 1, "s"), "it does not"),
        ("The largest age grows with p", "Fig. 3a", older([LIMIT], [PPF]), "not at small V"),
        ("The largest age is 2 s at V = 400 and p = inf", "2 s", two_seconds, "it is not"),
        (
            "The largest backlogs grow with V",
            "Fig. 4",
            rising(["backlog_max", "server_backlog_max"], 1e3, "kbit"),
            "not on every curve",
        ),
        ("A higher drop price raises the devices' backlog", "Fig. 4a", backlog, "not at small V"),
        ("An infinite drop price stops all drops", "Section IV-C", no_drops, forced),
        ("The gap to U* shrinks as V grows", "Theorem 1", closing, forced),
    ]


if __name__ == "__main__":
    main("data-age", reproduce)
