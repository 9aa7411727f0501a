"""What the five reproduction commands share: averaged runs, figures, and verdicts on a paper's claims."""

import argparse
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cvxsched as cs
from cvxsched.online.physics import rows_within
from cvxsched.planning.simulate import simulate_many

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "osD^vPX"


@dataclass
class Study:
    """One command's settings and findings."""

    name: str
    full: bool
    out: Path
    claims: list[tuple[str, str, str, str, str]] = field(default_factory=list)

    def mean(
        self, system: cs.System, policy: str, slots: int, runs: int, watch: str = "utility"
    ) -> pd.Series:
        """The mean summary of up to `runs` runs. It stops once the 95% interval of `watch` is within 1%."""
        rows: list[dict[str, Any]] = []
        while len(rows) < runs:
            batch = min(runs - len(rows), max(len(rows), 8), max(1, rows_within(system, 30_000_000) // slots))
            traces = [system.sample(slots, 0, len(rows) + k) for k in range(batch)]
            rows += [run.figures for run in simulate_many(system, policy, traces, "auto")]
            watched = np.array([row[watch] for row in rows], dtype=float)
            if len(rows) >= 4 and 2.4 * watched.std(ddof=1) / np.sqrt(len(rows)) <= 0.01 * abs(
                watched.mean()
            ):
                break
        return pd.DataFrame(rows).astype(float).mean()

    def curves(
        self,
        systems: Mapping[Any, cs.System],
        policies: Sequence[str],
        slots: int,
        runs: int,
        watch: str = "utility",
    ) -> dict[str, pd.DataFrame]:
        """For each policy, a table of mean summaries with one row for each key of `systems`."""
        return {
            policy: pd.DataFrame(
                {x: self.mean(system, policy, slots, runs, watch) for x, system in systems.items()}
            ).T
            for policy in policies
        }

    def figure(
        self,
        name: str,
        lines: Mapping[str, pd.Series],
        x_label: str,
        y_label: str,
        limits: Mapping[str, pd.Series | float] | None = None,
        log_x: bool = False,
        log_y: bool = False,
    ) -> None:
        """Save `<study>-<name>.png` and its numbers. `limits`, such as the optimum, are drawn in black."""
        figure = Figure(figsize=(6.4, 3.6), layout="constrained")
        axes = figure.subplots()
        for k, (label, line) in enumerate(lines.items()):
            marker = _MARKERS[k % len(_MARKERS)] if len(line) <= 30 else ""
            axes.plot(
                line.index,
                line.to_numpy(),
                marker=marker,
                ms=4,
                color=_COLOURS[k % len(_COLOURS)],
                label=label,
            )
        for k, (label, limit) in enumerate((limits or {}).items()):
            style: dict[str, Any] = {"color": "black", "linestyle": ("--", ":", "-.")[k % 3], "label": label}
            axes.plot(limit.index, limit.to_numpy(), **style) if isinstance(
                limit, pd.Series
            ) else axes.axhline(limit, **style)
        axes.set(xlabel=x_label, ylabel=y_label)
        if log_x:
            axes.set_xscale("log")
        if log_y:
            axes.set_yscale("log")
        axes.grid(alpha=0.3)
        figure.legend(loc="outside right upper", frameon=False)
        figure.savefig(self.out / f"{self.name}-{name}.png", dpi=130)
        pd.DataFrame({**lines, **(limits or {})}).to_csv(
            self.out / f"{self.name}-{name}.csv", index_label=x_label
        )

    def claim(
        self, claim: str, theirs: str, ours: str, holds: bool, why_not: str = "", decided_by: str = ""
    ) -> None:
        """`decided_by` names a constant that the paper omits and that was shown to turn the outcome."""
        if decided_by:
            verdict, reason = "undecidable", f"it depends on {decided_by}"
        else:
            verdict, reason = ("reproduced", "") if holds else ("not reproduced", why_not)
        self.claims.append((claim, theirs, ours, verdict, reason))


def main(name: str, reproduce: Callable[[Study], None]) -> None:
    parser = argparse.ArgumentParser(description=f"Redraw the figures of {name} and check its claims.")
    parser.add_argument(
        "--full", action="store_true", help="at the paper's size; the default is a quick look"
    )
    parser.add_argument("--out", type=Path, default=Path("results/papers"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    study, started = Study(name, arguments.full, arguments.out), time.monotonic()
    reproduce(study)
    rows = [("Claim", "Paper", "cvxsched", "Verdict", "Why"), ("---",) * 5, *study.claims]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    (study.out / f"{name}-claims.md").write_text(table + "\n", encoding="utf-8")
    print(f"{table}\n\nFigures are in {study.out}. {time.monotonic() - started:.0f} s.")
