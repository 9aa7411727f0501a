"""Workspaces: complex and sparse arrays, objects, and which variable is the trace."""

import struct

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

import cvxsched as cs
from cvxsched.io.exchange import export_cases, verify_answers
from tests.test_trace_formats import save_npz, save_workbook

CHANNEL = np.array([[1 + 2j], [3 + 4j]])
TIMES = np.array([[0.1], [0.2]])
FEW = np.array([[1.0, 0], [0, 0], [3, 4]])
OCTAVE_TIMES = "# name: t\n# type: matrix\n# rows: 2\n# columns: 1\n 0.1\n 0.2\n\n\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.mat"  # the content decides the format


def test_complex_channels_are_not_passed_over_for_the_times_beside_them(path, caplog):
    channel = "# name: h\n# type: complex matrix\n# rows: 2\n# columns: 1\n (1,2)\n (3,4)\n\n\n"
    path.write_text("# Created by Octave 7.3.0\n" + channel + OCTAVE_TIMES)
    with pytest.raises(cs.InputError, match="variable=h"):
        cs.read_trace(path, shape=())
    assert cs.read_trace(path, shape=(), variable="h") == pytest.approx([5, 25])
    assert "abs(h)**2" in caplog.text


@pytest.mark.parametrize(
    ("values", "options"),
    [(CHANNEL, {"to": "J"}), (CHANNEL, {"unit": "dB"}), (CHANNEL, {"nonneg": False}), (TIMES + 0j, {})],
)
def test_complex_values_that_are_no_channel(values, options):
    with pytest.raises(cs.InputError, match="complex"):
        cs.read_trace(values, **options)


def save_sparse_73(path, matrix):
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("arrivals")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(matrix.shape[0]))
        group["jc"] = matrix.indptr.astype("u8")
        if matrix.nnz:
            group["data"], group["ir"] = matrix.data, matrix.indices.astype("u8")


def save_sparse_npz(path, matrix):
    with path.open("wb") as stream:
        sparse.save_npz(stream, matrix)


def save_sparse_octave(path, matrix):
    head = f"# name: a\n# type: sparse matrix\n# nnz: {matrix.nnz}\n# rows: 3\n# columns: 2\n"
    path.write_text(
        head + "".join(f"{i + 1} {j + 1} {v}\n" for i, j, v in zip(*sparse.find(matrix), strict=True))
    )


@pytest.mark.parametrize("values", [FEW, 0 * FEW])
@pytest.mark.parametrize(
    "save",
    [
        lambda path, matrix: savemat(path, {"arrivals": matrix}),
        lambda path, matrix: savemat(path, {"arrivals": matrix}, format="4"),
        lambda path, matrix: savemat(path, {"run": {"arrivals": matrix}}),
        save_sparse_73,
        save_sparse_npz,
        save_sparse_octave,
    ],
)
def test_sparse_matrices(path, save, values):
    save(path, sparse.csc_matrix(values))
    assert cs.read_trace(path).tolist() == cs.read_trace(sparse.csr_array(values)).tolist() == values.tolist()


def test_sparse_matrices_that_are_huge_or_damaged(path):
    savemat(path, {"a": sparse.csc_matrix((10**6, 10**3))})
    with pytest.raises(cs.InputError, match="exceed the limit"):
        cs.read_trace(path)
    damaged = sparse.csc_matrix(FEW)
    damaged.indices[0] = 10**9
    save_sparse_73(path, damaged)
    with pytest.raises(cs.InputError, match="damaged"):
        cs.read_trace(path)


def element(kind, data):
    return struct.pack("=2I", kind, len(data)) + data + bytes(-len(data) % 8)


def array_element(matlab_class, name, kind, data, count):
    parts = [
        (6, struct.pack("=2I", matlab_class, 0)),
        (5, struct.pack("=2i", count, 1)),
        (1, name),
        (kind, data),
    ]
    return element(14, b"".join(element(*part) for part in parts))


def save_with_objects(path, arrays, **classes):
    """An object is a name, a class and a reference into a nameless variable at the end of the file."""
    savemat(path, arrays)
    reference = array_element(13, b"", 6, struct.pack("=6I", 0xDD000000, 2, 1, 1, 1, 1), 6)
    objects = b""
    for name, kind in classes.items():
        texts = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
        objects += element(14, element(6, struct.pack("=2I", 17, 0)) + texts + reference)
    saved = path.read_bytes()
    path.write_bytes(saved[:128] + objects + saved[128:] + array_element(9, b"", 2, bytes(16), 16))


def test_a_workspace_that_also_holds_objects(path):
    save_with_objects(path, {"h": FEW}, title="string", day="datetime")
    assert cs.read_trace(path).tolist() == FEW.tolist()
    save_with_objects(path, {"h": FEW}, title="string", results="table")
    assert cs.read_trace(path, variable="h").tolist() == FEW.tolist()
    with pytest.raises(cs.InputError, match=r"'results', which cannot be read.*variable=h"):
        cs.read_trace(path)
    with pytest.raises(cs.InputError, match="not a plain array"):
        cs.read_trace(path, variable="results")


def save_cells_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["t"] = TIMES.T
        file.create_dataset("h", (1, 2), h5py.ref_dtype).attrs["MATLAB_class"] = b"cell"


@pytest.mark.parametrize(
    "save",
    [
        lambda path: savemat(path, {"t": TIMES, "h": sparse.csc_matrix(FEW)}),
        lambda path: savemat(path, {"t": TIMES, "h": {"uplink": TIMES / 2}}),
        lambda path: savemat(path, {"distance": TIMES, "h": np.array([FEW, TIMES], object)}),
        lambda path: save_npz(path, t=TIMES, h=FEW.astype(object)),
        lambda path: path.write_text(OCTAVE_TIMES + "# name: h\n# type: diagonal matrix\n# rows: 1\n1\n"),
        lambda path: save_workbook(path, t=TIMES.tolist(), h=[["1+2i"], ["3+4i"]]),
        save_cells_73,
    ],
)
def test_no_variable_is_passed_over_for_another(path, save):
    save(path)
    with pytest.raises(cs.InputError, match=r"\bh\b.*variable="):
        cs.read_trace(path)


def test_settings_and_text_beside_the_trace_raise_no_doubt(path):
    savemat(
        path, {"h": FEW, "note": "day two", "n": 2, "setup": {"distance": [3, 9], "site": "yard", "no": {}}}
    )
    assert cs.read_trace(path).tolist() == FEW.tolist()


def test_verify_takes_the_sparse_answers_that_cvx_leaves(ers, tmp_path):
    arguments = (ers, "P1", 4, 0, False)
    export_cases(*arguments, tmp_path / "cases.mat")
    cases = loadmat(tmp_path / "cases.mat", simplify_cells=True)["cases"]
    for share, passes in [(1, True), (0.5, False)]:
        answers = []
        for case in cases:
            with np.errstate(divide="ignore"):
                best = np.clip(300e6 / case["backlog"] - 1e3, 0, case["arrivals"])
            answers.append(
                {"checksum": case["checksum"], "admitted": sparse.csc_matrix(share * best[:, None])}
            )
        savemat(tmp_path / "answers.mat", {"answers": np.array(answers, dtype=object)})
        assert verify_answers(*arguments, tmp_path / "answers.mat").passed == passes
