"""The order of the policies at one point of a study, and a comparison's bounds and losses."""

import math
from functools import cached_property
from typing import Any

import pandas as pd

from cvxsched.report.digits import plus_minus, power_of, prefixed, share, with_unit
from cvxsched.studies.comparison import GAP, LOSS, SETTLED
from cvxsched.studies.stored import Stored, rows_of

Row = dict[str, Any]
WIDE = 0.01  # a ceiling that is known less well than this is pointed out


def is_comparison(results: Stored) -> bool:
    return "losses" in results.tables


def score_of(results: Stored) -> str:
    """The metric that ranks: settled utility wherever the study has it."""
    return SETTLED if SETTLED in results.manifest["tables"]["runs"] else "utility"


def score_name(metric: str) -> str:
    return "settled utility" if metric == SETTLED else "raw utility"


class Ranking:
    """`order` is best first. A policy that broke a constraint in any run comes last."""

    def __init__(self, results: Stored, point: int = 0) -> None:
        self.results, self.point, self.score = results, point, score_of(results)
        self._rows = {(row["policy"], row["metric"]): row for row in self._here("summary")}
        self.order: list[str] = sorted(results.manifest["policies"], key=self._rank)
        self.divisor, self.unit = 1.0, str(results.manifest["scenario"]["utility_unit"])
        if is_comparison(results):
            self.divisor, self.unit = prefixed(self.unit, self.row(self.order[0])["mean"])

    def _here(self, table: str) -> list[Row]:
        return rows_of(self.results, table, self.point)

    def _rank(self, policy: str) -> tuple[bool, bool, float]:
        score = self.row(policy)["mean"]
        return self.broke(policy), score != score, -score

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

    def amount(self, *values: float) -> str:
        """One value or a range, with its unit."""
        texts = dict.fromkeys(map(self.shown, values))
        return f"{' to '.join(texts)} {self.unit}".rstrip()

    def broke(self, policy: str) -> bool:
        return bool(self.row(policy, "violations")["mean"] > 0)

    @cached_property
    def _pairs(self) -> dict[tuple[str, str], Row]:
        return {(row["policy"], row["other_policy"]): row for row in self._here("pairs")}

    def lead(self, policy: str, other: str) -> Row:
        """One policy's score less another's. The interval is NaN unless the study has paired runs."""
        if (other, policy) in self._pairs:
            row = self._pairs[other, policy]
            return {"mean": -row["mean"], "low": -row["high"], "high": -row["low"]}
        mean, nan = self.row(policy)["mean"] - self.row(other)["mean"], float("nan")
        return self._pairs.get((policy, other), {"mean": mean, "low": nan, "high": nan})

    def tied(self, policy: str, other: str) -> bool:
        lead = self.lead(policy, other)
        return bool(lead["low"] <= 0 <= lead["high"] or lead["mean"] == 0)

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

    def table(self) -> pd.DataFrame:
        records = []
        for policy in self.order:
            record = {"policy": policy, with_unit("settled utility", self.unit): self.text(self.row(policy))}
            if self.has_ceiling:
                record[with_unit("gap to ceiling", self.unit)] = self.text(self.row(policy, GAP))
                record["gap (%)"] = self.gap_share(policy).removesuffix("%")
            record[with_unit("raw utility", self.unit)] = self.text(self.row(policy, "utility"))
            records.append(record)
        return pd.DataFrame(records)

    def loss_table(self) -> pd.DataFrame:
        rows = [
            [
                policy,
                *map(self.text, [*(own[policy] for own in self.losses.values()), self.row(policy, LOSS)]),
            ]
            for policy in self.order
        ]
        return pd.DataFrame(rows, columns=["policy", *self.losses, "total"])

    def limits(self) -> list[tuple[str, str, str]]:
        """What a comparison measures against: each one's name, value and meaning."""
        ceiling, (limit,), unit = self.ceiling, self._here("stationary"), f" {self.unit}".rstrip()
        several, found = self.results.manifest["runs"] > 1, []
        where = "averaged over the runs" if several else "on this trace"
        if self.has_ceiling:
            ends = self.amount(ceiling["lower"], ceiling["upper"])
            found.append(("Ceiling", ends, f"the most that any schedule reaches, {where}"))
        meaning = f"each slot's best at the stationary prices, {where}"
        found.append(("Price bound", self.amount(ceiling["price_bound"]), meaning))
        meaning = f"the long-run optimum ± standard error; bottleneck: {limit['bottleneck']}"
        return [
            *found,
            ("U*", plus_minus(limit["value"] / self.divisor, limit["stderr"] / self.divisor) + unit, meaning),
        ]
