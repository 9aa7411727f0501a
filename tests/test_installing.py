"""The package works after an upgrade, where it cannot write, and without its optional parts."""

import math
import os
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from numba.extending import is_jitted

import cvxsched as cs
from cvxsched.jit import sources_of
from cvxsched.model.provenance import names_in

PACKAGE = Path(cs.__file__).parent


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
    sources = PACKAGE.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == ["jit.py"]


SMALL_PACKAGE = {
    "base.py": "BASE = 1",
    "constants.py": "from cvxsched.base import BASE\nSTEP = 10 * BASE",
    "inner.py": "from cvxsched import constants\nfrom cvxsched.jit import jit\n"
    "inner = jit()(lambda x: x + constants.STEP)",
    "outer.py": "from cvxsched.inner import inner\nfrom cvxsched.jit import jit\n"
    "outer = jit()(lambda x: 2 * inner(x))",
    "unrelated.py": "",
    "version.py": "__version__ = '1'",
    "__init__.py": "",
}


def test_an_upgrade_or_an_edit_never_runs_old_compiled_code(tmp_path):
    package = tmp_path / "cvxsched"
    package.mkdir()
    shutil.copy(PACKAGE / "jit.py", package)

    def after(changes):
        for name, text in changes.items():
            (package / name).write_text(text)
        code = "from cvxsched.outer import outer as f\n"
        code += "print(f(1), 'cached' if f.stats.cache_hits else 'compiled')"
        return output_of(code, tmp_path, PYTHONDONTWRITEBYTECODE="1", NUMBA_CACHE_DIR="")

    assert after(SMALL_PACKAGE) == "22 compiled"
    assert after({"unrelated.py": "x = 1"}) == "22 cached"
    assert after({"inner.py": SMALL_PACKAGE["inner.py"].replace("x +", "x -")}) == "-18 compiled"
    assert after({"base.py": "BASE = 2"}) == "-38 compiled"
    assert after({"version.py": "__version__ = '2'"}) == "-38 compiled"


def test_the_key_covers_the_home_of_everything_that_compiled_code_names():
    compiling = [path for path in PACKAGE.rglob("*.py") if "cvxsched.jit" in path.read_text(encoding="utf-8")]
    crossings = 0
    for path in compiling:
        module = import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        for function in filter(is_jitted, vars(module).values()):
            covered = sources_of(Path(function.py_func.__code__.co_filename))
            for name in names_in(function.py_func.__code__):
                used = function.py_func.__globals__.get(name)
                home = getattr(used, "__module__", None) or getattr(used, "__name__", "")
                if home.startswith("cvxsched") and home != function.__module__:
                    assert Path(sys.modules[home].__file__) in covered, (function, name)
                    crossings += 1
    assert crossings > 0


def test_the_package_and_its_metadata_give_one_version():
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
    assert project["project"]["version"] == cs.__version__


WITHOUT_ECOS = """
import sys
sys.modules["ecos"] = None  # as if it were not installed
import cvxpy as cp
import cvxsched as cs
from cvxsched.conic.solvers.backends import BACKENDS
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
