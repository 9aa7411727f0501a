"""`Results`: a stored study, with its notes, figures and report."""

import os
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from cvxsched.errors import InputError
from cvxsched.io.folder import MANIFEST, Folder
from cvxsched.report.export import export
from cvxsched.report.notes import notes
from cvxsched.report.overview import headline, overview
from cvxsched.studies.stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(Stored):
    """`tables` names the tidy tables, and `table(name)` gives one. `manifest` says how they were made."""

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers should know."""
        return notes(self)

    def figures(self, point: int = 0) -> "dict[str, Figure]":
        """The report's figures by name. Those that show one point of a sweep show `point`."""
        from cvxsched.report.figures import drawings

        return {drawing.name: drawing.figure for drawing in drawings(self, point)}

    def export(
        self, folder: str | os.PathLike[str], formats: str | Sequence[str] = "html", point: int = 0
    ) -> list[Path]:
        """Write the report ("html"), figures ("pdf", "png", "svg"), tables ("mat") or overview ("tex")."""
        return export(self, Folder(folder), [formats] if isinstance(formats, str) else formats, point)

    def __repr__(self) -> str:
        return "\n".join([headline(self), overview(self).to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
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
