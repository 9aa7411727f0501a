"""The report's figures over the points of a sweep."""

from typing import Any

from cvxsched.report.curves import Curves
from cvxsched.report.digits import listed
from cvxsched.report.overview import backlog_metric, key_unit, swept
from cvxsched.report.ranking import score_of
from cvxsched.report.series import FLAGGED, HINDSIGHT, Series
from cvxsched.report.style import Drawing, canvas, legend, text
from cvxsched.report.wording import Wording, is_problem, metric_words
from cvxsched.studies.problem_tables import COMMON, OBJECTIVE, OUTAGE
from cvxsched.studies.stored import Stored

MOST_CURVES = 14
HOLLOW = " A hollow marker has a flag in the table of results, such as an unstable run."
BARS = " Where a 95% confidence interval is longer than its marker, it shows as a bar."


def passing_the_optimum(wording: Wording, score: str) -> str:
    optimum = f"the long-run optimum {wording.optimum}"
    if score == "utility":
        return f" A finite run may pass {optimum} by leaving data in its queues."
    return f" A feasible policy's {wording.score(score)} passes {optimum} only by the luck of a trace."


def drawings(results: Stored) -> list[Drawing]:
    series = Series(results)
    if not series.varied:
        return []
    if is_problem(results):
        has_outages = any(values[0].any() for values in series.metric(OUTAGE).values.values())
        metrics = [OBJECTIVE, *[COMMON] * (len(series.policies) > 1), OUTAGE] if has_outages else [OBJECTIVE]
        return [_against_parameter(series, metrics)]
    score, backlog = series.wording.metric(score_of(results)), backlog_metric(results)
    if backlog is None or backlog not in series.metrics:
        return [_against_parameter(series, [score])]
    return [_tradeoff(series, backlog, score), _against_parameter(series, [score, backlog])]


def _tradeoff(series: Series, backlog: str, score: str) -> Drawing:
    figure, (axes,) = canvas(1)
    curves, key = Curves(series, backlog, score, MOST_CURVES), series.varied[0]
    curves.draw(axes)
    first, last = (swept(series.points[curves.groups[0][1][end]][key]) for end in (0, -1))
    span = f"{key} from {first} to {last} {key_unit(series.results, key)}".strip()
    axes.set_title(text(span), loc="right")
    caption = (
        f"The trade-off between {series.wording.score(score_of(series.results))} and backlog, for {span}."
    )
    return _finished("tradeoff", figure, caption, series, [curves])


def _against_parameter(series: Series, metrics: list[str]) -> Drawing:
    figure, panels = canvas(len(metrics), across=3)
    each = [Curves(series, series.varied[0], metric, MOST_CURVES) for metric in metrics]
    for axes, curves in zip(panels, each, strict=True):
        curves.draw(axes)
    shown = listed([metric_words(series.results, metric) for metric in metrics])
    return _finished("sweep", figure, f"Each policy against {series.varied[0]}: {shown}.", series, each)


def _finished(name: str, figure: Any, caption: str, series: Series, each: list[Curves]) -> Drawing:
    """The caption names only what was drawn."""
    drawn = {name for curves in each for name in curves.drawn}
    legend(figure, dict(entry for curves in each for entry in curves.entries))
    if series.wording.optimum in drawn:
        caption += passing_the_optimum(series.wording, score_of(series.results))
    caption += " A dotted line is the mean bound in hindsight on the policy of its colour." * (
        HINDSIGHT in drawn
    )
    caption += BARS * (series.results.manifest["runs"] > 1) + HOLLOW * (FLAGGED in drawn)
    if each[0].count > MOST_CURVES:
        caption += f" Only the first {MOST_CURVES} of {each[0].count} curves are drawn."
    return Drawing(name, figure, caption)
