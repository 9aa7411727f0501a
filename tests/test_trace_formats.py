"""Workbooks, NumPy and MAT files, data in memory, and the size limits."""

import datetime
import gzip
import io
import pickle
import shutil
import struct
import subprocess
import sys
from functools import partial
from zipfile import ZipFile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy.io import savemat

from cvxsched.errors import InputError
from cvxsched.io.traces import limits, read_trace

VALUES = np.array([[0.5, 2.25], [1.5, 4.0], [0.125, 3.5]])


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_mat_73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values.T, compression="gzip").attrs["MATLAB_class"] = b"double"


def save_xls(path, **sheets):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for (row, column), value in np.ndenumerate(rows):
            if np.isnan(value):
                sheet.row(row).set_cell_error(column, "#N/A!")
            else:
                sheet.write(row, column, value)
    book.save(path)


def save_ods(path, **sheets):
    with path.open("wb") as stream, pd.ExcelWriter(stream, engine="odf") as book:
        for title, rows in sheets.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=title, header=False, index=False)


def save_octave(path, **variables):
    blocks = [
        f"# name: {name}\n# type: matrix\n# rows: {len(rows)}\n# columns: {rows.shape[1]}\n"
        + "".join(" " + " ".join(map(str, row)) + "\n" for row in rows)
        for name, rows in variables.items()
    ]
    path.write_text("# Created by Octave 9.2.0\n" + "\n\n".join(blocks))


def gzipped(save):
    def save_gzipped(path, **variables):
        save(path, **variables)
        path.write_bytes(gzip.compress(path.read_bytes()))

    return save_gzipped


def save_npz(path, **variables):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **variables)


SAVERS = {
    "xlsx": lambda path, **sheets: save_workbook(path, **{name: a.tolist() for name, a in sheets.items()}),
    "npz": save_npz,
    "mat 4": lambda path, **variables: savemat(path, variables, format="4"),
    "mat 7": lambda path, **variables: savemat(path, variables, do_compression=True),
    "mat 7.3": save_mat_73,
    "xls": save_xls,
    "ods": save_ods,
    "octave, gzipped": gzipped(save_octave),
    "mat 7.3, gzipped": gzipped(save_mat_73),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.mat"  # the content decides the format


@pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)
def test_variables_and_sheets(path, save):
    save(path, h=VALUES)
    assert read_trace(path, shape=(2,)).tolist() == VALUES.tolist()
    save(path, h=VALUES, turned=VALUES.T, square=VALUES[:2], holed=VALUES * [1, -1])
    result = read_trace(path, shape=(2,), variable="Turned", transpose=True)
    assert result.tolist() == VALUES.tolist() and result.flags.c_contiguous
    for variable, message in [
        (None, "several .*variable="),
        ("turned", "transpose=true"),
        ("square", "transpose=false"),
        ("holed", "'holed', row 1, column (2|B): -2.25 is negative"),
        ("sqare", "Did you mean 'square'"),
    ]:
        with pytest.raises(InputError, match=message):
            read_trace(path, shape=(2,), variable=variable)
    path.write_bytes(path.read_bytes()[: 2000 if save is save_xls else -60])
    with pytest.raises(InputError, match="damaged"):
        read_trace(path, variable="holed")


@pytest.mark.parametrize("save", [SAVERS["mat 7"], save_mat_73])
def test_matlab_shapes_and_names(path, save):
    cube = np.arange(24.0).reshape(4, 2, 3)
    save(path, gain_dB=np.array([[10.0, 20, 30]]), cube=cube, last=np.moveaxis(cube, 0, -1), h=VALUES * 1j)
    assert read_trace(path, shape=(), variable="gain_dB").tolist() == [10, 100, 1000]
    assert read_trace(path, shape=(2, 3), variable="cube").tolist() == cube.tolist()
    assert read_trace(path, shape=(2, 3), variable="last", transpose=True).tolist() == cube.tolist()
    with pytest.raises(InputError, match=r"shape \(2, 3\), but the input needs \(3, 2\)"):
        read_trace(path, shape=(3, 2), variable="cube")
    assert read_trace(path, variable="h").tolist() == (VALUES**2).tolist()


def save_struct_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name in ("result", "result/channel"):
            file.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
        file["result/channel/gain"] = variables["result"]["channel"]["gain"].T
        file.create_dataset("result/note", data=[[1], [2]], dtype="u2").attrs["MATLAB_class"] = b"char"


