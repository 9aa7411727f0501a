"""`load`: a system from a preset's name or a file."""

import os
from pathlib import Path
from typing import Any

from cvxsched.errors import InputError, unknown_name
from cvxsched.io.model_file import load_model
from cvxsched.io.scenario_file import load_scenario
from cvxsched.model.system import System
from cvxsched.systems import PRESETS, preset


def load(scenario: str | Path, /, **parameters: Any) -> System:
    """A built-in system, or the one in a file, with these parameters changed: in SI, or with a unit."""
    if not isinstance(scenario, str | Path):
        raise InputError(f"A scenario is a name or a path; got {scenario!r}. Names: {', '.join(PRESETS)}.")
    if isinstance(scenario, str) and scenario.lower() in PRESETS:
        return preset(scenario.lower(), parameters)
    path = Path(os.path.expanduser(scenario))
    if path.suffix.lower() == ".py":
        return load_model(path, parameters)
    if path.suffix.lower() == ".toml" or os.path.isfile(path):
        return load_scenario(path, parameters)
    raise unknown_name("system", str(scenario), PRESETS)
