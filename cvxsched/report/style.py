"""What all figures share: a column's width, colours for colour-blind readers, and labels that stay text."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from cvxsched.report.digits import with_unit

COLUMN, PAGE = 3.5, 7.16  # inches, as in a two-column journal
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
    "svg.hashsalt": "cvxsched",
}
_stacking = ContextVar("stacking", default=False)
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


@dataclass(frozen=True)
class Drawing:
    name: str
    figure: Figure
    caption: str


def text(words: str, unit: str = "") -> str:
    """Matplotlib reads $...$ as mathematics, and hides a legend entry that begins with an underscore."""
    words = words if len(words) <= 60 else f"{words[:30]}...{words[-27:]}"
    words = "".join(letter if letter.isprintable() else " " for letter in with_unit(words, unit))
    return " " * words.startswith("_") + words.replace("$", r"\$")


def look(index: int) -> dict[str, Any]:
    """Lines differ in marker and dash as well, for printing in grey."""
    return {"color": COLOURS[index % 7], "marker": _MARKERS[index % 8], "linestyle": _DASHES[index % 4]}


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
    figure = Figure(figsize=(COLUMN if across == 1 else PAGE, height * down), layout="constrained")
    return figure, [figure.add_subplot(down, across, k + 1) for k in range(panels)]


def legend(figure: Figure, entries: Mapping[str, Any]) -> None:
    """Below the axes, which keep their height."""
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
