"""One metric against a parameter or another metric: a curve for each policy, and the bounds that apply."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, NullLocator

from cvxsched.arrays import Array
from cvxsched.errors import InputError, unknown_name
from cvxsched.report.labels import joined
from cvxsched.report.overview import swept
from cvxsched.report.series import FLAGGED, HINDSIGHT, Quantity, Series
from cvxsched.report.style import COLUMN, PAPER, StyledFigure, look, reveal, text
from cvxsched.studies.stored import Stored

_MOST_TICKS = 7
_BOUND = {"color": "black", "linewidth": 0.8, "zorder": 1.9}


def plot(results: Stored, x: str, y: str, labels: Mapping[str, str] | None, axes: Any) -> Any:
    curves = Curves(Series(results, labels), x, y)
    if not curves.count:
        raise InputError(f"{y} has no finite value in this study, so there is nothing to draw.")
    if axes is not None:
        if not hasattr(axes, "errorbar"):
            raise InputError(f"ax is one Matplotlib Axes; got {type(axes).__name__}.")
        curves.draw(axes)
        axes.legend(*_in_order(axes, curves.entries))
        return axes
    from matplotlib import pyplot  # so that a notebook shows the figure, and pyplot.savefig finds it

    with matplotlib.rc_context(PAPER):
        figure: Any = pyplot.figure(FigureClass=StyledFigure, layout="constrained")
        figure.style = PAPER
        curves.draw(axes := figure.add_subplot())
        _legend_above(axes, *_in_order(axes, curves.entries))
    return axes


def _legend_above(axes: Any, handles: list[Any], labels: list[str]) -> None:
    """There it hides no curve. It takes as few rows as fit the width of the axes."""
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "borderaxespad": 0.1, "borderpad": 0.1}
    for rows in range(1, len(labels) + 1):
        across = -(-len(labels) // rows)
        made = axes.legend(handles, labels, ncols=across, columnspacing=1.0, handletextpad=0.4, **place)
        if made.get_window_extent().width <= (COLUMN - 0.5) * axes.figure.dpi:
            break
    axes.figure.set_size_inches(COLUMN, 2.2 + 0.17 * rows)


def _in_order(axes: Any, entries: list[tuple[str, Any]]) -> tuple[list[Any], list[str]]:
    """What the user drew before, and then these entries."""
    ours = {label for label, _ in entries}
    theirs = [(label, handle) for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)]
    both = [entry for entry in theirs if entry[0] not in ours] + entries
    return [handle for _, handle in both], [label for label, _ in both]


class Curves:
    """Curves run along `x` if it is a parameter, and else along the first parameter that varies.

    After `draw`, `entries` has the labels and handles of the legend, and `drawn` the names of all that shows.
    """

    def __init__(self, series: Series, x: str, y: str, most: int | None = None) -> None:
        if not isinstance(x, str) or x not in (*series.parameters, *series.metrics):
            raise unknown_name("parameter or metric", x, [*series.parameters, *series.metrics])
        self._series, self._y = series, series.metric(y)
        self.along = x if x in series.parameters else next(iter(series.varied), None)
        self._ticks: dict[float, str] = {}
        self._by_parameter = x in series.parameters
        self._x = self._parameter(x) if self._by_parameter else series.metric(x)
        self.groups = series.groups(self.along)
        every = [(group, policy) for group in range(len(self.groups)) for policy in series.policies]
        # A policy may lack a metric, as the first one lacks its difference from itself.
        every = [(group, policy) for group, policy in every if np.isfinite(self._y.values[policy][0]).any()]
        self._curves, self.count = every[:most], len(every)
        self.entries: list[tuple[str, Any]] = []
        self.drawn: set[str] = set()

    def _parameter(self, key: str) -> Quantity:
        """Values that are not all finite numbers stand at equal distances."""
        label, values = self._series.parameter(key)
        distinct, places = list(dict.fromkeys(values)), values
        if not self._series.is_numeric(key) or not np.isfinite(values).all():
            distinct = sorted(distinct) if self._series.is_numeric(key) else distinct
            places = [distinct.index(value) for value in values]
        if places is not values or (len(distinct) <= _MOST_TICKS and _fit_as_ticks(distinct)):
            self._ticks = {place: text(swept(value)) for place, value in zip(places, values, strict=True)}
        same = np.array([places] * 3, dtype=float)
        return Quantity(label, dict.fromkeys(self._series.policies, same), {}, {})

    def draw(self, axes: Any) -> None:
        lines = [self._curve(axes, group, policy) for group, policy in self._curves]
        self._bounds(axes)
        if FLAGGED in self.drawn:
            hollow = Line2D([], [], color="black", marker="o", linestyle="", markerfacecolor="white")
            self.entries.append((text(self._series.labels.of(FLAGGED)), hollow))
        axes.set(xlabel=text(self._x.label), ylabel=text(self._y.label))
        for axis, quantity, set_scale in (
            (axes.xaxis, self._x, axes.set_xscale),
            (axes.yaxis, self._y, axes.set_yscale),
        ):
            means = [values[0] for values in quantity.values.values()]
            if _is_wide(np.concatenate([*means, *quantity.bounds.values()])):
                set_scale("log")
                axis.set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
        if self._ticks:
            axes.set_xticks(list(self._ticks), list(self._ticks.values()))
            axes.xaxis.set_minor_locator(NullLocator())
        axes.margins(y=0.07)
        reveal(axes, lines)

    def _style(self, group: int, policy: str) -> dict[str, Any]:
        """A policy keeps its colour. Its curves at other parameters differ in marker and dash."""
        own = self._series.results.manifest["policies"].index(policy)
        return look(own if len(self.groups) == 1 else group) | {"color": look(own)["color"]}

    def _curve(self, axes: Any, group: int, policy: str) -> Any:
        (rest, points), style = self.groups[group], self._style(group, policy)
        x, y = (quantity.values[policy][:, points] for quantity in (self._x, self._y))
        label = text(joined(self._series.labels.of(policy), rest))
        errors = {"xerr": _lengths(x), "yerr": _lengths(y)}
        bars = axes.errorbar(
            _finite(x[0]), _finite(y[0]), elinewidth=0.7, capsize=0, label=label, **errors, **style
        )
        self.entries.append((label, bars.lines[0]))
        if any(flagged := [(point, policy) in self._series.flagged for point in points]):
            hollow = style | {"linestyle": "", "markerfacecolor": "white", "zorder": 3}
            axes.plot(_finite(x[0])[flagged], _finite(y[0])[flagged], **hollow)
            self.drawn.add(FLAGGED)
        if policy in self._y.hindsight:
            thin = {"linestyle": (0, (1, 1)), "linewidth": 0.8, "marker": "_", "markersize": 6}
            axes.plot(x[0], _finite(self._y.hindsight[policy][points]), color=style["color"], **thin)
            self.drawn.add(HINDSIGHT)
        return bars.lines[0]

    def _bounds(self, axes: Any) -> None:
        """One that all points share is a straight line. Any other can be drawn only against a parameter."""
        for quantity, straight in ((self._y, axes.axhline), (self._x, axes.axvline)):
            for k, (name, values) in enumerate(quantity.bounds.items()):
                label = self._series.labels.of(name)
                if np.ptp(values) == 0:
                    self._add(name, label, straight(values[0], linestyle=_dashes(k), **_BOUND))
                elif self._by_parameter:
                    places = next(iter(self._x.values.values()))[0]
                    for group in dict.fromkeys(group for group, _ in self._curves):
                        rest, points = self.groups[group]
                        style = _BOUND | {
                            "linestyle": _dashes(group),
                            "marker": "_" if len(points) == 1 else "",
                        }
                        self._add(
                            name, joined(label, rest), *axes.plot(places[points], values[points], **style)
                        )
        if HINDSIGHT in self.drawn:
            sample = Line2D([], [], color="black", linestyle=(0, (1, 1)), linewidth=0.8, marker="_")
            self.entries.append((text(self._series.labels.of(HINDSIGHT)), sample))

    def _add(self, name: str, label: str, line: Any) -> None:
        line.set_label(text(label))
        self.entries.append((text(label), line))
        self.drawn.add(name)


def _dashes(dots: int) -> tuple[int, tuple[int, ...]]:
    return 0, (6, 2) + (1, 2) * dots


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _lengths(values: Array) -> Array | None:
    """Of the two halves of each interval, or None if there is none to draw."""
    mean, low, high = _finite(values)
    lengths = np.nan_to_num([mean - low, high - mean]).clip(min=0)
    return lengths if lengths.any() else None


def _is_wide(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return len(values) > 0 and bool(values.min() > 0 and values.max() > 30 * values.min())


def _fit_as_ticks(values: list[float]) -> bool:
    """Whether the swept values are short, and far enough apart, to be the ticks."""
    places = np.sort(np.log(values) if _is_wide(np.array(values, dtype=float)) else values)
    is_short = all(len(swept(value)) <= 6 for value in values)
    return is_short and bool((np.diff(places) >= 0.09 * np.ptp(places)).all())
