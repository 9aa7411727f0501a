"""Means, confidence intervals and notes over runs, gathered a batch at a time."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

CONFIDENCE = 0.95
COUNTS = re.compile(r"""('[^']*'|"[^"]*")|(?<= )\d+(?:,\d{3})*(?:\.\d+)?""")  # or a name in quotes


def without_counts(note: str) -> str:
    return COUNTS.sub(lambda match: match[1] or "#", note)


class Mean:
    """Chan's update. A run in which the figure is undefined (NaN) is left out, and `runs` shows it."""

    def __init__(self) -> None:
        self._runs, self._mean, self._squares, self._infinite = 0, 0.0, 0.0, 0.0
        self._finite = 0

    def add(self, batch: Iterable[float]) -> None:
        values = np.fromiter(batch, dtype=float)
        self._runs += int(np.sum(~np.isnan(values)))
        self._infinite += sum(values[np.isinf(values)].tolist())
        if len(values := values[np.isfinite(values)]):
            # Around the first value, so that a constant comes back exactly.
            mean = float(values[0] + np.mean(values - values[0]))
            step, share = mean - self._mean, len(values) / (self._finite + len(values))
            self._squares += float(np.sum((values - mean) ** 2)) + step * step * self._finite * share
            self._mean += step * share
            self._finite += len(values)

    def row(self) -> dict[str, Any]:
        """Student's interval for the mean. One run gives none."""
        runs, stderr = self._runs, math.nan
        if runs > 1 and runs == self._finite:
            stderr = math.sqrt(self._squares / (runs - 1) / runs)
        mean = self._mean + self._infinite if runs else math.nan
        half = stderr * float(stdtrit(max(runs - 1, 1), (1 + CONFIDENCE) / 2))
        return {"mean": mean, "low": mean - half, "high": mean + half, "stderr": stderr, "runs": runs}


def mean_of(values: Any) -> dict[str, Any]:
    mean = Mean()
    mean.add(values)
    return mean.row()


def share_of(flags: Any) -> dict[str, Any]:
    """The mean of zeros and ones, with Clopper and Pearson's interval, which is sound for rare events too."""
    row = mean_of(flags)
    count, total, tail = int(np.nansum(flags)), row["runs"], (1 - CONFIDENCE) / 2
    if total:
        row["mean"] = count / total
        row["low"] = float(betaincinv(count, total - count + 1, tail)) if count else 0.0
        row["high"] = float(betaincinv(count + 1, total - count, 1 - tail)) if count < total else 1.0
    return row


class Notes:
    """Notes that differ only in their counts are one note, worded as in the first run that had it."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[str, Any]] = {}

    def add(self, run: int, notes: Iterable[str]) -> None:
        for kind, note in {without_counts(note): note for note in notes}.items():
            self._rows.setdefault(kind, {"note": note, "runs": 0, "first_run": run})["runs"] += 1

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._rows.values())
