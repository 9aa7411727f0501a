"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import Cell, Kind, is_comment, kind_of, tidy
from cvxsched.io.traces.columns import looks_like_index
from cvxsched.io.traces.grid import Grid, Row
from cvxsched.io.traces.options import Request

_MARKS = [  # UTF-32 first: its mark begins like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNDIVIDED = "\x1f"  # the delimiter of a file with one column
_SAMPLE_LINES = 200
_SAMPLE_LENGTH = 2000
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)
_QUOTED = re.compile(r'"[^"]*"')
_ONE_COMMA_NUMBER = re.compile(r"[-+]?(?:\d+|\d{1,3}(?:\.\d{3})+(?=,))(?:,\d+)?(?:[eE][-+]?\d+)?")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+(?:[ \t]+[(\[][^\W\d][^)\]]*[)\]])?)')


def text_grid(data: bytes, request: Request) -> Grid:
    limits.check_count(max(data.count(b"\n"), data.count(b"\r")), limits.most_rows(request.is_log), "lines")
    limits.check_count(max(map(data.count, (b",", b";", b"\t", b"|"))), limits.MAX_VALUES, "cells")
    lines = _lines(data, request.encoding or encoding_of(data))
    head: list[tuple[int, str]] = []
    sample: list[str] = []
    declared = None
    for number, line in lines:
        if not sample and (match := _DECLARED.fullmatch(line)):
            declared = match[1]
            continue
        head.append((number, line))
        if not is_comment(line[:80]) and line.strip(',;|\t "'):
            sample.append(line)
        if len(sample) == _SAMPLE_LINES:
            break
    delimiter = request.delimiter or declared or _delimiter(sample, request)
    return Grid(_rows(chain(head, lines), delimiter, sample), delimiter=delimiter)


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:1000:2].count(0), data[1:1000:2].count(0)
    if abs(even - odd) > len(data[:1000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    # Code pages agree on digits, so a wrong one can garble only a name or a unit, which is then refused.
    for encoding in ("utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def _lines(data: bytes, encoding: str) -> Iterator[tuple[int, str]]:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding=encoding)
    try:
        for number, line in enumerate(iter(lambda: stream.readline(limits.MAX_LINE_LENGTH + 1), ""), 1):
            limits.check_count(len(line), limits.MAX_LINE_LENGTH, "characters in one line")
            if "\0" in line:
                raise InputError(f"row {number} is not text. Save the trace as CSV, xlsx, npy, npz or MAT.")
            yield number, line.rstrip("\n").lstrip("\ufeff")
    except UnicodeError:
        raise InputError(f"it is not {encoding} text. Save it as UTF-8, or give encoding=NAME.") from None


def _delimiter(sample: list[str], request: Request) -> str:
    bare = [_QUOTED.sub("0", line[:_SAMPLE_LENGTH]) for line in sample]
    numeric = _holding(Kind.NUMBER, bare) or _holding(Kind.DATE, bare)
    body = numeric[len(numeric) // 2 :]  # titles come first, and may hold any punctuation

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in body) >= max(len(body), 1)

    if mostly(";"):
        return ";"
    if mostly("\t") and not mostly(",\t|\t,"):
        return " " if mostly(r"\d +[-+]?[\d.]+(?:\s|$)") and mostly(r"\.\d+ +[-+\d]") else "\t"
    if mostly(r"\|"):
        return "|"
    if mostly(r"^ *[-+\deE]+(?:,[-+\deE]+)?(?: +[-+\deE]+(?:,[-+\deE]+)?)+ *$"):
        return " "
    if all(_ONE_COMMA_NUMBER.fullmatch(tidy(line)) for line in body):
        return _comma_or_one_column(bare, request)
    if mostly(","):
        return ","
    if not _holding(Kind.NUMBER, body) and all(kind_of(line) is Kind.DATE for line in body):
        return _UNDIVIDED
    return " " if mostly(r"\S +\S") else _UNDIVIDED


def _holding(kind: Kind, lines: list[str]) -> list[str]:
    return [line for line in lines if kind in map(kind_of, re.split(r"[,;|\t ]+", line)[:20])]


def _comma_or_one_column(lines: list[str], request: Request) -> str:
    """Lines such as "12,5" are two columns of whole numbers, or one column with a decimal comma."""
    if request.decimal:
        return _UNDIVIDED if request.decimal == "," else ","
    numbers = [tidy(line) for line in lines if _ONE_COMMA_NUMBER.fullmatch(tidy(line))]
    words = [line for line in lines if not _ONE_COMMA_NUMBER.fullmatch(tidy(line))]
    doubtful = next((number for number in numbers if "," in number), None)
    if doubtful is None:
        return _UNDIVIDED if words else ","
    if (words and "," in words[-1]) or (request.width or 0) > 1 or request.is_log:
        return ","
    counts = looks_like_index([number.partition(",")[0] for number in numbers])
    by_position = re.search(r"^\W*\d", str(request.columns))
    if words and request.width == 1 and not counts and not by_position:
        return _UNDIVIDED
    if not words and (counts or by_position or request.transpose):
        return ","
    raise InputError(
        f"the line {doubtful!r} may be one number or two columns. "
        "Give decimal=comma for one number, or delimiter=comma for two columns."
    )


def _rows(lines: Iterable[tuple[int, str]], delimiter: str, sample: list[str]) -> Iterator[Row]:
    if delimiter == " ":
        widths = Counter(len(line.split()) for line in sample[len(sample) // 2 :][:10])
        width = max(widths, key=widths.__getitem__, default=0)
        yield from (Row(number, _split_at_spaces(line, width)) for number, line in lines)
        return
    for number, line in lines:
        if len(line) > limits.MAX_COLUMNS:
            limits.check_count(line.count(delimiter), limits.MAX_COLUMNS, f"columns in row {number}")
        if '"' not in line or is_comment(line[:80]):
            yield Row(number, list(line.split(delimiter)))
            continue
        # A quoted name may hold line breaks.
        while line.count('"') % 2 and re.search(rf'(?:^|{re.escape(delimiter)}) *"[^"]*$', line):
            _, more = next(iter(lines), (0, None))
            if more is None or len(line) + len(more) > csv.field_size_limit():
                raise InputError(f"row {number} opens a quotation mark that is never closed. Remove it.")
            line += " " + more
        try:
            yield Row(number, list(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))
        except csv.Error as error:
            raise InputError(f"row {number} cannot be split into cells: {error}.") from None


def _split_at_spaces(line: str, width: int) -> list[Cell]:
    line = line.strip()
    if not re.search(r"[^-+.,\deE \t]", line):
        cells = line.split(maxsplit=limits.MAX_COLUMNS)
        limits.check_count(len(cells), limits.MAX_COLUMNS, "columns")
        return list(cells)
    if is_comment(line[:80]):
        line = re.sub(r"^(#|%|//)\s+", r"\1", line)
    aligned = re.split(r"\s{2,}|\t|(?<=[)\]]) ", line)  # names in aligned columns may hold single spaces
    if len(aligned) == width and '"' not in line:
        return list(aligned)
    return [quoted or plain for quoted, plain in _SPACED_CELL.findall(line)]
