"""Where a table begins: its titles, its header, its row of units and its first slot."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from cvxsched.errors import InputError
from cvxsched.io.traces.cells import Cell, Kind, is_comment, kind_of, rough_number, tidy
from cvxsched.io.traces.columns import is_index_name, looks_like_index
from cvxsched.io.traces.grid import Row
from cvxsched.io.traces.labels import BRACKETS, is_unit_cell, readings

HEAD_ROWS = 200


@dataclass(frozen=True)
class Layout:
    labels: list[str]  # one a column; all empty without a header
    body: list[Row]  # the first slots
    notes: list[str]
    header_end: int | None = None  # the number of the header's last row

    def cells(self, column: int) -> list[Cell]:
        return [row.cell(column) for row in self.body]


def find_layout(head: list[Row], header: int | None) -> Layout:
    """Take the first rows apart. A row that may be a slot is never taken for a title."""
    rows = [row for row in head if not is_comment(row.first) or row.number == header]
    numeric = [row for row in rows if any(kind_of(cell) is Kind.NUMBER for cell in row.cells)]
    if not numeric:  # a list of events may hold only dates
        numeric = [row for row in rows if any(kind_of(cell) is Kind.DATE for cell in row.cells)]
    if not numeric:
        seen = f"; it begins with {' '.join(head[0].filled)[:60]!r}" if head else ""
        raise InputError(f"there are no numbers in it{seen}. Expected one row of numbers a slot.")
    later = numeric[len(numeric) // 2 :]
    widths = Counter(row.width for row in later)
    overall = Counter(row.width for row in numeric)
    width = max(widths, key=lambda width: (widths[width], overall[width], width))
    typical = next(row for row in later if row.width == width)

    start = _count_titles(rows, typical)
    names: Row | None = None
    if header:
        names = next((row for row in rows if row.number == header), None)
        if names is None:
            raise InputError(f"header={header} is an empty row, or too far down. Rows count from 1.")
    elif header is None:
        names = _header(rows[:start], rows[start:], typical) or _commented_header(head, rows[start], width)
    body = [row for row in rows if row.number > names.number] if names else rows[start:]
    labels = [" ".join(tidy(cell).split()) for cell in names.cells[: names.width]] if names else []
    if names and is_comment(names.first):
        labels[0] = labels[0].lstrip("#%/ ")
    units = body.pop(0) if names and body and _is_units(body[0]) else None
    if not body:
        raise InputError("there are no numbers below the header.")
    if names and len(labels) == width - 1 and _first_goes_unnamed(body):
        labels.insert(0, "")
    labels += [""] * (width - len(labels))
    if units:
        labels = [_with_unit(label, tidy(units.cell(index))) for index, label in enumerate(labels)]
    above = [row for row in head if row.number < body[0].number and row is not names and row is not units]
    last = units or names
    return Layout(labels, body, [" ".join(row.filled) for row in above], last.number if last else None)


def _first_goes_unnamed(slots: list[Row]) -> bool:
    """R writes no name above its row names, and a space parts a date from its clock time."""
    is_split = all(kind_of(slots[0].cell(column)) is Kind.DATE for column in (0, 1))
    return is_split or looks_like_index([row.cells[0] for row in slots])


def _with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit.strip('()[]{}')})".strip() if unit.strip("-") else label


def _is_words(row: Row, typical: Row) -> bool:
    kinds = Counter(map(kind_of, row.cells))
    slots_are_dated = kind_of(row.first) is Kind.DATE is kind_of(typical.first)
    slots_are_events = Kind.NUMBER not in map(kind_of, typical.cells)
    if kinds[Kind.NUMBER] or (kinds[Kind.DATE] and (slots_are_dated or slots_are_events)):
        return False
    return kinds[Kind.WORD] > kinds[Kind.BROKEN] or (_is_units(row) and len(row.filled) > 1)


def _is_units(row: Row) -> bool:
    texts = [text for text in row.filled if text.strip("-")]
    if not texts or any(kind_of(text) is Kind.NUMBER for text in texts):
        return not texts and len(row.filled) > 1  # a dash under each name: none has a unit
    return 2 * sum(map(is_unit_cell, texts)) >= len(texts)


def _count_titles(rows: list[Row], typical: Row) -> int:
    """The number of rows above the first slot."""
    count = 0
    for index, row in enumerate(rows):
        if _is_words(row, typical):
            if index == count or row.width >= typical.width:
                count = index + 1
            continue
        # A title with numbers in it, such as a station's position, counts only once a header follows.
        narrow = len(row.filled) < len(typical.filled)
        has_text = any(kind_of(cell) in (Kind.WORD, Kind.DATE) for cell in row.cells)
        keyed = kind_of(row.first) is Kind.WORD is not kind_of(typical.first)
        below_header = any(len(above.filled) == len(typical.filled) for above in rows[:count])
        if row is typical or not ((narrow and has_text) or (keyed and not below_header)):
            break
    return count


def _header(above: list[Row], below: list[Row], typical: Row) -> Row | None:
    if len(above) > 1 and _is_units(above[-1]) and above[-2].width >= typical.width:
        # "slot" is a unit too, but under a longer line it is a name below a title.
        is_names = above[-2].width > typical.width and is_index_name(above[-1].filled[0])
        above = above if is_names else above[:-1]
    if above and _names_every_column(above[-1], below, typical):
        if len(above) > 1 and _may_be_header_and_slot(above[-2], above[-1], typical):
            raise InputError(
                f"row {above[-1].number}: {above[-1].filled[0][:40]!r} may be the header or a slot without "
                f"numbers. If it is the header, give header={above[-1].number}; if not, correct it."
            )
        return above[-1]
    for row in above:
        if row.width == typical.width and len(row.filled) >= max(2, len(typical.filled) - 1):
            return row  # what follows it is a slot, and is reported as one
    return _numbered_header(below) or _coded_header(below)


def _names_every_column(row: Row, below: list[Row], typical: Row) -> bool:
    if row.width >= typical.width:
        return True
    if row.width == typical.width - 1 and _first_goes_unnamed(below):
        return True
    if len(row.filled) > 1 and len(row.filled) == len(typical.filled) - 1:
        raise InputError(
            f"row {row.number} has {len(row.filled)} names, but row {typical.number} has "
            f"{len(typical.filled)} values. Name every column, or give header=false if it is a title."
        )
    return False


def _may_be_header_and_slot(upper: Row, lower: Row, typical: Row) -> bool:
    if upper.width != lower.width or lower.number > upper.number + 1 or len(upper.filled) < len(lower.filled):
        return False
    if any(readings(part) for text in lower.filled for part in BRACKETS.findall(text)):
        return False
    is_prose = len(BRACKETS.sub("", upper.filled[0]).split()) >= 3
    slots_hold_words = any(kind_of(cell) is Kind.WORD for cell in typical.cells)
    return not is_prose and (len(set(lower.filled)) == 1 or slots_hold_words)


def _numbered_header(rows: list[Row]) -> Row | None:
    """The first row, if it numbers the columns as pandas and many people do."""
    first, rest = rows[0], rows[1:]
    texts = [tidy(cell) for cell in first.cells[: first.width]]
    has_corner = not texts[0] or is_index_name(texts[0])
    numbers = texts[1:] if has_corner else texts
    if not rest or not numbers or numbers[0] not in ("0", "1"):
        return None
    if numbers != [str(int(numbers[0]) + step) for step in range(len(numbers))]:
        return None
    if has_corner and (texts[0] or looks_like_index([row.cells[0] for row in rest])):
        return first
    if has_corner and all(kind_of(row.cells[0]) is Kind.DATE for row in rest):
        return first
    stands_out = not any(re.fullmatch(r"[-+]?\d+", text) for row in rest[:20] for text in row.filled)
    if stands_out and len(numbers) >= 3 and len(rest) >= 3:
        return first
    if len(numbers) == 1 and not (stands_out and numbers == ["0"]):
        return None
    raise InputError(
        f"row {first.number} ({', '.join(numbers[:4])}) may number the columns or be the first slot. "
        f"Give header={first.number} if it is a header, or header=false if it is a slot."
    )


def _coded_header(rows: list[Row]) -> Row | None:
    """The first row, if it names the time and then gives the devices' codes. Codes alone leave a doubt."""
    first, rest = rows[0], [row for row in rows[1:21] if row.width == rows[0].width]
    if not rest:
        return None
    is_named = kind_of(first.cells[0]) is Kind.WORD and all(
        kind_of(row.first) is not Kind.WORD for row in rest
    )
    if is_named and is_index_name(tidy(first.cells[0])):
        return first
    if is_named or _are_codes(first, rest):
        raise InputError(
            f"row {first.number}, column 1: {first.filled[0][:40]!r} begins a row that is unlike those "
            f"below. Give header={first.number} if it is a header, or header=false if it is a slot."
        )
    return None


