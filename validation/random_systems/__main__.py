"""Hold random systems against the laws. The status is 1 if a number is wrong.

python -m validation.random_systems [--systems 2000] [--first 0] [--every-law]
"""

import argparse
import sys
import traceback
from collections import Counter

import pandas as pd

from validation.random_systems.laws import tried


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first system")
    parser.add_argument("--every-law", action="store_true", help="or else the dearer laws take turns")
    asked = parser.parse_args()
    outcomes, features, systems = Counter[tuple[str, str]](), Counter[str](), Counter[str]()
    for seed in range(asked.first, asked.first + asked.systems):
        try:
            trial = tried(seed, asked.every_law)
        except Exception:
            systems["crashed"] += 1
            print(f"{seed}: crashed: {traceback.format_exc(-3)}", flush=True)
            continue
        outcomes += trial.outcomes
        features.update(trial.recipe.features)
        systems.update({outcome for _, outcome in trial.outcomes} - {"held", "not applicable"})
        for remark in trial.remarks:
            print(f"{seed}: {remark}", flush=True)
    print(pd.Series(outcomes).unstack(fill_value=0).to_string())
    print(f"Of {asked.systems:,} systems, those with some such outcome: {dict(systems)}")
    print(f"Parts drawn: {dict(features.most_common())}")
    return int(bool(systems["wrong"] or systems["crashed"]))


if __name__ == "__main__":
    sys.exit(main())
