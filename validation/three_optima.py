"""Draw the picture of docs/optima.md, from the closed forms of models/random_recharges.py."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

CHANCE, SLOTS = 0.1, np.arange(1, 400)
REACHED = (1 - CHANCE) ** (SLOTS - 1)  # the chance that a charge must last so many slots, or more


def optima(capacity: float) -> dict[str, float]:
    level = np.min((capacity + SLOTS) / np.cumsum(REACHED))
    return {
        "U*: an unlimited battery": np.log2(1 + CHANCE * capacity) / 2,
        "Hindsight: knows the future": CHANCE**2 * (REACHED * SLOTS) @ np.log2(1 + capacity / SLOTS) / 2,
        "Online optimum": CHANCE * REACHED @ np.log2(np.maximum(level * REACHED, 1)) / 2,
        "A policy: spend half": CHANCE * REACHED @ np.log2(1 + capacity * 0.5**SLOTS) / 2,
    }


def main() -> None:
    capacities, figure = np.linspace(0, 40, 81), Figure(figsize=(6.4, 3.2), layout="constrained")
    rows, axes = [optima(capacity) for capacity in capacities], figure.subplots()
    for name, style in zip(rows[0], (":", "--", "-", "-."), strict=True):
        (line,) = axes.plot(capacities, [row[name] for row in rows], style)
        axes.text(41, rows[-1][name], name, color=line.get_color(), va="center")
    axes.set(xlabel="Capacity of the battery", ylabel="Bits a slot", xlim=(0, 40), ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parent.parent / "docs" / "images" / "three-optima.png", dpi=130)
    print(optima(20))


if __name__ == "__main__":
    main()
