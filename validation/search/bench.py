"""Runs of one paper's policies at one setting of its omitted constants, each made once."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cvxsched as cs
from cvxsched.arrays import Array
from cvxsched.online.run import Run
from cvxsched.planning.simulate import simulate_many
from validation.search.ranges import Constants

Figures = dict[str, Array]  # each entry of the summary, with one value a run
_loaded = lru_cache(maxsize=256)(cs.load)  # claims ask for the same few runs many times


@dataclass(frozen=True)
class Experiment:
    """How a paper's system is run.

    `size` gives the slots and the runs. `measure` adds figures to a run's summary. `ignored` lists the
    parameters that cannot change a policy's run.
    """

    system: str
    size: Callable[[cs.System], tuple[int, int]]
    measure: Callable[[Run], Mapping[str, float]] = lambda run: {}
    ignored: Mapping[str, Sequence[str]] = field(default_factory=dict)


class RunLog:
    """The figures of finished runs, written as they come so that a long search can resume."""

    def __init__(self, path: Path, resume: bool = False) -> None:
        self._path = path
        if not (resume and path.exists()):
            path.write_text("", encoding="utf-8")
        self._rows = dict(map(json.loads, path.read_text(encoding="utf-8").splitlines()))

    def rows(self, key: str, run: Callable[[], list[dict[str, float]]]) -> list[dict[str, float]]:
        if key not in self._rows:
            self._rows[key] = run()
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps([key, self._rows[key]]) + "\n")
        return list(self._rows[key])


@dataclass(frozen=True)
class Bench:
    """Every policy sees the same traces, so differences can be taken run by run."""

    experiment: Experiment
    log: RunLog
    constants: Constants = field(default_factory=dict)
    seed: int = 0

    def system(self, **changes: Any) -> cs.System:
        return cs.load(self.experiment.system, **{**self.constants, **changes})

    def __call__(self, policy: str, **changes: Any) -> Figures:
        ignored = self.experiment.ignored.get(policy, ())
        given = {**self.constants, **changes}
        system = _loaded(self.experiment.system, **{k: v for k, v in given.items() if k not in ignored})
        slots, runs = self.experiment.size(system)

        def run() -> list[dict[str, float]]:
            traces = [system.sample(slots, self.seed, k) for k in range(runs)]
            return [
                {name: float(value) for name, value in {**r.figures, **self.experiment.measure(r)}.items()}
                for r in simulate_many(system, policy, traces, "auto")
            ]

        rows = self.log.rows(f"{policy} {slots} {runs} {self.seed} {system.parameters}", run)
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def curve(self, policy: str, name: str, grid: Sequence[float], **changes: Any) -> pd.DataFrame:
        """The mean figures, with one row for each value of the parameter `name`."""
        return pd.DataFrame({x: pd.DataFrame(self(policy, **{name: x}, **changes)).mean() for x in grid}).T
