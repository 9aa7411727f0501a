"""`Results`: a stored study, with its notes, figures and report."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING

import pandas as pd

from cvxsched.errors import InputError
from cvxsched.io.folder import MANIFEST, Folder
from cvxsched.report.export import export
from cvxsched.report.latex import metric_table
from cvxsched.report.notebook import notebook_view
from cvxsched.report.notes import notes
from cvxsched.report.overview import headline, overview
from cvxsched.report.ranking import Ranking, order_of
from cvxsched.report.verdict import verdict
from cvxsched.report.wording import is_problem
from cvxsched.studies.comparison import GAP
from cvxsched.studies.records import SETTLED, prices_of
from cvxsched.studies.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results(Stored):
    """`tables` names the tidy tables, and `table(name)` gives one. `manifest` says how they were made."""

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers should know."""
        return notes(self)

    def figures(self, point: int = 0) -> "dict[str, Figure]":
        """The report's figures by name. Those that show one point of a sweep show `point`."""
        from cvxsched.report.figures import drawings

        return {drawing.name: drawing.figure for drawing in drawings(self, point)}

    def plot(
        self, x: str, y: str, labels: Mapping[str, str] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the metric `y` against a swept parameter or another metric, one journal column wide.

        Each policy has a curve, with 95% intervals, beside the bounds that apply. `labels` gives the text for
        any policy, parameter, metric or bound, with formulas between dollar signs. A label that ends in a
        unit, such as "Delay (ms)", gets the values in that unit. Save with `.figure.savefig("name.pdf")`.
        """
        from cvxsched.report.curves import plot

        axes: Axes = plot(self, x, y, labels, ax)
        return axes

    def latex(self, metric: str, labels: Mapping[str, str] | None = None) -> str:
        """One metric by point and policy, as a `tabular` for booktabs. `labels` are those of `plot`."""
        return metric_table(self, metric, labels)

    def export(
        self, folder: str | os.PathLike[str], formats: str | Sequence[str] = "html", point: int = 0
    ) -> list[Path]:
        """Write the report ("html"), figures ("pdf", "png", "svg"), tables ("mat") or overview ("tex")."""
        return export(self, Folder(folder), [formats] if isinstance(formats, str) else formats, point)

    def __repr__(self) -> str:
        remarks = verdict(self) if is_problem(self) else []
        table = overview(self).to_string(index=False)
        return "\n".join([headline(self), table, *textwrap.wrap(" ".join(remarks), 80), *self.notes])

    def _repr_html_(self) -> str:
        return notebook_view(self)


class ComparedRuns(Results):
    """The `Results` of a comparison. Its `ranking`, `losses`, `price_bound` and `ceiling` are means."""

    @property
    def ranking(self) -> pd.DataFrame:
        """By policy, best first: `settled_utility`, `gap`, and every other metric."""
        means = self.summary.pivot(index="policy", columns="metric", values="mean")
        names = dict.fromkeys([SETTLED, *[GAP] * (GAP in means), *self.summary["metric"]])
        return means.loc[order_of(self), list(names)].rename(columns={GAP: "gap"}).rename_axis(columns=None)

    @property
    def losses(self) -> pd.DataFrame:
        """Policy by cause. Each row adds up to the `price_bound` less that policy's settled utility."""
        table = self.table("losses")
        means = table.pivot(index="policy", columns="cause", values="mean")
        return means.loc[order_of(self), list(dict.fromkeys(table["cause"]))].rename_axis(columns=None)

    @property
    def price_bound(self) -> float:
        return float(Ranking(self).ceiling["price_bound"])

    @property
    def ceiling(self) -> SimpleNamespace:
        """Its `lower` and `upper` ends. The table "ceilings" has those of each run."""
        return SimpleNamespace(**{end: Ranking(self).ceiling[end] for end in ("lower", "upper")})

    @property
    def stationary(self) -> SimpleNamespace:
        """U* as `value`, with its `stderr` and the stationary `prices`. `limit` is another name for it."""
        found = self._details["stationary"][0]
        return SimpleNamespace(value=found["value"], stderr=found["stderr"], prices=prices_of(found))

    limit = stationary


def results_in(folder: Folder) -> Results:
    return ComparedRuns(folder) if "losses" in folder.manifest["tables"] else Results(folder)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The study that `sweep(out=...)` or `--out` stored. Nothing in the folder is executed."""
    stored = Folder(folder)
    manifest = stored.stored_manifest()
    if manifest is None:
        raise InputError(f"{folder} has no {MANIFEST}. Give the folder that --out or out= wrote.")
    if not manifest.get("complete"):
        raise InputError(f"The study in {folder} is unfinished. Repeat the command that began it, to resume.")
    stored.manifest = manifest
    return results_in(stored)
