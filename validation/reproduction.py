"""The command that the five papers share: it redraws figures, or searches the omitted constants."""

import argparse
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import cvxsched as cs
from cvxsched.systems import PRESETS
from validation.search import tables
from validation.search.bench import Bench, Experiment, RunLog
from validation.search.claims import Claims
from validation.search.ranges import RANGES, Constants
from validation.search.verdicts import preset_values, search

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "osD^vPX"

Curves = dict[str, pd.DataFrame]  # for each policy, the mean figures against one parameter


def column(curves: Curves, name: str, scale: float = 1.0) -> dict[str, pd.Series]:
    return {label: curve[name] / scale for label, curve in curves.items()}


@dataclass
class Study:
    """One command's figures, at the preset. `full` asks for finer grids and the costly optima."""

    bench: Bench
    full: bool
    out: Path

    def grid(self, coarse: Sequence[float], finer: Sequence[float]) -> Sequence[float]:
        return sorted([*coarse, *finer]) if self.full else coarse

    def curves(self, policies: Sequence[str], name: str, grid: Sequence[float]) -> Curves:
        return {policy: self.bench.curve(policy, name, grid) for policy in policies}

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
            if isinstance(limit, pd.Series):
                axes.plot(limit.index, limit.to_numpy(), **style)
            else:
                axes.axhline(limit, **style)
        axes.set(xlabel=x_label, ylabel=y_label)
        if log_x:
            axes.set_xscale("log")
        if log_y:
            axes.set_yscale("log")
        axes.grid(alpha=0.3)
        figure.legend(loc="outside right upper", frameon=False)
        figure.savefig(self.out / f"{self.bench.experiment.system}-{name}.png", dpi=130)
        pd.DataFrame({**lines, **(limits or {})}).to_csv(
            self.out / f"{self.bench.experiment.system}-{name}.csv", index_label=x_label
        )


def fitted_constants(system: str) -> Constants:
    """Where the fitted preset of `system`, if it has one, differs from the preset."""
    if f"{system}-fitted" not in PRESETS:
        return {}
    fitted = dict(cs.load(f"{system}-fitted").parameters or ())
    return {
        name: fitted[name] for name, value in preset_values(RANGES[system]).items() if fitted[name] != value
    }


def _searched(claims: Claims, bench: Bench, fit: bool, refine: bool) -> str:
    system = bench.experiment.system
    found = search(claims.listed, bench, RANGES[system], fitted_constants(system) if fit else None, refine)
    tables.write(system, found)
    return tables.section(system, found)


def _at_preset(claims: Claims, bench: Bench) -> str:
    findings = [(claim, claim.at(bench)) for claim in claims.listed]
    rows = [(claim.text, claim.source, found.outcome, found.measured) for claim, found in findings]
    note = "These are not verdicts: a claim that fails here may hold at other constants. See --search."
    return f"{tables.table(('Claim', 'Paper', 'At the preset', 'Measured'), rows)}\n\n{note}"


def main(
    experiment: Experiment,
    claims: Claims,
    draw: Callable[[Study], None],
    fit: bool = True,
    refine: bool = True,
) -> None:
    """`fit` also seeks the one setting at which most claims hold; with `refine`, beyond the crossed ones."""
    name = experiment.system
    parser = argparse.ArgumentParser(description=f"Redraw the figures of {name} and check its claims.")
    parser.add_argument("--full", action="store_true", help="finer grids, and every offline optimum")
    parser.add_argument(
        "--search", action="store_true", help="draw nothing; search the constants and rewrite the verdicts"
    )
    parser.add_argument("--resume", action="store_true", help="reuse the runs that the last command logged")
    parser.add_argument("--out", type=Path, default=Path("results/papers"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    bench = Bench(experiment, RunLog(arguments.out / f"{name}-runs.jsonl", arguments.resume))
    started = time.monotonic()
    if not arguments.search:
        draw(Study(bench, arguments.full, arguments.out))
    text = _searched(claims, bench, fit, refine) if arguments.search else _at_preset(claims, bench)
    (arguments.out / f"{name}-claims.md").write_text(text + "\n", encoding="utf-8")
    print(f"{text}\n\nThe results are in {arguments.out}. {time.monotonic() - started:.0f} s.")
