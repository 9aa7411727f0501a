"""Figures with a row for each policy: its score beside the optima, and its losses."""

from typing import Any

import numpy as np

from cvxsched.report.curves import FLAGGED, HOLLOW, passing_the_optimum
from cvxsched.report.overview import flags
from cvxsched.report.ranking import Ranking, is_comparison, score_name
from cvxsched.report.snapshots import at, policies_down, where
from cvxsched.report.style import COLOURS, Drawing, canvas, legend, text
from cvxsched.studies.comparison import LOSS
from cvxsched.studies.stored import Stored

_HATCHES = ("", "////", "....", "xxxx")


def _finite(values: Any) -> Any:
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def losses(results: Stored) -> Drawing | None:
    if not is_comparison(results) or not (ranking := Ranking(results)).losses:
        return None
    policies, rows = ranking.order, np.arange(len(ranking.order))
    totals = _finite([ranking.row(policy, LOSS)["mean"] for policy in policies])
    figure, (axes,) = canvas(1, height=0.6 + 0.25 * len(policies))
    right, left, entries = np.zeros(len(rows)), np.zeros(len(rows)), {}
    for k, (cause, own) in enumerate(ranking.losses.items()):
        lost = np.nan_to_num(_finite([own[policy]["mean"] for policy in policies])) / ranking.divisor
        style = {"color": COLOURS[k % 7], "hatch": _HATCHES[k % 4], "edgecolor": "white", "linewidth": 0}
        entries[text(cause)] = axes.barh(rows, lost, 0.7, np.where(lost < 0, left, right), **style)
        right, left = right + lost.clip(min=0), left + lost.clip(max=0)
    for row, total in enumerate(totals.tolist()):
        beside = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(ranking.shown(total), (right[row], row), **beside)
    policies_down(axes, policies)
    axes.set_xlim(1.05 * left.min(), right.max() + 0.2 * (right.max() - left.min()) or 1.0)
    axes.set_xlabel(text("utility lost a slot", ranking.unit))
    legend(figure, entries)
    caption = "Where each policy loses, best first. A bar is the price bound less the settled utility."
    caption += " These are means over the runs." * (results.manifest["runs"] > 1)
    return Drawing("losses", figure, caption)


def bounds(results: Stored, point: int) -> Drawing:
    """Hindsight bounds raw utility, so beside settled utility it has a panel of its own."""
    ranking, runs = Ranking(results, point), results.manifest["runs"]
    policies = ranking.order if is_comparison(results) else results.manifest["policies"]
    hindsight, limit = at(results, "bounds", point).query("run == 0"), at(results, "stationary", point)
    metrics = list(dict.fromkeys([ranking.score, *["utility"] * bool(len(hindsight))]))
    figure, panels = canvas(len(metrics), height=0.8 + 0.3 * len(policies))
    caption = f"The {score_name(ranking.score)} of each policy{where(results, point)}."
    caption += " Bars are 95% confidence intervals." * (runs > 1)
    found, rows, entries = flags(results), np.arange(len(policies)), {}
    flagged = np.array([(point, policy) in found for policy in policies])
    for axes, metric in zip(panels, metrics, strict=True):
        shift = 0.17 * (runs > 1 and len(hindsight) > 0 and metric == "utility")
        mean, high = (_finite([ranking.row(p, metric)[key] for p in policies]) for key in ("mean", "high"))
        half = np.nan_to_num(high - mean) if runs > 1 else None
        dots = axes.errorbar(mean, rows - shift, xerr=half, fmt="o", color=COLOURS[0], zorder=3)
        entries[f"{runs:,} runs" if runs > 1 else "policy"] = dots
        if flagged.any():
            hollow = {"color": COLOURS[0], "markerfacecolor": "white", "zorder": 4}
            (entries[FLAGGED],) = axes.plot(mean[flagged], rows[flagged] - shift, "o", **hollow)
        policies_down(axes, policies)
        axes.set_xlabel(text(f"{score_name(metric)} a slot", results.manifest["scenario"]["utility_unit"]))
        axes.locator_params(axis="x", nbins=5)
    if len(limit):
        entries["U*"] = panels[0].axvline(
            limit["value"].iloc[0], color="black", linewidth=0.8, linestyle="--"
        )
        caption += passing_the_optimum(ranking.score)
    if ranking.has_ceiling:
        upper = ranking.ceiling["upper"]
        entries["ceiling"] = panels[0].axvline(upper, color=COLOURS[1], linewidth=1.2)
        if np.isfinite([lower := ranking.ceiling["lower"], upper]).all():
            panels[0].axvspan(lower, upper, color=COLOURS[1], alpha=0.2, linewidth=0)
        caption += " The ceiling lies in the shaded band, which ends at the solid line."
    if len(hindsight):
        caption += _hindsight(panels[-1], hindsight, rows + 0.17 * (runs > 1), runs > 1, entries)
    legend(figure, entries)
    return Drawing("bounds", figure, caption + HOLLOW * bool(flagged.any()))


def _hindsight(axes: Any, table: Any, rows: Any, several: bool, entries: dict[str, Any]) -> str:
    """Returns its part of the caption."""
    if several:
        (entries["run 0"],) = axes.plot(table["utility"], rows, "x", color=COLOURS[6], zorder=3)
    found = np.isfinite(table["lower"])
    lower = table["lower"].where(found, table["upper"])
    axes.hlines(rows, table["utility"], lower, color="#aaaaaa", linewidth=0.6)
    style = {"color": COLOURS[1], "marker": "|", "markersize": 8, "markeredgewidth": 1.2, "linewidth": 3}
    for row, *ends in zip(rows, lower, table["upper"], strict=True):
        (entries["hindsight"],) = axes.plot(ends, [row, row], solid_capstyle="butt", **style)
    return (
        " The hindsight interval holds the raw utility of the best schedule that knows the trace of run 0 "
        "and ends no worse than that policy's run; compare it with that run, not with a mean."
        + " Where no schedule was found, only the upper end is drawn."
        * (not found.all())
    )