@pytest.mark.parametrize("save", [savemat, save_struct_73])
def test_fields_of_structs(path, save):
    save(path, {"result": {"channel": {"gain": VALUES}, "note": "first try"}})
    for variable in ("result.channel.gain", "result.channel", "result", None):
        assert read_trace(path, shape=(2,), variable=variable).tolist() == VALUES.tolist()
    with pytest.raises(InputError, match=r"Did you mean 'result\.channel\.gain'"):
        read_trace(path, variable="result.channel.gian")
    with pytest.raises(InputError, match="not a plain array"):
        read_trace(path, variable="result.note")


OCTAVE = """h = [0.5 2.25; 1.5 4; 0.125 3.5]; r.note = "two\\nlines"; r.channel.gain = h;
r.count = int32(8 * h); c = {"x", 2 * h}; runs(1).h = h; runs(2).h = 3 * h; cube = reshape(1:24, 4, 2, 3);
z = h * (3 + 4i); few = sparse(h .* [1 0]); few_z = sparse(z); holed = h; holed(2, 1) = NA;
save("text", "-text"); save("packed", "-z"); save("mat", "-v7");"""


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_what_octave_itself_saves(tmp_path):
    subprocess.run(["octave", "--quiet", "--eval", OCTAVE], cwd=tmp_path, check=True, capture_output=True)
    for name, second_run in [("text", "runs.h{2}"), ("packed", "runs.h{2}"), ("mat", "runs(2).h")]:
        read = partial(read_trace, tmp_path / name)
        for variable, factor in {"h": 1, "r.channel.gain": 1, "r.count": 8, "c{2}": 2, second_run: 3}.items():
            assert read(variable=variable).tolist() == (factor * VALUES).tolist()
        cube = np.arange(1, 25).reshape((4, 2, 3), order="F")
        assert read(variable="cube", shape=(2, 3)).tolist() == cube.tolist()
        assert read(variable="few").tolist() == (VALUES * [1, 0]).tolist()
        for variable in ("z", "few_z"):
            assert read(variable=variable) == pytest.approx(25 * VALUES**2)
        assert read(variable="holed", gaps="zero")[:, 0].tolist() == [0.5, 0, 0.125]


def test_octave_text_that_is_cut_short(path):
    save_octave(path, h=VALUES)
    path.write_text(path.read_text().removesuffix(" 0.125 3.5\n"))
    with pytest.raises(InputError, match="cut short"):
        read_trace(path)


def test_a_row_of_errors_does_not_vanish_from_xls(path):
    save_xls(path, data=VALUES * [[1], [np.nan], [1]])
    with pytest.raises(InputError, match="row 2 is empty or holds only errors"):
        read_trace(path, transpose=False)


def test_parquet(path, monkeypatch):
    pd.DataFrame(VALUES, columns=["a (mJ)", "b (mJ)"], index=[7, 8, 20]).to_parquet(path)
    assert read_trace(path, shape=(2,), to="J").tolist() == (VALUES / 1000).tolist()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read_trace(path)


@pytest.mark.parametrize(
    "save",
    [
        lambda path, zeros: path.write_bytes(gzip.compress(b"0\n" * len(zeros))),
        lambda path, zeros: savemat(path, {"run": {"h": zeros}}, do_compression=True),
        lambda path, zeros: pd.DataFrame({"h": zeros}).to_parquet(path, use_dictionary=False),
    ],
    ids=["gzip", "struct", "parquet"],
)
def test_a_small_file_may_not_unpack_beyond_the_limit(path, monkeypatch, save):
    save(path, np.zeros(20_000))
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    with pytest.raises(InputError, match="unpacked bytes exceed"):
        read_trace(path)


def test_workbook_as_people_fill_it(path):
    day = datetime.datetime(2024, 3, 1)
    rows = [["Yard"], [], [None, "When", "a (mJ)", "b (mJ)"], [None, day, 500, " 2250 "], []]
    rows.append([None, day + datetime.timedelta(hours=1), "1500,0", 4000])
    save_workbook(path, notes=[["Read me"]], data=rows)
    assert read_trace(path, shape=(2,), to="J").tolist() == VALUES[:2].tolist()


@pytest.mark.parametrize(
    ("row", "message"),
    [([3], "column B .*empty"), ([True, 2], "column A .*'True'"), (["=A2", "=B2"], "column A .*no stored")],
)
def test_workbook_cells_without_numbers(path, row, message):
    save_workbook(path, data=[["a", "b"], [5, 7], row, [6, 8]])
    with pytest.raises(InputError, match=f"sheet 'data', row 3, {message}"):
        read_trace(path)


