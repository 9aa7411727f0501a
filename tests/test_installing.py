"""The package works where it cannot write, and without its optional parts."""

import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import cvxsched as cs


def output_of(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("writable", [True, False])
def test_compiling_with_and_without_a_cache_folder(tmp_path, writable):
    (tmp_path / "kernel.py").write_text("from cvxsched.jit import jit\ndouble = jit()(lambda x: 2 * x)\n")
    cache = tmp_path / "__pycache__"
    if not writable:
        cache.touch()  # a file in a folder's place stops even the administrator, whom permissions do not
    homes = dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(cache))
    assert output_of("import kernel; print(kernel.double(21))", tmp_path, **homes) == "42"
    assert bool(list(tmp_path.rglob("*.nbi"))) == writable


def test_everything_compiles_through_one_decorator():
    sources = Path(cs.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == ["jit.py"]


WITHOUT_ECOS = """
import sys
sys.modules["ecos"] = None  # as if it were not installed
import cvxpy as cp
import cvxsched as cs
from cvxsched.conic.backends import BACKENDS
from cvxsched.studies.identity import versions

assert "ecos" not in versions()
BACKENDS["clarabel"] = lambda *problem: None  # so that the next solver's turn comes
y = cp.Variable(2)
solution = cs.solve(cp.Problem(cp.Maximize(cp.sum(cp.log(y))), [y[0] + 2 * y[1] <= 8]))
print(solution.solver, solution.value)
"""


def test_solving_without_ecos(tmp_path):
    solver, value = output_of(WITHOUT_ECOS, tmp_path).split()
    assert solver == "scs" and float(value) == pytest.approx(math.log(8), rel=1e-6)
