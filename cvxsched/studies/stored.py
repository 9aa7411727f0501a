"""A finished study's tables, whether just computed or read back from a folder."""

import copy
import json
from typing import Any

import pandas as pd

from cvxsched.errors import unknown_name
from cvxsched.io.folder import DETAILS, Folder
from cvxsched.io.tables import read_csv


class Stored:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        folder.hold()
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


def rows_of(results: Stored, table: str, point: int | None = None) -> list[dict[str, Any]]:
    """Empty where this kind of study, or the version that stored it, has no such table."""
    if table not in results.tables:
        return []
    rows = results.table(table)
    return (rows if point is None else rows[rows["point"] == point]).to_dict("records")