def _are_codes(first: Row, rest: list[Row]) -> bool:
    """Whole numbers that break the count in two columns, or that all dwarf the readings below."""
    if len(rest) < 3 or not all(text.isdecimal() for text in first.filled):
        return False
    tops = [(float(text), index) for index, cell in enumerate(first.cells[:50]) if (text := tidy(cell))]
    below = [(top, [rough_number(row.cell(index)) or 0.0 for row in rest]) for top, index in tops]
    counts = [set(run) for top, run in below if top > run[0] and all(a <= b for a, b in pairwise(run))]
    if len(counts) > 1 and any(len(run) == len(rest) and all(map(float.is_integer, run)) for run in counts):
        return True
    is_apart = all(top > 10 * max(map(abs, run)) > 0 or (top > 0 > max(run)) for top, run in below)
    return is_apart and len({top for top, _ in tops}) == len(tops) > 1


def _commented_header(head: list[Row], first_slot: Row, width: int) -> Row | None:
    """numpy.savetxt writes the header as a comment."""
    above = [row for row in head if row.number < first_slot.number]
    if not above or not is_comment(above[-1].first) or above[-1].width != width:
        return None
    names = [text.lstrip("#%/ ") for text in above[-1].filled]
    if any(kind_of(name) is Kind.NUMBER for name in names) or (width == 1 and len(names[0].split()) > 3):
        return None
    return above[-1]
