"""Tables and JSON on standard output."""

import json
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cvxsched.io.documents import plain

_NUMBER = re.compile(r"[-\d][-+\d.,e]*( (±|to) \S+)?")


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(plain(document), indent=1, allow_nan=False))


def cell(value: Any) -> str:
    value = plain(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        same = all(entry == value[0] for entry in value)
        return (
            cell(value[0])
            if value and same
            else ", ".join(map(cell, value[:12])) + (", ..." * (len(value) > 12))
        )
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.5g}"
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def print_table(header: Sequence[str], rows: Iterable[Iterable[Any]], title: str = "") -> None:
    """Numbers are never cut short or wrapped, however narrow the terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[plain(value) for value in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, name in enumerate(header):
        words = k == 0 or all(isinstance(row[k], str) and not _NUMBER.fullmatch(row[k]) for row in cells)
        table.add_column(Text(name), justify="left" if words else "right", overflow="fold")
    for row in cells:
        table.add_row(*(Text(cell(value)) for value in row))
    console = Console(width=10_000, file=sys.stdout)
    with console.capture() as captured:
        console.print(table)
    print("\n".join([*([title] if title else []), *map(str.rstrip, captured.get().splitlines()), ""]))


def print_notes(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        print(f"Note: {note}")
