"""Let a user's file import the files beside it, as it can when Python runs it as a script.

Unlike Python, one process here runs files from many folders, each of which may have its own `helpers.py`.
"""

import importlib
import pkgutil
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import cloudpickle

from cvxsched.model.provenance import is_installed

_our_folders: set[str] = set()  # those that are on the import path only because of a user's file
_our_modules: set[str] = set()  # the top-level modules that came from them


@contextmanager
def importing_beside(file: Path) -> Iterator[None]:
    folder = file.resolve().parent
    if not any(Path(entry).resolve() == folder for entry in sys.path):
        _our_folders.add(str(folder))
    _take_out(_our_modules)  # so that they are read again, like the file itself
    _our_modules.clear()
    namesakes = _take_out(_imported_from_elsewhere(folder))
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        if str(folder) in _our_folders:
            _adopt(folder, sys.modules.keys() - before)
        elif str(folder) in sys.path:
            sys.path.remove(str(folder))
        _take_out(namesakes)
        sys.modules.update(namesakes)
        _our_modules.difference_update(namesakes)


def _adopt(folder: Path, new_modules: Collection[str]) -> None:
    for name in new_modules:
        if "." not in name and _lies_in(sys.modules[name], folder):
            _our_modules.add(name)
            cloudpickle.register_pickle_by_value(sys.modules[name])  # a worker may lack the folder
    # For imports inside functions. Coming last, the folder hides no library.
    sys.path[:] = [*(entry for entry in sys.path if entry != str(folder)), str(folder)]


def _imported_from_elsewhere(folder: Path) -> list[str]:
    """The user's own modules that would be taken in place of the folder's."""
    names = {found.name for found in pkgutil.iter_modules([str(folder)])} - {"__main__"}
    loaded = {name: sys.modules[name] for name in names if sys.modules.get(name)}
    return [name for name, module in loaded.items() if not (is_installed(module) or _lies_in(module, folder))]


def _lies_in(module: ModuleType, folder: Path) -> bool:
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
    return any(place and Path(place).parent.resolve() == folder for place in places)


def _take_out(packages: Collection[str]) -> dict[str, ModuleType]:
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}
