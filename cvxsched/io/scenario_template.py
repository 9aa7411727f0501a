"""The commented scenario file that `cvxsched init` prints."""

import json
import math
import textwrap
from typing import Any

from cvxsched.declaration.sampling import Fading
from cvxsched.model.system import System
from cvxsched.units import is_unit, quantity

_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "u", -3: "m", 3: "k", 6: "M", 9: "G"}
_PREFIXED = ("s", "Hz", "W", "J", "bit", "bit/s")
_FITTED = "# [fitted] was chosen to match the paper's results, so that match is no independent evidence."


def scenario_text(system: System) -> str:
    assert system.parameters is not None
    origins = {system.parameters.facts(name)["origin"] for name, _ in system.parameters}
    lines = [
        f"# {system.description}",
        "#",
        '# A value is a number in SI, or text with a unit: "0.2 MHz", "20 dBm".',
        "# Remove a line to keep its default.",
        "# [paper] is printed there, [inferred] follows from its text or figures, [assumed] is a choice.",
        *([_FITTED] if "fitted" in origins else []),
        f'system = "{system.name}"',
        "",
        "[parameters]",
    ]
    for name, value in system.parameters:
        facts = system.parameters.facts(name)
        written = _written(value, facts["unit"] or "")
        unit = f"; in {facts['unit']}" if facts["unit"] and '"' not in written else ""
        each = "; one value, or a list with one a device" if facts["per_device"] else ""
        setting = f"# {name} =" if value is None else f"{name} = {written}"
        lines += [f"# [{facts['origin']}] {facts['description']}{unit}{each}", setting, ""]
    lines += ["# Any input can come from a file, named relative to this one, or from another sampler:"]
    for name, spec in system.inputs.items():
        lines.append(f"#   {name}: {spec.description}" + (f", in {spec.unit}" if spec.unit else ""))
    first = next(iter(system.inputs))
    lines += ["#", f"# [inputs.{first}]", f'# file = "{first}.csv"']
    lines.append(f'# unit = "{system.unit(first) or "linear"}"')
    for name in [name for name, spec in system.inputs.items() if isinstance(spec.sampler, Fading)][:1]:
        lines += [
            "#",
            f"# [inputs.{name}]",
            '# sampler = "fading"',
            '# k_factor = "6 dB"',
            "# correlation = 0.9",
        ]
    return "".join(f"{_wrapped(line)}\n" for line in lines)


def _wrapped(line: str) -> str:
    """To 80 columns, if it is a comment or a list."""
    if not line.startswith("#") and not line.endswith("]"):
        return line
    indent = "# " if line.startswith("#") else "    "
    # A line may break after a comma, but not inside a value with its unit.
    kept = line if line.startswith("#") else line.replace(" ", "\0").replace(",\0", ", ")
    return textwrap.fill(kept, 80, subsequent_indent=indent, break_on_hyphens=False).replace("\0", " ")


def _written(value: Any, unit: str) -> str:
    """With the usual prefix, where that reads back as exactly the same number."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(_written(entry, unit) for entry in value)}]"
    if not isinstance(value, float):
        return json.dumps(value)
    if math.isfinite(value) and unit and is_unit(unit):
        power = 3 * math.floor(math.log10(abs(value)) / 3) if value and unit in _PREFIXED else 0
        text = f"{value / 10.0**power:g} {_PREFIXES.get(power, '')}{unit}"
        in_dbm = (
            [f"{10 * math.log10(value) + 30:.4g} dBm{unit[1:]}"]
            if value > 0 and unit in ("W", "W/Hz")
            else []
        )
        for candidate in (text, f"{value:g} {unit}", *in_dbm):
            if quantity(candidate, unit) == value:
                return f'"{candidate}"'
    return repr(value)
