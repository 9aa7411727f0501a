"""What all figures share: a column's width, colours for colour-blind readers, and labels that stay text."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cvxsched.report.digits import with_unit
from cvxsched.report.labels import pieces
from cvxsched.studies.stored import Stored

COLUMN, PAGE = 3.48, 7.13  # inches, just inside those of an IEEE journal
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")  # Okabe and Ito
_MARKERS, _DASHES = "osD^vP<X", ("-", "--", "-.", ":")
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "errorbar.capsize": 2,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "svg.hashsalt": "cvxsched",
}
# The letters of a journal's text. Matplotlib brings both fonts along.
PAPER: Any = STYLE | {"font.family": ["STIXGeneral", "DejaVu Sans"], "mathtext.fontset": "stix"}
PAPER |= {"legend.fontsize": 8, "lines.linewidth": 1.0, "lines.markersize": 3.5, "axes.linewidth": 0.6}
_FILLS = [("#4a4a4a", ""), ("#d0d0d0", ""), ("#909090", ""), ("white", ""), ("white", "/////")]
_FILLS += [("white", "....."), ("#d0d0d0", "xxxx"), ("#909090", "\\" * 5), ("white", "|||||")]
_SAME = 0.012  # of the axes: curves that stay this close hide each other
_stacking = ContextVar("stacking", default=False)
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


class StyledFigure(Figure):
    """Matplotlib chooses the type of font, and makes further ticks, only when a figure is saved."""

    style: Any = STYLE

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(self.style):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", dpi=130)
        return stream.getvalue()


@dataclass(frozen=True)
class Drawing:
    name: str
    figure: Figure
    caption: str


def text(words: str, unit: str = "") -> str:
    """Matplotlib reads $...$ as mathematics, and hides a legend entry that begins with an underscore."""
    if type(words) is str and len(words) > 60:  # a name, not a label
        words = f"{words[:30]}...{words[-27:]}"
    shown = "".join(part if is_formula else part.replace("$", r"\$") for part, is_formula in pieces(words))
    shown = with_unit(shown, unit.replace("$", r"\$"))
    return " " * shown.startswith("_") + "".join(letter if letter.isprintable() else " " for letter in shown)


def look(index: int) -> dict[str, Any]:
    """Lines differ in marker and dash as well, for printing in grey."""
    return {"color": COLOURS[index % 7], "marker": _MARKERS[index % 8], "linestyle": _DASHES[index % 4]}


def colour_of(results: Stored, policy: str) -> str:
    return str(look(results.manifest["policies"].index(policy))["color"])


def fill(index: int) -> dict[str, Any]:
    """For the parts of a bar. They are grey, since a colour means a policy."""
    colour, hatch = _FILLS[index % len(_FILLS)]
    return {"facecolor": colour, "hatch": hatch, "edgecolor": "black", "linewidth": 0.4}


def reveal(axes: Any, lines: Sequence[Any]) -> None:
    """Widen each line that later ones would hide, so that it shows on both sides of them."""
    axes.autoscale_view()
    with np.errstate(all="ignore"):
        places = [(axes.transScale + axes.transLimits).transform(line.get_xydata()) for line in lines]
        for k, line in enumerate(lines):
            later = [other for other in places[k + 1 :] if other.shape == places[k].shape]
            hiding = min(sum(not (np.abs(other - places[k]) > _SAME).any() for other in later), 3)
            line.set_linewidth(line.get_linewidth() + 1.4 * hiding)
            line.set_markersize(line.get_markersize() + 2.5 * hiding)


@contextmanager
def stacked() -> Iterator[None]:
    """Inside, panels go one below the other, in one column."""
    token = _stacking.set(True)
    try:
        yield
    finally:
        _stacking.reset(token)


def canvas(panels: int, height: float = 2.6, across: int = 2) -> tuple[Figure, list[Any]]:
    across = 1 if _stacking.get() else min(panels, across)
    down = -(-panels // across)
    figure = StyledFigure(figsize=(COLUMN if across == 1 else PAGE, height * down), layout="constrained")
    return figure, [figure.add_subplot(down, across, k + 1) for k in range(panels)]


def legend(figure: Figure, entries: Mapping[str, Any]) -> None:
    """Below the axes, which keep their height."""
    if not entries:
        return
    width, height = figure.get_size_inches()
    across = max(1, min(len(entries), int(width / (0.55 + 0.055 * max(map(len, entries))))))
    figure.set_size_inches(width, height + 0.15 * -(-len(entries) // across))
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=across, columnspacing=1.2
    )


def rendered(figure: Figure, kind: str, for_browser: bool = False) -> bytes:
    """The same bytes for the same results. A browser draws text in its own fonts, for any script."""
    stream = io.BytesIO()
    settings: Any = STYLE | {"svg.fonttype": "none" if for_browser else "path"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        if for_browser:
            warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(stream, format=kind, dpi=300, metadata=_UNDATED[kind])
    return stream.getvalue()
