"""A model file imports the files beside it, in any process, and a lack of memory is said in one line."""

import importlib
import pickle
import shutil
import subprocess
import sys

import pytest

import cvxsched as cs
from cvxsched.cli.main import main
from cvxsched.studies.packing import packed

MODEL = """
import cvxsched as cs
{imports}

system = cs.System(
    "mine", inputs={{"g": cs.Input({sampler})}}, decisions={{"x": cs.Decision(most=1)}}, utility=lambda s: s.x
)
"""
HELPER = "import numpy as np\ndef draw(rng, shape): return np.full(shape, {})\n"


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def model_in(folder, value, imports="import my_draws", sampler="my_draws.draw", helper="my_draws.py"):
    (folder / helper).parent.mkdir(parents=True, exist_ok=True)
    (folder / helper).write_text(HELPER.format(value))
    (folder / "mine.py").write_text(MODEL.format(imports=imports, sampler=sampler))
    return folder / "mine.py"


def drawn(system):
    return system.sample(1)["g"][0]


@pytest.mark.parametrize(
    "layout", [{}, {"imports": "from my_lib import my_draws", "helper": "my_lib/my_draws.py"}]
)
def test_each_model_gets_the_file_beside_it_as_it_is_now(tmp_path, layout):
    first = cs.load(model_in(tmp_path / "a", 3, **layout))
    second = cs.load(model_in(tmp_path / "b", 4, **layout))
    edited = cs.load(model_in(tmp_path / "b", 5.5, **layout))
    assert [drawn(system) for system in (first, second, edited)] == [3, 4, 5.5]
    assert drawn(pickle.loads(packed(first))) == 3


def test_the_callers_module_of_the_same_name_is_neither_used_nor_lost(tmp_path):
    model_in(tmp_path / "caller", 1, helper="my_own.py")
    sys.path.insert(0, str(tmp_path / "caller"))
    own = importlib.import_module("my_own")
    assert drawn(cs.load(model_in(tmp_path / "a", 2, "import my_own", "my_own.draw", "my_own.py"))) == 2
    assert sys.modules.pop("my_own") is own


def test_an_import_inside_a_function(tmp_path):
    late = "def late():\n    import my_late\n    return my_late.draw"
    model = model_in(tmp_path, 6, late + "\nlater = lambda *a: late()(*a)", "later", "my_late.py")
    system = cs.load(model)
    sys.modules.pop("my_late", None)
    assert drawn(system) == 6


def test_a_worker_needs_no_copy_of_the_folder(tmp_path):
    system = packed(cs.load(model_in(tmp_path / "a", 7)))
    shutil.rmtree(tmp_path / "a")
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).sample(1)['g'][0])"
    done = subprocess.run([sys.executable, "-c", code], input=system, capture_output=True)
    assert done.stdout.strip() == b"7.0", done.stderr


def test_running_out_of_memory_gives_one_line(tmp_path, capsys):
    (tmp_path / "huge.py").write_text("import numpy as np\nsystem = np.zeros(2**59)\n")
    with pytest.raises(SystemExit) as end:
        main(["show", str(tmp_path / "huge.py")])
    error = capsys.readouterr().err
    assert end.value.code == 1 and error.startswith("Error: Out of memory.") and error.count("\n") == 1
