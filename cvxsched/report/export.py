"""Results as files for a reader: the report, figures, a MAT file, and a LaTeX table."""

import io
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cvxsched.errors import InputError, unknown_name
from cvxsched.io.folder import Folder
from cvxsched.report.latex import overview_table
from cvxsched.studies.stored import Stored

FORMATS = ("html", "pdf", "png", "svg", "mat", "tex")


def export(results: Stored, folder: Folder, formats: Sequence[str], point: int) -> list[Path]:
    formats = list(dict.fromkeys(str(kind).strip().lower() for kind in formats))
    for kind in formats:
        if kind not in FORMATS:
            raise unknown_name("format", kind, FORMATS)
    if folder.path is None:
        raise InputError("Give a folder to export to.")
    owner = folder.stored_manifest()
    if owner is not None and owner["identity"] != results.manifest["identity"]:
        raise InputError(f"{folder.path} holds a different study. Export to another folder.")
    files: dict[str, bytes] = {}
    if "html" in formats:
        files["report.html"] = html(results, point)
    if set(formats) - {"html", "mat", "tex"}:
        from cvxsched.report.figures import drawings
        from cvxsched.report.style import rendered

        drawn = drawings(results, point)
        for kind in [kind for kind in formats if kind in ("pdf", "png", "svg")]:
            files |= {f"{drawing.name}.{kind}": rendered(drawing.figure, kind) for drawing in drawn}
    if "mat" in formats:
        files["results.mat"] = _mat(results)
    if "tex" in formats:
        files["table.tex"] = overview_table(results).encode()
    for name, data in files.items():
        folder.write(name, [data])
    return [folder.path / name for name in files]


def html(results: Stored, point: int = 0) -> bytes:
    from cvxsched.report.page import page  # Matplotlib takes a while to load

    return page(results, point).encode(errors="backslashreplace")


def _identifiers(names: Iterable[str]) -> list[str]:
    """Valid and distinct in MATLAB."""
    taken: list[str] = []
    for name in names:
        word = re.sub(r"\W", "_", name, flags=re.ASCII)[:58]
        word = word if word[:1].isalpha() else f"x{word}"
        taken.append(next(w for k in range(1, 10_000) if (w := word + f"_{k}" * (k > 1)) not in taken))
    return taken


def _mat(results: Stored) -> bytes:
    """One struct of columns a table, as `struct2table` takes it."""
    from scipy.io import savemat

    content: dict[str, Any] = {"manifest": json.dumps(results.manifest)}
    for name in results.tables:
        table, kinds = results.table(name), results.manifest["tables"][name]
        types = {"text": object, "flag": bool}
        columns = [np.array(table[key], dtype=types.get(kind, float))[:, None] for key, kind in kinds.items()]
        content[name] = dict(zip(_identifiers(kinds), columns, strict=True))
    stream = io.BytesIO()
    savemat(stream, content, long_field_names=True, do_compression=True)
    return stream.getvalue()
