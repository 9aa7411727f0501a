"""What makes two studies the same, and when one may grow into the other."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cvxsched.model.system import System
from cvxsched.studies.digests import digest
from cvxsched.version import __version__

Marks = dict[str, Any]  # the digests of one point's parts; those of its "policies" are by name

_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "ecos", "scs", "highspy", "qdldl")
_PACKAGE = Path(__file__).parent.parent
_MODEL = "the model, its constraints or its policies"
_MAY_GROW = ("policies", "runs", "swept values", "parameters", "inputs", _MODEL)  # held point by point


@cache
def versions() -> dict[str, str]:
    """A checkout changes without a new number, so cvxsched's own code has a digest too."""
    own = {"cvxsched": __version__, "cvxsched code": _own_code()}
    own["python"] = ".".join(platform.python_version_tuple()[:2])
    return own | {name: metadata.version(name) for name in _LIBRARIES if find_spec(name)}


def _own_code() -> str:
    found = hashlib.sha256()
    for name in sorted(file.relative_to(_PACKAGE).as_posix() for file in _PACKAGE.rglob("[!.]*.py")):
        if "/." not in f"/{name}":  # an editor's copies
            found.update(name.encode() + (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return found.hexdigest()[:12]


def marks_of(system: System, further_policies: Mapping[str, Any] | None = None) -> Marks:
    """A further policy may be the name of one that the system has."""
    apart, rules = ("rules", "inputs", "parameters", "V"), dict[str, Any](system.rules)
    for name, rule in (further_policies or {}).items():
        rules[name] = system.rules[rule] if isinstance(rule, str) and rule in system.rules else rule
    return {
        "parameters": digest([system.V, system.parameters]),
        "inputs": digest(system.inputs),
        "model": digest(system, without=apart),
        "policies": {name: digest(rule) for name, rule in rules.items()},
    }


def without_policies(marks: Marks) -> Marks:
    return {part: mark for part, mark in marks.items() if part != "policies"}


def identity_of(points: Sequence[Marks]) -> dict[str, Any]:
    """In parts, so that a refusal can say what differs."""
    return {
        "parameters": digest([marks["parameters"] for marks in points]),
        "inputs": digest([marks["inputs"] for marks in points]),
        _MODEL: digest([(marks["model"], marks["policies"]) for marks in points]),
        "versions": versions(),
    }


def obstacle_to_extending(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """Why the stored study is not a part of the wanted one. Both are given by their manifests."""
    then, now = stored["identity"], wanted["identity"]
    if changed := [key for key in now if key not in (*_MAY_GROW, "versions") and now[key] != then.get(key)]:
        return f"it differs in: {', '.join(changed)}"
    old, new = then.get("versions", {}), now["versions"]
    if changed := [name for name in new if new[name] != old.get(name)]:
        return f"it was made with other versions of: {', '.join(changed)}"
    if stored["runs"] > wanted["runs"]:
        return f"it has {stored['runs']:,} runs; ask for at least as many"
    if lost := [name for name in stored["policies"] if name not in wanted["policies"]]:
        return f"it has {', '.join(lost)} too; give the stored policies along with the new ones"
    for point, marks in zip(stored["points"], stored["marks"], strict=True):
        if point not in wanted["points"]:
            values = ", ".join(f"{key} = {value}" for key, value in point.items()) or "no swept parameter"
            return f"it has the point with {values} too; give the stored values along with the new ones"
        current = wanted["marks"][wanted["points"].index(point)]
        changed = [part for part, mark in without_policies(marks).items() if mark != current[part]]
        changed += [
            f"the policy {name}"
            for name, mark in marks["policies"].items()
            if mark != current["policies"].get(name)
        ]
        if changed:
            return f"it differs in: {', '.join(changed)}"
    return None
