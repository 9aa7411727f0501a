"""Text tables as people save them: the same numbers, or a message with the place and the fix."""

import gzip

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cvxsched.errors import InputError
from cvxsched.io.traces import read_trace

VALUES = [[0.5, 2.25], [1.5, 4.0], [0.125, 3.5]]
ROWS = "0.5,2.25\n1.5,4\n0.125,3.5\n"
CLEAN = "a,b\n" + ROWS
STATION = "77100\t2021\t1000\t0\n" + "".join(f"1\t{minute}\t{minute + 4}\t12\n" for minute in range(1, 6))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def indexed(header, *index):
    return header + "".join(f"{cell},{row}\n" for cell, row in zip(index, ROWS.split(), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "trace.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, **{"shape": (2,)} | options)

    return read


SAME = {
    "clean": CLEAN,
    "no header": ROWS,
    "mark without header": ROWS.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Gerät 1,Gerät 2\n" + ROWS).encode("cp1252"),
    "chinese code page": ("设备一,设备二\n" + ROWS).encode("gbk"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"a","b"\n"0,5","2,25"\n"1,5","4"\n"0,125","3,5"\n',
    "sep line": "sep=;\n" + EUROPEAN,
    "aligned": "device 1   device 2\n" + ROWS.replace(",", "     "),
    "matlab ascii": "   5.0000000e-01   2.2500000e+00\n   1.5e+00   4.0e+00\n   1.25e-01   3.5D+00\n",
    "padded cells": CLEAN.replace(",", " ,\u00a0"),
    "empty rows": "\n\na,b\n,\n0.5,2.25\n\n1.5,4\n  \n0.125,3.5\n,\n",
    "title": "Gains; second day\n" + CLEAN,
    "title with numbers": "Devices,2\nDate,2024-03-01\n\n" + CLEAN,
    "title without header": "Measured on day 2\n" + ROWS,
    "comments": "# 1,2\na,b\n0.5,2.25\n% moved\n1.5,4\n0.125,3.5\n# end\n",
    "commented header": "# a,b\n" + ROWS,
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.split()),
    "line break in a name": '"device\none",b\n' + ROWS,
    "remarks": "a,b,Notes\n0.5,2.25,\n1.5,4,rain\n0.125,3.5,\n",
    "devices out of order": "h2,h1\n2.25,0.5\n4,1.5\n3.5,0.125\n",
    "index of any name": indexed("Zeitschlitz,a,b\n", 1, 2, 3),
    "named index": indexed("Slot,a,b\n", 1, 2, 3),
    "named time": indexed("time (ms),a,b\n", 0, 0.4, 1.1),
    "pandas index": indexed(",a,b\n", 0, 1, 2),
    "pandas defaults": indexed(",0,1\n", 0, 1, 2),
    "numbered devices": indexed("slot,1,2\n", 1, 2, 3),
    "r row names": indexed('"a","b"\n', '"1"', '"2"', '"3"'),
    "index without header": indexed("", 1, 2, 3),
    "dashes for units": "a,b\n-,-\n" + ROWS,
    "legend": CLEAN + "\na: the near device, at 3 m\nb: the far one\nCopyright 2024\n",
    "legend without a gap": CLEAN + "Measured in the yard\n",
    "legend between spaces": CLEAN.replace(",", " ") + "\nMeasured on day 2\n",
    "codes after the time's name": indexed("time,101,102\n", 0.1, 0.2, 0.4),
    "compact dates": indexed("time(UTC),a,b\n", "20200101:0900", "20200101:1000", "20200101:1100"),
    "gzip": gzip.compress(CLEAN.encode()),
    "dates without header": indexed("", "2024-03-01 10:00", "2024-03-01 11:00", "2024-03-01 12:00"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_saving_gives_the_same_numbers(read, content):
    assert read(content).tolist() == VALUES


REFUSED = [
    ("a,b\n1.5,2\n3,\n4,5\n", {}, r"trace.csv: row 3, column 2 \('b'\): the cell is empty"),
    ("a,b\n1.5,2\n3,NaN\n", {}, r"row 3, column 2 \('b'\): 'NaN' is not a finite number"),
    ("a,b\n1.5,2\n3,1e999\n", {}, "row 3, column 2 .*not a finite number"),
    ("a,b\n1.5,2\n3,1_0\n", {}, "row 3, column 2 .*'1_0'"),
    ("a,b\n1.5,2\n3,1+2j\n", {}, "row 3, column 2 .*complex"),
    ("a,b\n1.5,2\n3,-45\n", {}, "row 3, column 2 .*-45 is negative.*unit=dB"),
    ("a,b\n1.5,2\n3,4 dB\n", {}, "row 3, column 2 .*unit=dB"),
    (CLEAN + "7\n", {}, "row 5, column 2: the row ends after '7'"),
    (CLEAN + "7,8,9\n", {}, "row 5, column 3: '9' lies outside"),
    ("a,b\n#N/A,2\n" + ROWS, {}, "row 2, column 1 .*'#N/A'"),
    ("oops,2\n" + ROWS, {}, "row 1, column 1: 'oops'"),
    ("n/a,n/a\n" + ROWS, {}, "row 1, column 1: 'n/a'"),
    ("7\n" + ROWS, {}, "row 1, column 2: the row ends"),
    ("7,8\n" + CLEAN, {}, "row 2, column 1: 'a'"),
    ("a,b\nlost,lost\n" + ROWS, {}, "row 2: 'lost' may be the header or a slot"),
    ("gain\nlost\n1.5\n2.5\n", {"shape": ()}, "row 2: 'lost' may be the header or a slot"),
    ("gain\nNaN\n1.5\n2.5\n", {"shape": (), "scale": 2}, "row 2, column 1 .*'NaN'"),
    ('gain\n""\n1.5\n2.5\n', {"shape": ()}, "row 2, column 1: .*missing slot"),
    ("a,b\nx,2\nc,d\n" + ROWS, {}, "row 2, column 1 .*'x'"),
    ("time,device,gain\n10:00,1,0.5\n10:00,2,0.7\n", {}, "'device' seems to number the devices"),
    ("when,a\n" + "".join(f"{slot},0.5\n" for slot in range(9)), {}, "like an index"),
    ("1.2.3\n1.5\n2.5\n", {"shape": ()}, "row 1, column 1: '1.2.3'"),
    ("gain\n1.5\n\n2.5\n3.5\n", {"shape": ()}, "row 3, column 1: .*missing slot"),
    (indexed("slot,a,b\n", 1, 2, "Total"), {}, "row 4, column 1: 'Total' is not a slot"),
    (indexed("slot,a,b\n", 1, 2, ""), {}, "row 4, column 1 .*unlike the cells above"),
    ("slot,link,gain\n1,1,0.5\n1,2,0.7\n2,1,0.1\n", {}, "by=link"),
    ("slot,a,b\n1,1,0.5\n1,2,0.7\n2,3,0.1\n", {}, "row 3, column 1 .*does not rise"),
    ("1,0.5\n2,0.7\n3,0.1\n", {}, "like an index.*columns=1-2"),
    ("0,1\n5,7\n3,4\n", {}, "header=1 .*header=false"),
    ("0\n0.5\n0.7\n", {"shape": ()}, "header=1 .*header=false"),
    ('a,b\n"1,234",2\n3,4\n', {}, "row 2, column 1 .*1234 or 1.234.*decimal=point"),
    ("a;b\n1.234;2\n3;4\n", {}, "row 2, column 1 .*decimal=comma"),
    ("a;b\n0,5;2\n1.234;4\n", {}, "row 3, column 1 .*decimal=comma"),
    ("a;b\n0,5;2\n0.5;4\n", {}, "row 3, column 1 .*the same way"),
    ("5,5\n7,25\n", {"shape": ()}, "decimal=comma .*delimiter=comma"),
    ("0.5,1.5,0.125\n2.25,4,3.5\n", {}, "swapped.*transpose=true"),
    ("0.5,1.5\n2.25,4\n", {}, "2 x 2.*transpose=false"),
    (CLEAN, {"shape": (5,)}, r"2 column\(s\) \('a', 'b'\), but the input needs 5"),
    ("gain,noise\n" + ROWS, {"shape": (), "columns": "gian"}, "Did you mean columns=gain"),
    ("a,a\n" + ROWS, {"shape": (), "columns": "a"}, "columns=1 or columns=2"),
    (CLEAN, {"columns": "0-1"}, "count from 1 to 2"),
    (CLEAN, {"columns": [1, "A"]}, "twice"),
    (indexed("slot,1,2\n", 1, 2, 3), {"columns": "1-2"}, "columns=#2-3"),
    (CLEAN, {"variable": "h"}, "variable= does not apply"),
    ('a,"b\n' + ROWS, {}, "row 1 opens a quotation mark"),
    (CLEAN + "\nSecond day\n" + ROWS, {}, "row 6, column 1: 'Second day' interrupts"),
    (CLEAN + "\nlost,lost\n" + ROWS, {}, "row 6, column 1: 'lost'"),
    (CLEAN + "\nAll values in dB\n", {}, "unit=dB"),
    (STATION, {"shape": (), "columns": "#3"}, "header=1 .*header=false"),
    ("7231,7232\n" + ROWS, {}, "header=1 .*header=false"),
    ("101,102\n-50,-61\n-52,-60\n-49,-63\n", {"unit": "dB"}, "header=1 .*header=false"),
    (indexed("site,7231,7232\n", 1, 2, 3), {"columns": "2-3"}, "header=1 .*header=false"),
    ("a,b\n1,2\n3,\n", {}, "gaps=previous"),
    ("a,b\n1,2\n3,oops\n", {"gaps": "zero"}, "'oops' is not a finite number"),
    ("a,b\n1,2\n3,inf\n", {"gaps": "zero"}, "'inf' is not a finite number"),
    ("a,b\n1,\n3,\n", {"gaps": "zero"}, "'b' has no reading"),
    ("a,b\n1,2\n3,-4\n", {"to": "J"}, "clip=true"),
    ("", {}, "no numbers"),
    ("a,b\n", {}, "no numbers"),
    (bytes(range(256)), {}, "not text"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED)
def test_doubt_is_refused_with_its_place_and_fix(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


READ = [
    ('a,b\n"1,234",2\n3,4\n', {"decimal": "point"}, [[1234, 2], [3, 4]]),
    ("a;b\n1,234;2\n3;4\n", {"decimal": "comma"}, [[1.234, 2], [3, 4]]),
    ("a;b\n1,234;2\n1.003,5;4\n", {}, [[1.234, 2], [1003.5, 4]]),
    ("gain\n0,5\n7\n2,25\n", {"shape": ()}, [0.5, 7, 2.25]),
    ("5,5\n7,25\n", {"shape": (), "decimal": "comma"}, [5.5, 7.25]),
    ("0\n0\n3.5\n\n", {"shape": ()}, [0, 0, 3.5]),
    ("Sunshine in the yard\nharvest\n2\n3\n", {"shape": ()}, [2, 3]),
    ("Measured in the yard\nslot gain\n1 0.5\n", {"shape": ()}, [0.5]),
    ("gain\nlost\n1.5\n2.5\n", {"shape": (), "header": 2}, [1.5, 2.5]),
    ("0,1\n5,7\n3,4\n", {"header": 1}, [[5, 7], [3, 4]]),
    ("0,1\n5,7\n3,4\n", {"header": False}, [[0, 1], [5, 7], [3, 4]]),
    ("0.5,1.5\n2.25,4\n", {"transpose": False}, [[0.5, 1.5], [2.25, 4]]),
    ("0.5,1.5,0.125\n2.25,4,3.5\n", {"transpose": True}, VALUES),
    ("Day two\nslot,1,2,3\na,0.5,1.5,0.125\nb,2.25,4,3.5\n", {"transpose": True}, VALUES),
    ("a,b\n\u22121.5,2\n", {"nonneg": False}, [[-1.5, 2]]),
    ("a,b,c,d,e,f\n1,2,3,4,5,6\n", {"shape": (2, 3)}, [[[1, 2, 3], [4, 5, 6]]]),
    (CLEAN, {"shape": None}, VALUES),
    (STATION, {"shape": (), "column": "#3", "header": 1}, [5, 6, 7, 8, 9]),
    ("a,b\n1,n/a\n,4\n5,NaN\n7,8\n", {"gaps": "previous"}, [[1, 4], [1, 4], [5, 4], [7, 8]]),
    ("a,b\n1,n/a\n,4\n5,NaN\n7,8\n", {"gaps": "linear"}, [[1, 4], [3, 4], [5, 6], [7, 8]]),
    ("a,b\n1,n/a\n,4\n5,NaN\n7,8\n", {"gaps": "zero"}, [[1, 0], [0, 4], [5, 0], [7, 8]]),
    ("a (dB)\n10\n\n30\n0\n", {"shape": (), "gaps": "linear"}, [10, 505, 1000, 1]),
    (
        "clock,Global [W/m^2]\n05:00,-6.5\n06:00,40\n",
        {"shape": (), "column": "Global", "to": "J", "scale": 0.5, "clip": True},
        [0, 20],
    ),
    (
        "Site: here\ntime(UTC),G(h)\n20200101:0900,120.0\n20200101:1000,-0.0\n\nG(h): irradiance (W/m2)\n",
        {"shape": (), "column": "G(h)", "to": "J", "scale": 0.5},
        [60, 0],
    ),
    ("x,Node A (J),node b (J)\nok,1,2\n", {"columns": "NODE B, node_a (J)", "to": "J"}, [[2, 1]]),
    ("x,a,b\nok,1,2\n", {"columns": "2-3"}, [[1, 2]]),
    (indexed("slot,1,2\n", 1, 2, 3), {"columns": "#2-3"}, VALUES),
    (
        ("зона,шум\n" + ROWS).encode("cp1251"),
        {"columns": "шум", "encoding": "cp1251", "shape": ()},
        [2.25, 4, 3.5],
    ),
    (
        '7231,"TOWN, NC",-5.0\nDate,Time,GHI (W/m^2),GHI source,Sky\n'
        "01/01/1988,01:00,0,1,A\n01/01/1988,02:00,8,1,B\n",
        {"shape": (), "to": "J", "columns": "ghi", "scale": 0.5},
        [0, 4],
    ),
]


@pytest.mark.parametrize(("content", "options", "expected"), READ)
def test_options_and_evidence_settle_the_reading(read, content, options, expected):
    assert read(content, **options).tolist() == expected


def test_places_in_a_transposed_table_refer_to_the_file(read):
    with pytest.raises(InputError, match=r"Cannot read gain from .*row 2, column 3: 'x'"):
        read("0.5,1.5,0.125,7\n2.25,4,x,8\n", transpose=True, name="gain")


@seed(0)
@settings(max_examples=150, deadline=None, database=None)
@given(
    values=arrays(float, st.tuples(st.integers(1, 6), st.integers(1, 4)), elements=st.floats(0, 1e300)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    title=st.booleans(),
    index=st.booleans(),
)
def test_round_trip_is_exact(tmp_path_factory, values, marks, encoding, newline, title, index):
    delimiter, decimal = marks
    rows = [["slot", *(f"gerät{device}" for device in range(values.shape[1]))]]
    rows += [
        [str(slot), *(f"{x:.16e}".replace(".", decimal) for x in row)] for slot, row in enumerate(values)
    ]
    lines = ["Measured in the yard"] * title + [delimiter.join(row[not index :]) for row in rows]
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    result = read_trace(path, shape=values.shape[1:])
    assert result.dtype == np.float64 and result.flags.c_contiguous
    np.testing.assert_array_equal(result, values)
