"""The engine's tests under every CVXPY that is allowed: `python -m validation.cvxpy_versions`."""

import os
import subprocess
import sys
import tempfile

VERSIONS = ("1.9.3", "1.9.4")
TESTS = [f"tests/test_{name}.py" for name in ("meanings", "own_systems", "solve", "plain_problems")]


def passes(version: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        install = ["pip", "install", "--quiet", "--no-deps", "--target", folder, f"cvxpy=={version}"]
        subprocess.run([sys.executable, "-m", *install], check=True)
        check = f"import cvxpy, pytest; assert cvxpy.__version__ == {version!r}; "
        check += f"exit(pytest.main(['-q', *{TESTS}]))"
        print(f"CVXPY {version}", flush=True)
        return not subprocess.run(
            [sys.executable, "-c", check], env=os.environ | {"PYTHONPATH": folder}
        ).returncode


if __name__ == "__main__":
    sys.exit(int(not all([passes(version) for version in sys.argv[1:] or VERSIONS])))
