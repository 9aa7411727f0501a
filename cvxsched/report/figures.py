"""The figures of a report, drawn from the stored tables alone."""

import matplotlib
import numpy as np

from cvxsched.declaration.trace import whole_number
from cvxsched.report import scores, snapshots, sweeps
from cvxsched.report.style import STYLE, Drawing, canvas, legend, look, text
from cvxsched.report.wording import is_problem
from cvxsched.studies.stored import Stored

_FLOOR = 1e-16


def drawings(results: Stored, point: int) -> list[Drawing]:
    """Those that the results have something for."""
    with matplotlib.rc_context(STYLE):
        if results.manifest["kind"] != "study":
            return [_errors(results)]
        point = whole_number("point", point, 0, len(results.manifest["points"]) - 1)
        if is_problem(results):
            return sweeps.drawings(results)
        drawn = [scores.losses(results), *sweeps.drawings(results)]
        drawn += [draw(results, point) for draw in (scores.bounds, snapshots.queues, snapshots.allocation)]
    return [drawing for drawing in drawn if drawing is not None]


def _errors(results: Stored) -> Drawing:
    verdicts, tolerance = results.table("verdicts"), results.manifest["tolerance"]
    figure, panels = canvas(2)
    entries = {}
    labels = {"gap": "relative gap to the optimum", "violation": "relative constraint violation"}
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        for k, (names, cases) in enumerate(verdicts.groupby(["problem", "candidate", "kind"], sort=False)):
            errors = np.sort(np.maximum(cases[column][np.isfinite(cases[column])].abs().to_numpy(), _FLOOR))
            # The largest errors matter most, so keep every one of those and thin the rest.
            ranks = np.unique(np.geomspace(1, max(len(errors), 1), 400).round().astype(int))[: len(errors)]
            (line,) = axes.plot(
                errors[::-1][ranks - 1],
                ranks / len(cases),
                drawstyle="steps-post",
                markevery=[0][: len(errors)],
                **look(k),
            )
            entries[text(f"{names[0]}: {names[1]}") + " (heuristic)" * (names[2] != "exact")] = line
        limit = axes.axvline(tolerance, color="black", linewidth=0.8)
        axes.set(xscale="log", yscale="log", xlabel=label, ylabel="share of cases with at least this")
        axes.set_xlim(left=_FLOOR / 3, right=max(axes.get_xlim()[1], 30 * tolerance))
        axes.set_ylim(top=1.3)
        axes.locator_params(axis="x", numticks=7)
    legend(figure, entries | {"tolerance": limit})
    missing = int((~np.isfinite(verdicts[["gap", "violation"]])).any(axis=1).sum())
    caption = (
        f"Verification errors. A marker is a solver's worst case; errors below {_FLOOR:g} are drawn there."
    )
    if missing:
        caption += (
            f" {missing:,} cases have no finite gap or violation and are not drawn; the table counts them."
        )
    return Drawing("verification", figure, caption)
