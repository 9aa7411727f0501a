"""A study's metrics over its points, as `plot`, `latex` and the report's curves show them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.errors import InputError, unknown_name
from cvxsched.report.labels import SHARE, Labels, Scale, joined
from cvxsched.report.overview import flags, key_unit, swept
from cvxsched.report.ranking import Ranking, is_comparison, order_of
from cvxsched.report.wording import AS_COSTS, is_problem, metric_words, shown_summary, wording_of
from cvxsched.studies.problem_tables import OUTAGE, UNPROVEN
from cvxsched.studies.records import SETTLED
from cvxsched.studies.stored import Stored, rows_of

FLAGGED, HINDSIGHT = "flagged", "hindsight"


@dataclass(frozen=True)
class Quantity:
    """A metric or a parameter in the unit of its `label`.

    `values` has, for each policy, the mean and the two ends of its interval, over all points. `bounds` has
    the bounds on all policies by their names, and `hindsight` that on each policy.
    """

    label: str
    values: dict[str, Array]
    bounds: dict[str, Array]
    hindsight: dict[str, Array]


class Series:
    def __init__(self, results: Stored, labels: Mapping[str, str] | None = None) -> None:
        if results.manifest["kind"] != "study":
            raise InputError("A verification has no metrics to draw or to list. Use figures() or export().")
        self.results, self.wording, self.policies = results, wording_of(results), order_of(results)
        self.flagged, self.parameters = flags(results), list(results.manifest["over"])
        self.points = [
            {key: float(value) if value in ("inf", "-inf") else value for key, value in point.items()}
            for point in results.manifest["points"]
        ]
        self._summary = shown_summary(results)
        if self.wording.sign < 0:  # whoever asks for the utility gets it
            stored = results.summary
            self._summary = pd.concat([self._summary, stored[stored["metric"].isin(AS_COSTS)]])
        self.metrics = list(dict.fromkeys(self._summary["metric"]))
        self.labels = Labels(labels)

    @property
    def varied(self) -> list[str]:
        return [key for key in self.parameters if any(p[key] != self.points[0][key] for p in self.points)]

    def is_numeric(self, key: str) -> bool:
        return all(type(point[key]) in (int, float) for point in self.points)

    def parameter(self, key: str) -> tuple[str, list[Any]]:
        """Its label, and its value at each point."""
        values, words = [point[key] for point in self.points], key.replace("_", " ")
        if not self.is_numeric(key):
            return self.labels.of(key, words), values
        scale = self.labels.scale(key, words, key_unit(self.results, key), values)
        shown = scale.convert(np.array(values, dtype=float)).tolist()
        return scale.label, [old if old == new else new for old, new in zip(values, shown, strict=True)]

    def groups(self, along: str | None) -> list[tuple[str, list[int]]]:
        """The points of each curve, in order, under the values of the other parameters."""
        others = [self.parameter(key) for key in self.varied if key != along]
        found: dict[tuple[str, ...], list[int]] = {}
        for point in range(len(self.points)):
            found.setdefault(tuple(swept(values[point]) for _, values in others), []).append(point)
        if along is not None and self.is_numeric(along):
            for points in found.values():
                points.sort(key=lambda point: self.points[point][along])

        def name(values: tuple[str, ...]) -> str:
            pairs = zip(others, values, strict=True)
            return joined(*(part for (label, _), value in pairs for part in (", ", label, " = ", value)))

        return [(name(values), points) for values, points in found.items()]

    def metric(self, name: str) -> Quantity:
        if not isinstance(name, str) or name not in self.metrics:
            raise unknown_name("metric", name, self.metrics)
        rows = self._summary[self._summary["metric"] == name]
        is_share = name in ((OUTAGE, UNPROVEN) if is_problem(self.results) else ("stable",))
        unit = SHARE if is_share else str(rows["unit"].iloc[0])
        scale: Scale = self.labels.scale(name, metric_words(self.results, name), unit, rows["mean"])
        values = {}
        for policy in self.policies:
            own = rows[rows["policy"] == policy].set_index("point").reindex(range(len(self.points)))
            values[policy] = scale.convert(own[["mean", "low", "high"]].to_numpy(dtype=float).T)
        bounds, hindsight = (
            {key: scale.convert(ends) for key, ends in found.items()} for found in self._bounds(name)
        )
        return Quantity(scale.label, values, bounds, hindsight)

    def _bounds(self, metric: str) -> tuple[dict[str, Array], dict[str, Array]]:
        """Those that apply to a metric, in SI: on all policies, and on each."""
        costs, wording = self.results.manifest["scenario"].get("costs"), self.wording
        signed = {name: (name, 1.0) for name in ("utility", "utility_after_warmup", SETTLED)}
        if wording.sign < 0:
            signed |= {AS_COSTS[name]: (name, -1.0) for name in signed}
            signed |= {costs[0]: ("utility", -1.0)} if len(costs) == 1 else {}
        if metric not in signed or not (limits := rows_of(self.results, "stationary")):
            return {}, {}
        stored, sign = signed[metric]
        named = sign == wording.sign
        bounds = {wording.optimum if named else "U*": sign * np.array([row["value"] for row in limits])}
        if (
            stored == SETTLED
            and is_comparison(self.results)
            and (ranking := Ranking(self.results)).has_ceiling
        ):
            bounds[wording.ceiling if named else "ceiling"] = sign * np.array([ranking.ceiling["upper"]])
        table, hindsight = self.results.table("bounds"), {}
        # A run's bound says nothing of a mean over other runs.
        if (
            stored == "utility"
            and len(table) == len(self.points) * len(self.policies) * self.results.manifest["runs"]
        ):
            means = table.groupby(["policy", "point"])["upper"].mean()
            hindsight = {policy: sign * means[policy].to_numpy() for policy in self.policies}
        return bounds, hindsight
