"""Figures of one point of a study."""

from typing import Any

import numpy as np
import pandas as pd

from cvxsched.report.digits import prefixed
from cvxsched.report.overview import setting
from cvxsched.report.ranking import order_of
from cvxsched.report.style import Drawing, canvas, fill, legend, look, reveal, text
from cvxsched.studies.stored import Stored

_MOST_QUEUES = 12


def at(results: Stored, table: str, point: int) -> pd.DataFrame:
    rows = results.table(table)
    return rows[rows["point"] == point]


def where(results: Stored, point: int) -> str:
    return f" at {setting(results, point)}" if results.manifest["over"] else ""


def policies_down(axes: Any, policies: list[str]) -> None:
    axes.set_yticks(range(len(policies)), [text(policy) for policy in policies])
    axes.set_ylim(len(policies) - 0.5, -0.5)
    axes.grid(visible=False, axis="y")


def queues(results: Stored, point: int) -> Drawing | None:
    table = at(results, "queues", point)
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
        for policy in order_of(results):
            k = results.manifest["policies"].index(policy)
            own = levels[levels["policy"] == policy]
            style = look(k) | {"marker": "o" if len(own) == 1 else "", "linewidth": 1.0}
            (entries[text(policy)],) = axes.plot(own["slot"], own["level"], **style)
        axes.set(xlabel="slot", ylabel=text(name.replace("_", " "), unit))
        axes.locator_params(axis="x", integer=True)
        peaks = levels.groupby("policy")["level"].max()
        if peaks.max() > 30 * peaks[peaks > 1e-5 * peaks.max()].min():  # one would flatten the others
            # Linear near zero, so that an empty queue still has a curve.
            least = peaks[peaks > 1e-5 * peaks.max()].min()
            axes.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(least / 10)), linscale=0.5)
            axes.minorticks_off()  # they double the time to draw
        reveal(axes, axes.lines)
    legend(figure, entries)
    caption = f"Queues and batteries over run 0{where(results, point)}, averaged over the devices"
    starts = np.unique(table["slot"])
    caption += f" and over blocks of {starts[1]:,} slots." if len(starts) > 1 and starts[1] > 1 else "."
    if len(names) > len(shown):
        caption += f" Only the first {len(shown)} of {len(names)} queues are drawn."
    return Drawing("queues", figure, caption)


def allocation(results: Stored, point: int) -> Drawing | None:
    table, policies = at(results, "allocation", point), order_of(results)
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
                bars = axes.barh(row, own[column][part], 0.65, starts[part], **fill(1 + k))
                entries[text(name.replace("_", " "))] = bars
        policies_down(axes, policies)
        axes.set_title(title)
    for axes in panels:
        label = "time on all links together (slots)" if longest > 1.001 else "time (share of a slot)"
        axes.set(xlim=(0, longest), xlabel=label)
    legend(figure, entries)
    caption = f"How run 0{where(results, point)} divides a slot. Lines within a shade separate the devices."
    caption += " Times that run in parallel are laid end to end, so they add up to more than 1." * bool(
        longest > 1.001
    )
    return Drawing("allocation", figure, caption)
