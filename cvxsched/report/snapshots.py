"""Figures of one point of a study."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxsched.report.curves import FLAGGED, HOLLOW
from cvxsched.report.overview import flags, setting
from cvxsched.report.style import COLOURS, Drawing, canvas, legend, look, prefixed, text

if TYPE_CHECKING:
    from cvxsched.studies.results import Results

_MOST_QUEUES = 12


def _at(results: "Results", table: str, point: int) -> pd.DataFrame:
    rows = results.table(table)
    return rows[rows["point"] == point]


def _where(results: "Results", point: int) -> str:
    return f" at {setting(results, point)}" if results.manifest["over"] else ""


def _policies_down(axes: Any, policies: list[str]) -> None:
    axes.set_yticks(range(len(policies)), [text(policy) for policy in policies])
    axes.set_ylim(len(policies) - 0.5, -0.5)
    axes.grid(visible=False, axis="y")


def bounds(results: "Results", point: int) -> Drawing:
    policies, runs = results.manifest["policies"], results.manifest["runs"]
    utility = _at(results, "summary", point).query("metric == 'utility'").replace([np.inf, -np.inf], np.nan)
    hindsight, limit = _at(results, "bounds", point).query("run == 0"), _at(results, "stationary", point)
    figure, (axes,) = canvas(1, height=0.8 + 0.3 * len(policies))
    rows, shift = np.arange(len(policies)), 0.17 * (runs > 1 and len(hindsight) > 0)
    half = (utility["high"] - utility["mean"]).fillna(0.0) if runs > 1 else None
    dots = axes.errorbar(utility["mean"], rows - shift, xerr=half, fmt="o", color=COLOURS[0], zorder=3)
    entries = {f"{runs:,} runs" if runs > 1 else "policy": dots}
    caption = f"The utility of each policy{_where(results, point)}."
    caption += " Bars are 95% confidence intervals." * (runs > 1)
    if len(hindsight):
        if runs > 1:
            (entries["run 0"],) = axes.plot(
                hindsight["utility"], rows + shift, "x", color=COLOURS[6], zorder=3
            )
        lower = hindsight["lower"].where(np.isfinite(hindsight["lower"]), hindsight["upper"])
        axes.hlines(rows + shift, hindsight["utility"], lower, color="#aaaaaa", linewidth=0.6)
        for row, ends in zip(rows + shift, zip(lower, hindsight["upper"], strict=True), strict=True):
            style = {
                "color": COLOURS[1],
                "marker": "|",
                "markersize": 8,
                "markeredgewidth": 1.2,
                "linewidth": 3,
            }
            (entries["hindsight"],) = axes.plot(ends, [row, row], solid_capstyle="butt", **style)
        caption += (
            " The hindsight interval holds the best schedule that knows the trace of run 0 and ends no "
            "worse than that policy's run; compare it with that run, not with a mean."
        )
        if not np.isfinite(hindsight["lower"]).all():
            caption += " Where no schedule was found, only the upper end is drawn."
    if len(limit):
        entries["U*"] = axes.axvline(limit["value"].iloc[0], color="black", linewidth=0.8, linestyle="--")
        caption += " A finite run may pass the long-run optimum U* by leaving data in its queues."
    found = flags(results)
    if any(flagged := np.array([(point, policy) in found for policy in policies])):
        caption += HOLLOW
        hollow = {"color": COLOURS[0], "markerfacecolor": "white", "zorder": 4}
        (entries[FLAGGED],) = axes.plot(utility["mean"][flagged], rows[flagged] - shift, "o", **hollow)
    _policies_down(axes, policies)
    axes.set_xlabel(text("utility a slot", results.manifest["scenario"]["utility_unit"]))
    axes.locator_params(axis="x", nbins=5)
    legend(figure, entries)
    return Drawing("bounds", figure, caption)


def queues(results: "Results", point: int) -> Drawing | None:
    table = _at(results, "queues", point)
    names = list(dict.fromkeys(table["queue"]))
    if not names:
        return None
    shown = names[:_MOST_QUEUES]
    figure, panels = canvas(len(shown), height=2.1, across=2 if len(shown) in (2, 4) else 3)
    entries = {}
    for axes, name in zip(panels, shown, strict=True):
        levels = table[table["queue"] == name]
        divisor, unit = prefixed(levels["unit"].iloc[0], levels["level"].to_numpy())
        levels = levels.assign(level=levels["level"] / divisor)
        for k, policy in enumerate(results.manifest["policies"]):
            own = levels[levels["policy"] == policy]
            style = look(k) | {"marker": "o" if len(own) == 1 else "", "linewidth": 1.0}
            (entries[text(policy)],) = axes.plot(own["slot"], own["level"], **style)
        axes.set(xlabel="slot", ylabel=text(name.replace("_", " "), unit))
        axes.locator_params(axis="x", integer=True)
        peaks = levels.groupby("policy")["level"].max()
        if peaks.max() > 30 * peaks[peaks > 1e-5 * peaks.max()].min():  # one would flatten the others
            axes.set_yscale("log", nonpositive="mask")
            axes.set_ylim(max(axes.get_ylim()[0], 1e-6 * peaks.max()), 2 * peaks.max())
    legend(figure, entries)
    caption = f"Queues and batteries over run 0{_where(results, point)}, averaged over the devices"
    starts = np.unique(table["slot"])
    caption += f" and over blocks of {starts[1]:,} slots." if len(starts) > 1 and starts[1] > 1 else "."
    if len(names) > len(shown):
        caption += f" Only the first {len(shown)} of {len(names)} queues are drawn."
    return Drawing("queues", figure, caption)


def allocation(results: "Results", point: int) -> Drawing | None:
    table, policies = _at(results, "allocation", point), results.manifest["policies"]
    if not len(table):
        return None
    figure, panels = canvas(2, height=0.9 + 0.25 * len(policies))
    decisions, entries, longest = list(dict.fromkeys(table["decision"])), {}, 1.0
    titles = {"value": f"slot {table['slot'].iloc[0]:,}", "mean": "mean over the run"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for row, policy in enumerate(policies):
            own = table[table["policy"] == policy]
            starts = own[column].cumsum() - own[column]
            longest = max(longest, own[column].sum())
            for k, name in enumerate(decisions):
                part = own["decision"] == name
                style = {
                    "color": COLOURS[(4 + k) % 7],
                    "edgecolor": "black",
                    "linewidth": 0.4,
                    "height": 0.65,
                }
                style["hatch"] = ("///", "", "..", "xx")[k % 4]
                bars = axes.barh(row, own[column][part], left=starts[part], **style)
                entries[text(name.replace("_", " "))] = bars
        _policies_down(axes, policies)
        axes.set_title(title)
    for axes in panels:
        label = "time on all links together (slots)" if longest > 1.001 else "time (share of a slot)"
        axes.set(xlim=(0, longest), xlabel=label)
    legend(figure, entries)
    caption = f"How run 0{_where(results, point)} divides a slot. Lines within a colour separate the devices."
    caption += " Times that run in parallel are laid end to end, so they add up to more than 1." * bool(
        longest > 1.001
    )
    return Drawing("allocation", figure, caption)
