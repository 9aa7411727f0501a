"""The order of the policies at one point of a study, and a comparison's bounds and losses."""

import math
from functools import cached_property
from typing import Any

from cvxsched.planning.ranking import error_of_lead, is_rounding, ranked, standing
from cvxsched.report.digits import plus_minus, power_of, prefixed, share
from cvxsched.report.wording import wording_of
from cvxsched.studies.comparison import GAP, LOSS
from cvxsched.studies.records import SETTLED
from cvxsched.studies.stored import Stored, rows_of

Row = dict[str, Any]
WIDE = 0.01  # a ceiling that is known less well than this is pointed out
UNAVOIDABLE = "unavoidable"


def is_comparison(results: Stored) -> bool:
    return "losses" in results.tables


def score_of(results: Stored) -> str:
    """The metric that ranks: settled utility wherever the study has it."""
    return SETTLED if SETTLED in results.manifest["tables"]["runs"] else "utility"


def order_of(results: Stored) -> list[str]:
    """The one order of the policies in every table and figure: that of a comparison's ranking."""
    return Ranking(results).order if is_comparison(results) else list(results.manifest["policies"])


class Ranking:
    """`order` is best first. A policy that broke a constraint in any run comes last."""

    def __init__(self, results: Stored, point: int = 0) -> None:
        self.results, self.point, self.score = results, point, score_of(results)
        self.wording = wording_of(results)
        self._rows = {(row["policy"], row["metric"]): row for row in self._here("summary")}
        self._figures: dict[str, Row] = {policy: {} for policy in results.manifest["policies"]}
        for (policy, metric), row in self._rows.items():
            self._figures[policy][metric] = row["mean"]
        self.order: list[str] = ranked(self._figures, self.score, self.tied)
        self.divisor, self.unit = 1.0, str(results.manifest["scenario"]["utility_unit"])
        if is_comparison(results):
            self.divisor, self.unit = prefixed(self.unit, self.row(self.order[0])["mean"])

    def _here(self, table: str) -> list[Row]:
        return rows_of(self.results, table, self.point)

    def row(self, policy: str, metric: str | None = None) -> Row:
        return self._rows[policy, metric or self.score]

    @cached_property
    def place(self) -> int | None:
        """A comparison's last digit: the third of the smallest loss, and at most the sixth of a score."""
        if not is_comparison(self.results):
            return None
        lost, scores = (
            [size for policy in self.order if 0 < (size := abs(self.row(policy, metric)["mean"])) < math.inf]
            for metric in (LOSS, SETTLED)
        )
        places = [power_of(min(sizes)) - further for sizes, further in ((lost, 2), (scores, 5)) if sizes]
        return max(places, default=None)

    def shown(self, mean: float, half: float = 0.0) -> str:
        """An amount of utility as a number of `unit`s."""
        place = None if self.place is None else self.place - round(math.log10(self.divisor))
        return plus_minus(mean / self.divisor, half / self.divisor, place)

    def text(self, row: Row) -> str:
        return self.shown(row["mean"], row["high"] - row["mean"])

    def score_text(self, policy: str, metric: str | None = None) -> str:
        """A policy's utility, or else its cost."""
        row = self.row(policy, metric)
        return self.shown(self.wording.sign * row["mean"], row["high"] - row["mean"])

    def amount(self, *values: float) -> str:
        """One value or a range, with its unit."""
        texts = dict.fromkeys(map(self.shown, values))
        return f"{' to '.join(texts)} {self.unit}".rstrip()

    def broke(self, policy: str) -> bool:
        """A constraint on a slot, or a long-run one by far."""
        return standing(self._figures[policy]) > 0

    @cached_property
    def _pairs(self) -> dict[tuple[str, str], Row]:
        return {(row["policy"], row["other_policy"]): row for row in self._here("pairs")}

    def lead(self, policy: str, other: str) -> Row:
        """One policy's score less another's. The interval is from paired runs, or from batches of one run."""
        if (other, policy) in self._pairs:
            row = self._pairs[other, policy]
            return {"mean": -row["mean"], "low": -row["high"], "high": -row["low"]}
        if (policy, other) in self._pairs:
            return self._pairs[policy, other]
        mean, half = self.row(policy)["mean"] - self.row(other)["mean"], math.nan
        if stored := self.results._details.get("batches"):
            half = error_of_lead(stored[self.point][policy], stored[self.point][other])[1]
        return {"mean": mean, "low": mean - half, "high": mean + half}

    def tied(self, policy: str, other: str) -> bool:
        lead, figures = self.lead(policy, other), (self._figures[policy], self._figures[other])
        return bool(lead["low"] <= 0 <= lead["high"]) or is_rounding(lead["mean"], *figures, self.score)

    @cached_property
    def losses(self) -> dict[str, dict[str, Row]]:
        """By cause and policy, without the causes that are too small to show for any policy."""
        found: dict[str, dict[str, Row]] = {}
        for row in self._here("losses"):
            found.setdefault(row["cause"], {})[row["policy"]] = row
        least = 0.0 if self.place is None else 10.0**self.place / 2
        return {
            cause: rows
            for cause, rows in found.items()
            if not all(abs(row["mean"]) <= least for row in rows.values())
        }

    @cached_property
    def ceiling(self) -> Row:
        """Means over the runs, and the largest width. Only the price bound is always there."""
        table = self.results.table("ceilings")
        means = table[["lower", "upper", "price_bound"]].mean(skipna=False).to_dict()
        return {**means, "width": float(table["width"].max())}

    @property
    def has_ceiling(self) -> bool:
        return (self.order[0], GAP) in self._rows

    def gap_share(self, policy: str) -> str:
        size = abs(self.ceiling["upper"])
        return share(self.row(policy, GAP)["mean"] / size) if size else "-"

    def distance(self, policy: str) -> Row:
        """The one that is shown throughout: to the ceiling, or without one to the price bound."""
        return self.row(policy, GAP if self.has_ceiling else LOSS)

    @cached_property
    def unavoidable(self) -> float:
        """The part of every policy's losses that lies beyond the ceiling, unless it is too small to show."""
        part = self.ceiling["price_bound"] - self.ceiling["upper"] if self.has_ceiling else 0.0
        least = 0.0 if self.place is None else 10.0**self.place / 2
        return float(part) if least < part < math.inf else 0.0
