"""The package works where it cannot write, and without its optional parts."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import cvxsched as cs


def output_of(code, folder, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("writable", [True, False])
def test_compiling_with_and_without_a_cache_folder(tmp_path, writable):
    (tmp_path / "kernel.py").write_text("from cvxsched.jit import jit\ndouble = jit()(lambda x: 2 * x)\n")
    cache = tmp_path / "__pycache__"
    if not writable:
        cache.touch()  # a file in a folder's place stops even the administrator, whom permissions do not
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(cache))
    assert output_of("import kernel; print(kernel.double(21))", tmp_path, **homes) == "42"
    assert bool(list(tmp_path.rglob("*.nbi"))) == writable


def test_everything_compiles_through_one_decorator():
    sources = Path(cs.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == ["jit.py"]
