"""Figures over the points of a sweep. The first swept parameter that varies runs along each curve."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from cvxsched.report.digits import prefixed
from cvxsched.report.overview import backlog_metric, flags, key_unit, setting, swept
from cvxsched.report.ranking import score_name, score_of
from cvxsched.report.style import COLOURS, Drawing, canvas, legend, look, text
from cvxsched.studies.stored import Stored

MOST_CURVES = 14
FLAGGED = "flagged"
HOLLOW = " A hollow marker has a flag in the table of results, such as an unstable run."


def passing_the_optimum(score: str) -> str:
    if score == "utility":
        return " A finite run may pass the long-run optimum U* by leaving data in its queues."
    return " A feasible policy's settled utility passes the long-run optimum U* only by the luck of a trace."


class _Curves:
    def __init__(self, results: Stored, key: str) -> None:
        self.results, self.key, self.entries = results, key, dict[str, Any]()
        self.score = score_of(results)
        self._summary, self._flagged = (
            results.summary.set_index(["metric", "policy", "point"]).sort_index(),
            flags(results),
        )
        self.values = [point[key] for point in results.manifest["points"]]
        self.numeric = all(type(value) in (int, float) for value in self.values)
        self.groups: dict[str, list[int]] = {}
        for point in range(len(self.values)):
            self.groups.setdefault(setting(results, point, without=key), []).append(point)
        for points in self.groups.values() if self.numeric else ():
            points.sort(key=self.values.__getitem__)
        self._all = [(policy, rest) for rest in self.groups for policy in results.manifest["policies"]]

    def each(self) -> Iterator[tuple[str, str, list[int], dict[str, Any]]]:
        for k, (policy, rest) in enumerate(self._all[:MOST_CURVES]):
            label = text(policy) + (f", {text(rest)}" if len(self.groups) > 1 else "")
            yield label, policy, self.groups[rest], look(k)

    def metric(self, name: str, policy: str, points: list[int]) -> pd.DataFrame:
        found = self._summary.reindex([(name, policy, point) for point in points])
        found = found[["mean", "high"]] / self.scale(name)[0]
        return found.assign(half=(found["high"] - found["mean"]).fillna(0.0)).replace(
            [np.inf, -np.inf], np.nan
        )

    def scale(self, metric: str) -> tuple[float, str]:
        rows = self._summary.loc[metric]
        return prefixed(rows["unit"].iloc[0], rows["mean"].to_numpy())

    def label(self, metric: str) -> str:
        words = (
            f"{score_name(metric)} a slot" if metric == self.score else f"mean {metric.removesuffix('_mean')}"
        )
        return text(words.replace("_", " "), self.scale(metric)[1])

    def mark(self, axes: Any, policy: str, points: list[int], x: Any, y: Any, style: dict[str, Any]) -> None:
        if any(flagged := [(point, policy) in self._flagged for point in points]):
            hollow = style | {"linestyle": "", "markerfacecolor": "white", "zorder": 3}
            axes.plot(np.asarray(x)[flagged], np.asarray(y)[flagged], **hollow)
            self.entries[FLAGGED] = Line2D(
                [], [], color="black", marker="o", linestyle="", markerfacecolor="white"
            )

    def finished(self, name: str, figure: Any, caption: str) -> Drawing:
        legend(figure, dict(sorted(self.entries.items(), key=lambda entry: entry[0] == FLAGGED)))
        if self.results.manifest["runs"] > 1:
            caption += " Bars are 95% confidence intervals of the mean over the runs."
        if FLAGGED in self.entries:
            caption += HOLLOW
        if len(self._all) > MOST_CURVES:
            caption += f" Only the first {MOST_CURVES} of {len(self._all)} curves are drawn."
        return Drawing(name, figure, caption)


def _curves(results: Stored) -> _Curves | None:
    points = results.manifest["points"]
    varied = [
        key for key in results.manifest["over"] if any(point[key] != points[0][key] for point in points)
    ]
    return _Curves(results, varied[0]) if varied else None


def _backlog(results: Stored) -> str | None:
    metric = backlog_metric(results)
    return metric if metric in set(results.summary["metric"]) else None


def _is_wide(values: Any) -> bool:
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    return len(values) > 0 and bool(values.min() > 0 and values.max() > 30 * values.min())


def tradeoff(results: Stored) -> Drawing | None:
    curves, backlog = _curves(results), _backlog(results)
    if curves is None or backlog is None:
        return None
    figure, (axes,) = canvas(1)
    backlogs: list[float] = []
    for label, policy, points, style in curves.each():
        x, y = (curves.metric(name, policy, points) for name in (backlog, curves.score))
        bars = axes.errorbar(x["mean"], y["mean"], y["half"], x["half"], elinewidth=0.7, capsize=0, **style)
        curves.entries[label] = bars.lines[0]
        curves.mark(axes, policy, points, x["mean"], y["mean"], style)
        backlogs += x["mean"].tolist()
    ends = [
        swept(curves.values[points[end]]) for points in list(curves.groups.values())[:1] for end in (0, -1)
    ]
    span = f"{curves.key} from {ends[0]} to {ends[1]} {key_unit(results, curves.key)}".strip()
    axes.set_title(text(span), loc="right")
    caption = f"The trade-off between {score_name(curves.score)} and backlog, for {span}."
    limits = results.table("stationary")["value"] / curves.scale(curves.score)[0]
    if limits.nunique() == 1:
        curves.entries["U*"] = axes.axhline(limits[0], color="black", linewidth=0.8, linestyle="--")
        caption += passing_the_optimum(curves.score)
    axes.set(xlabel=curves.label(backlog), ylabel=curves.label(curves.score))
    axes.set_xscale("log" if _is_wide(backlogs) else "linear")
    axes.margins(y=0.1)
    return curves.finished("tradeoff", figure, caption)


def against_parameter(results: Stored) -> Drawing | None:
    if (curves := _curves(results)) is None:
        return None
    metrics = list(filter(None, [curves.score, _backlog(results)]))
    figure, panels = canvas(len(metrics))
    ticks = list(dict.fromkeys(curves.values))
    places = np.array(curves.values if curves.numeric else [ticks.index(value) for value in curves.values])
    for axes, metric in zip(panels, metrics, strict=True):
        means: list[float] = []
        for label, policy, points, style in curves.each():
            y = curves.metric(metric, policy, points)
            bars = axes.errorbar(places[points], y["mean"], y["half"], elinewidth=0.7, capsize=0, **style)
            curves.entries[label] = bars.lines[0]
            curves.mark(axes, policy, points, places[points], y["mean"], style)
            means += y["mean"].tolist()
        axes.set(xlabel=text(curves.key, key_unit(results, curves.key)), ylabel=curves.label(metric))
        if metric != curves.score and _is_wide(means):
            axes.set_yscale("log")
        if curves.numeric and _is_wide(places):
            axes.set_xscale("log")
        elif not curves.numeric or (len(ticks) <= 5 and all(type(tick) is int for tick in ticks)):
            axes.set_xticks(list(dict.fromkeys(places)), [text(swept(tick)) for tick in ticks])
            axes.xaxis.set_minor_locator(NullLocator())
    limits = results.table("stationary")["value"].to_numpy() / curves.scale(curves.score)[0]
    for k, (rest, points) in enumerate(list(curves.groups.items())[: len(COLOURS)] if len(limits) else ()):
        dashes = (0, (6, 2) + (1, 2) * k)
        (line,) = panels[0].plot(
            places[points], limits[points], color="black", linewidth=0.8, linestyle=dashes
        )
        curves.entries["U*" + (f", {text(rest)}" if len(curves.groups) > 1 else "")] = line
    return curves.finished("sweep", figure, f"Each policy against {curves.key}.")
