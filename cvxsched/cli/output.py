"""Tables and JSON on standard output."""

import json
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cvxsched.io.documents import plain

WIDTH = 80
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


def print_table(header: Sequence[str], rows: Iterable[Iterable[Any]], title: str = "", keys: int = 1) -> None:
    """To fit the width, words wrap, and further columns go below, beside the first `keys` columns again.

    Numbers are never cut short or wrapped.
    """
    cells = [[plain(value) for value in row] for row in rows]
    columns = [
        _Column(
            [_printable(text) for text in (name, *(cell(row[k]) for row in cells))],
            words=k == 0 or all(isinstance(row[k], str) and not _NUMBER.fullmatch(row[k]) for row in cells),
        )
        for k, name in enumerate(header)
    ]
    if title:
        print_text(title)
    for part in _fitted(columns, keys):
        _print_columns(part)


class _Column:
    """`texts` has the header first. `least` is the width below which words or numbers would break."""

    def __init__(self, texts: list[str], words: bool) -> None:
        from rich.cells import cell_len

        self.texts, self.words, self.width = texts, words, max(map(cell_len, texts))
        whole = [
            piece for text in texts[1:] for piece in ([text] if _NUMBER.fullmatch(text) else text.split())
        ]
        self.least = min(max(map(cell_len, whole + texts[0].split()), default=1), 30)
        # Prose in a narrower column would be hard to read.
        self.least = max(self.least, min(max(map(cell_len, texts[1:]), default=0), 14) * words)


def _fitted(columns: list[_Column], keys: int) -> list[list[_Column]]:
    """Parts that each begin with the key columns, and are narrowed from their widest slack."""
    while keys > 1 and sum(min(column.width, 30) + 2 for column in columns[:keys]) > WIDTH - 30:
        keys -= 1
    for column in columns[:keys]:
        column.width = column.least = min(column.width, 30)
    parts = [columns[:keys]]
    for column in columns[keys:]:
        if sum(each.least + 2 for each in parts[-1]) + column.least > WIDTH:
            parts.append(columns[:keys])
        parts[-1].append(column)
    for part in parts:
        while sum(column.width + 2 for column in part) - 2 > WIDTH:
            max(part, key=lambda column: column.width - column.least).width -= 1
    return parts


def _print_columns(columns: list[_Column]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        justify: Any = "left" if column.words else "right"
        table.add_column(Text(column.texts[0]), justify=justify, overflow="fold", max_width=column.width)
    for row in zip(*(column.texts[1:] for column in columns), strict=True):
        table.add_row(*map(Text, row))
    console = Console(width=10_000, file=sys.stdout)
    with console.capture() as captured:
        console.print(table)
    print("\n".join([*map(str.rstrip, captured.get().splitlines()), ""]))


def _printable(text: str) -> str:
    """A control character in a user's name must not drive the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def print_text(text: str, indent: int = 0) -> None:
    text = _printable(text).replace(" ± ", "\0±\0")  # a number stays with its interval
    print(
        textwrap.fill(text, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False).replace("\0", " ")
    )


def print_meanings(meanings: Mapping[str, str]) -> None:
    for term, meaning in meanings.items():
        print_text(f"{term}: {meaning.rstrip('.')}.", indent=2)
    if meanings:
        print()


def print_notes(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        for line in f"Note: {note}".splitlines():
            print_text(line, indent=2)
