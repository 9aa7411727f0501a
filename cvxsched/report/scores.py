"""Figures with a row for each policy: its score beside the optima, and its losses."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from cvxsched.report.overview import flags
from cvxsched.report.ranking import UNAVOIDABLE, Ranking, is_comparison, order_of
from cvxsched.report.series import FLAGGED
from cvxsched.report.snapshots import at, policies_down, where
from cvxsched.report.style import Drawing, canvas, colour_of, fill, legend, text
from cvxsched.report.sweeps import BARS, HOLLOW, passing_the_optimum
from cvxsched.studies.stored import Stored

_VISIBLE = 0.015  # of the axis: a narrower band would hide behind its line
_GREY = "#8c8c8c"


def _finite(values: Any) -> Any:
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def losses(results: Stored) -> Drawing | None:
    """Bars begin at the price bound, and the axis at the ceiling, so that each bar ends at the gap."""
    if not is_comparison(results) or not (ranking := Ranking(results)).losses:
        return None
    policies, rows, wording = ranking.order, np.arange(len(ranking.order)), ranking.wording
    figure, (axes,) = canvas(1, height=0.6 + 0.25 * len(policies))
    start = -ranking.unavoidable / ranking.divisor
    right, left, entries = np.full(len(rows), start), np.full(len(rows), start), {}
    for k, (cause, own) in enumerate(ranking.losses.items()):
        lost = np.nan_to_num(_finite([own[policy]["mean"] for policy in policies])) / ranking.divisor
        entries[text(cause)] = axes.barh(rows, lost, 0.7, np.where(lost < 0, left, right), **fill(k))
        right, left = right + lost.clip(min=0), left + lost.clip(max=0)
    for row, policy in enumerate(policies):
        beside = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(ranking.shown(ranking.distance(policy)["mean"]), (max(right[row], 0), row), **beside)
    policies_down(axes, policies)
    span = max(right.max(), 0) - left.min() or 1.0
    axes.set_xlim(left.min() - 0.01 * span, left.min() + 1.2 * span)
    target = wording.ceiling if ranking.has_ceiling else "price bound"
    axes.set_xlabel(text(f"gap to the {target}, in {wording.word} a slot", ranking.unit))
    axes.axvline(0, color="black", linewidth=0.8)
    legend(figure, entries)
    caption = f"Where each policy loses, best first. A bar ends at its gap to the {target}."
    if ranking.unavoidable:
        caption += f" It begins below 0, by the {ranking.amount(ranking.unavoidable)} that is {UNAVOIDABLE}."
    caption += " These are means over the runs." * (results.manifest["runs"] > 1)
    return Drawing("losses", figure, caption)


def bounds(results: Stored, point: int) -> Drawing:
    """Hindsight bounds raw utility, so beside settled utility it has a panel of its own."""
    ranking, runs, policies = Ranking(results, point), results.manifest["runs"], order_of(results)
    hindsight, limit = at(results, "bounds", point).query("run == 0"), at(results, "stationary", point)
    metrics, wording = (
        list(dict.fromkeys([ranking.score, *["utility"] * bool(len(hindsight))])),
        ranking.wording,
    )
    figure, panels = canvas(len(metrics), height=0.8 + 0.3 * len(policies))
    caption = f"The {wording.score(ranking.score)} of each policy{where(results, point)}." + BARS * (runs > 1)
    flagged, entries = [(point, policy) in flags(results) for policy in policies], dict[str, Any]()
    entries[f"mean of {runs:,} runs" if runs > 1 else "policy"] = Line2D(
        [], [], color="black", marker="o", ls=""
    )
    for axes, metric in zip(panels, metrics, strict=True):
        shift = 0.17 * (runs > 1 and len(hindsight) > 0 and metric == "utility")
        for row, policy in enumerate(policies):
            mean, high = _finite([ranking.row(policy, metric)[key] for key in ("mean", "high")])
            style = {
                "color": colour_of(results, policy),
                "markerfacecolor": "white" if flagged[row] else None,
            }
            half = np.nan_to_num(high - mean) if runs > 1 else None
            axes.errorbar(wording.sign * mean, row - shift, xerr=half, fmt="o", zorder=3, **style)
        policies_down(axes, policies)
        axes.set_xlabel(text(f"{wording.score(metric)} a slot", results.manifest["scenario"]["utility_unit"]))
        axes.locator_params(axis="x", nbins=5)
    if any(flagged):
        entries[FLAGGED] = Line2D([], [], color="black", marker="o", linestyle="", markerfacecolor="white")
    if len(limit):
        dashed = {"color": "black", "linewidth": 0.8, "linestyle": (0, (4, 4)), "zorder": 2.5}
        entries[wording.optimum] = panels[0].axvline(wording.sign * limit["value"].iloc[0], **dashed)
        caption += passing_the_optimum(wording, ranking.score)
    if ranking.has_ceiling:
        caption += _ceiling(panels[0], ranking, entries)
    if len(hindsight):
        caption += _hindsight(panels[-1], ranking, hindsight, entries)
    legend(figure, entries)
    return Drawing("bounds", figure, caption + HOLLOW * any(flagged))


def _ceiling(axes: Any, ranking: Ranking, entries: dict[str, Any]) -> str:
    """Returns its part of the caption."""
    name = ranking.wording.ceiling
    reached, bound = (ranking.wording.sign * ranking.ceiling[end] for end in ("lower", "upper"))
    entries[name] = axes.axvline(bound, color="#b5b5b5", linewidth=2.2, zorder=2.2)
    if not _VISIBLE * np.ptp(axes.get_xlim()) < abs(bound - reached) < np.inf:
        return f" No schedule passes the {name}."
    axes.axvspan(reached, bound, color=_GREY, alpha=0.2, linewidth=0)
    return f" The {name} lies in the shaded band, which ends at the solid line."


def _hindsight(axes: Any, ranking: Ranking, table: Any, entries: dict[str, Any]) -> str:
    """Returns its part of the caption."""
    several, sign = ranking.results.manifest["runs"] > 1, ranking.wording.sign
    rows, found = np.arange(len(table)) + 0.17 * several, np.isfinite(table["lower"])
    own, bound = sign * table["utility"], sign * table["upper"]
    reached = (sign * table["lower"]).where(found, bound)
    if several:
        (entries["run 0"],) = axes.plot(own, rows, "x", color="black", zorder=3)
    axes.hlines(rows, own, reached, color="#aaaaaa", linewidth=0.6)
    style = {"color": _GREY, "marker": "|", "markersize": 9, "markeredgewidth": 1.2, "linewidth": 3}
    for row, *ends in zip(rows, reached, bound, strict=True):
        (entries["hindsight"],) = axes.plot(ends, [row, row], solid_capstyle="butt", **style)
    return (
        f" The hindsight interval holds the raw {ranking.wording.word} of the best schedule that knows the "
        "trace of run 0 and ends no worse than that policy's run; compare it with that run, not with a mean."
        + " Where no schedule was found, only the bound is drawn."
        * (not found.all())
    )