def test_data_in_memory():
    frame = pd.DataFrame({"time": pd.date_range("2024", periods=3), "a": VALUES[:, 0], "b": VALUES[:, 1]})
    records = frame[["a", "b"]].to_records(index=False)
    for source in (VALUES, VALUES.tolist(), np.asfortranarray(VALUES), frame, pd.DataFrame(VALUES), records):
        result = read_trace(source, shape=(2,))
        assert result.tolist() == VALUES.tolist() and not np.shares_memory(result, VALUES)
    assert read_trace(frame["b"], shape=()).tolist() == [2.25, 4, 3.5]
    assert read_trace(VALUES, shape=(), columns=2).tolist() == [2.25, 4, 3.5]
    assert read_trace(VALUES[:2], shape=(2,)).tolist() == VALUES[:2].tolist()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ma.masked_equal(VALUES, 4), "row 2, column 2: nan"),
        (pd.DataFrame({"a": [1, None], "b": [1, None]}), r"row 2, column 1 \('a'\): nan"),
        (pd.Series([1, None], dtype="Int64"), "row 2, column 1: '<NA>'"),
        ([[1, 2], [3]], "differ in length"),
        (np.empty((0, 2)), "one row a slot"),
        (None, "not numbers"),
        ("no-such-file.csv", "no such file"),
    ],
)
def test_bad_data_in_memory(source, message):
    with pytest.raises(InputError, match=message):
        read_trace(source)


def test_npy_is_read_and_pickles_are_not(tmp_path):
    path = tmp_path / "trace.npy"
    np.save(path, VALUES.astype(">f4"))
    assert read_trace(path).tolist() == VALUES.tolist()
    np.save(path, VALUES.astype(object))
    with pytest.raises(InputError, match="never loaded"):
        read_trace(path)
    path.write_bytes(pickle.dumps(VALUES))
    with pytest.raises(InputError, match="never loaded"):
        read_trace(path)


@pytest.mark.parametrize("variable", ["link", "outside"])
def test_hdf5_does_not_reach_into_other_files(path, tmp_path, variable):
    save_mat_73(tmp_path / "other.mat", h=VALUES)
    VALUES.tofile(tmp_path / "raw")
    with h5py.File(path, "w", userblock_size=512) as file:
        file["link"] = h5py.ExternalLink(tmp_path / "other.mat", "h")
        file.create_dataset("outside", (2, 3), float, external=[(tmp_path / "raw", 0, 48)])
    with pytest.raises(InputError, match="not a plain array"):
        read_trace(path, variable=variable)


def declare_npy(path):
    with path.open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)


def declare_npz(path):
    declare_npy(path)
    member = path.read_bytes()
    with ZipFile(path, "w") as archive:
        archive.writestr("h.npy", member)


def declare_mat(path):
    stream = io.BytesIO()
    savemat(stream, {"h": VALUES})
    path.write_bytes(stream.getvalue().replace(struct.pack("2i", 3, 2), struct.pack("2i", 10**6, 10**6)))


def declare_mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("h", (10**6, 10**6), float, chunks=(10, 10))


def declare_xlsx(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)


@pytest.mark.parametrize("declare", [declare_npy, declare_npz, declare_mat, declare_mat_73, declare_xlsx])
def test_huge_declared_sizes_are_refused_unread(path, declare):
    declare(path)
    with pytest.raises(InputError, match="exceed the limit of 100,000,000"):
        read_trace(path)


@pytest.mark.parametrize("limit", ["MAX_SLOTS", "MAX_VALUES", "MAX_COLUMNS", "MAX_BYTES", "MAX_LINE_LENGTH"])
def test_text_limits(tmp_path, monkeypatch, limit):
    np.savetxt(tmp_path / "trace.csv", np.ones((9, 8)), delimiter=",")
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(InputError, match="exceed the limit of 5"):
        read_trace(tmp_path / "trace.csv")


def test_a_stray_cell_far_out_in_ods_does_not_exhaust_the_memory(path):
    save_ods(path, data=VALUES)
    with ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    stray = (
        b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
        b'<table:table-row><table:table-cell table:number-columns-repeated="1000"/>'
        b'<table:table-cell office:value-type="float" office:value="1"/></table:table-row></table:table>'
    )
    with ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(b"</table:table>", stray))
    with pytest.raises(InputError):
        read_trace(path)
