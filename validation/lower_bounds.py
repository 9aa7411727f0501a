"""Install the oldest versions that pyproject.toml allows, and run the tests on them.

    python -m validation.lower_bounds [--with "pint==0.24.3"] [arguments of pytest]

Run it with the oldest supported Python. `--with` tries another version in place of a bound.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def by_name(requirements: list[str]) -> dict[str, str]:
    return {re.split(r"[^\w-]", requirement)[0]: requirement for requirement in requirements}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--with", dest="trials", action="append", default=[], metavar="NAME==VERSION")
    arguments, for_pytest = parser.parse_known_args()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    bounded = project["dependencies"] + extras["cluster"] + extras["parquet"]
    oldest = by_name([requirement.replace(">=", "==", 1) for requirement in bounded]) | by_name(
        arguments.trials
    )
    for_tests = [name for name in extras["dev"] if not name.startswith(("cvxsched", "mypy", "ruff"))]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = str(Path(folder) / ("Scripts" if sys.platform == "win32" else "bin") / "python")
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
        print("Installing", ", ".join(oldest.values()), flush=True)
        subprocess.run([*install, *oldest.values(), *for_tests], check=True)
        subprocess.run([*install, "--no-deps", "--editable", str(ROOT)], check=True)
        return subprocess.run([python, "-m", "pytest", "-q", *for_pytest], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
