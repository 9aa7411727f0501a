"""A comparison as tables of text, with the lines that explain them."""

import pandas as pd

from cvxsched.report.causes import explained
from cvxsched.report.digits import plus_minus, with_unit
from cvxsched.report.ranking import UNAVOIDABLE, Ranking
from cvxsched.studies.stored import rows_of


def ranking_table(ranking: Ranking) -> pd.DataFrame:
    records, wording, unit = [], ranking.wording, ranking.unit
    for policy in ranking.order:
        record = {"policy": policy, with_unit(f"settled {wording.word}", unit): ranking.score_text(policy)}
        if ranking.has_ceiling:
            record[with_unit(f"gap to {wording.ceiling}", unit)] = ranking.text(ranking.distance(policy))
            record["gap (%)"] = ranking.gap_share(policy).removesuffix("%")
        record[with_unit(f"raw {wording.word}", unit)] = ranking.score_text(policy, "utility")
        records.append(record)
    return pd.DataFrame(records)


def loss_table(ranking: Ranking) -> pd.DataFrame:
    """Each row adds up to the policy's gap."""
    columns = {"policy": ranking.order}
    for cause, rows in ranking.losses.items():
        columns[cause] = [ranking.text(rows[policy]) for policy in ranking.order]
    if ranking.unavoidable:
        columns[UNAVOIDABLE] = [ranking.shown(-ranking.unavoidable)] * len(ranking.order)
    distances = [ranking.text(ranking.distance(policy)) for policy in ranking.order]
    return pd.DataFrame(columns | {"gap" if ranking.has_ceiling else "total": distances})


def loss_title(ranking: Ranking) -> str:
    title = (
        "Where each gap comes from"
        if ranking.has_ceiling
        else "Where each policy loses against the price bound"
    )
    return title + f", in {ranking.unit}" * bool(ranking.unit)


def loss_meanings(ranking: Ranking) -> dict[str, str]:
    meanings = explained(ranking.results, ranking.losses)
    if ranking.unavoidable:
        meanings[UNAVOIDABLE] = (
            f"losses count from the price bound, which even the {ranking.wording.ceiling} misses"
        )
    return meanings


def limits(ranking: Ranking) -> list[tuple[str, str, str]]:
    """What a comparison measures against: each one's name, value and meaning."""
    ceiling, wording, found = ranking.ceiling, ranking.wording, []
    (limit,) = rows_of(ranking.results, "stationary", ranking.point)
    where = "averaged over the runs" if ranking.results.manifest["runs"] > 1 else "on this trace"
    if ranking.has_ceiling:
        ends = ranking.amount(*wording.ends(ceiling["lower"], ceiling["upper"]))
        found.append(
            (wording.ceiling.capitalize(), ends, f"the {wording.best} that any schedule reaches, {where}")
        )
    meaning = f"each slot's best at the stationary prices, {where}"
    found.append(("Price bound", ranking.amount(wording.sign * ceiling["price_bound"]), meaning))
    optimum = plus_minus(wording.sign * limit["value"] / ranking.divisor, limit["stderr"] / ranking.divisor)
    meaning = f"the long-run optimum ± standard error; bottleneck: {limit['bottleneck']}"
    return [*found, (wording.optimum, f"{optimum} {ranking.unit}".rstrip(), meaning)]
