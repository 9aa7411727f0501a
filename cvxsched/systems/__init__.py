"""The built-in systems. Each folder has `parameters.Preset` and `build(parameters)`.

A name that ends in -fitted takes the folder's `Fitted` in place of its `Preset`.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cvxsched.errors import unknown_name

if TYPE_CHECKING:
    from cvxsched.model.system import System

# A name gives a folder, and the values that differ from that folder's defaults.
PRESETS: dict[str, tuple[str, dict[str, Any]]] = {
    "ers": ("ers", {}),
    "ers-printed": ("ers", {"battery_sizing": "printed", "battery_weight": 1e12}),
    "data-age": ("data_age", {}),
    "data-age-fitted": ("data_age", {}),
    "partial-info": ("partial_info", {}),
    "partial-info-fitted": ("partial_info", {}),
    "multi-ap": ("multi_ap", {}),
    "multi-ap-fitted": ("multi_ap", {}),
    "plyse": ("plyse", {}),
}


def preset(name: str, values: Mapping[str, Any]) -> "System":
    if name not in PRESETS:
        raise unknown_name("system", name, PRESETS)
    folder, differences = PRESETS[name]
    module = import_module(f"{__name__}.{folder}")
    is_fitted = name.endswith("-fitted")
    parameters = (module.Fitted if is_fitted else module.Preset).parse({**differences, **values})
    system: System = module.build(parameters)
    system.name = name
    if is_fitted:
        system.description += ", at constants fitted to the paper's results"
    return system.made_by(lambda **changes: preset(name, {**values, **changes}), parameters)
