"""`Results`: a study's tables, whether just computed or read back from a folder."""

import copy
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvxsched.errors import InputError, unknown_name
from cvxsched.io.folder import DETAILS, MANIFEST, Folder
from cvxsched.io.tables import read_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """`tables` names the tidy tables, and `table(name)` gives one. `manifest` says how they were made."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._details: dict[str, Any] = json.loads(folder.checked(DETAILS))
        self._read: dict[str, pd.DataFrame] = {}
        self.manifest: dict[str, Any] = copy.deepcopy(folder.manifest)
        self.tables: list[str] = list(self.manifest["tables"])

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise unknown_name("table", name, self.tables)
        if name not in self._read:
            self._read[name] = read_csv(self._folder.checked(f"{name}.csv"), self.manifest["tables"][name])
        return self._read[name].copy()

    @property
    def summary(self) -> pd.DataFrame:
        """One row a point, policy and metric: the mean over the runs, and its 95% confidence interval."""
        return self.table("summary" if self.manifest["kind"] == "study" else "verification")

    @property
    def runs(self) -> pd.DataFrame:
        """One row a point, policy and run, with a column for each metric."""
        return self.table("runs")

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers should know."""
        from cvxsched.report.overview import notes

        return notes(self)

    def figures(self, point: int = 0) -> "dict[str, Figure]":
        """The report's figures by name. Those that show one point of a sweep show `point`."""
        from cvxsched.report.figures import drawings

        return {drawing.name: drawing.figure for drawing in drawings(self, point)}

    def export(
        self, folder: str | os.PathLike[str], formats: str | Sequence[str] = "html", point: int = 0
    ) -> list[Path]:
        """Write the report ("html"), figures ("pdf", "png", "svg"), tables ("mat") or overview ("tex")."""
        from cvxsched.report.export import export

        return export(self, Folder(folder), [formats] if isinstance(formats, str) else formats, point)

    def __repr__(self) -> str:
        from cvxsched.report.overview import headline, overview

        return "\n".join([headline(self), overview(self).to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        from html import escape

        from cvxsched.report.overview import headline, overview

        head, *notes = (f"<p>{escape(text)}</p>" for text in (headline(self), *self.notes))
        return head + overview(self).to_html(index=False) + "".join(notes)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The study that `sweep(out=...)` or `--out` stored. Nothing in the folder is executed."""
    stored = Folder(folder)
    manifest = stored.stored_manifest()
    if manifest is None:
        raise InputError(f"{folder} has no {MANIFEST}. Give the folder that --out or out= wrote.")
    if not manifest.get("complete"):
        raise InputError(f"The study in {folder} is unfinished. Repeat the command that began it, to resume.")
    stored.manifest = manifest
    return Results(stored)
