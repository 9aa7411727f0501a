"""The DROO-style learner against the proven choice of modes: `python -m validation.learned_modes`.

On this system, drift plus penalty is branch and bound over the modes of each slot.
"""

import time
from functools import partial

import cvxsched as cs
from models import learned_modes, offloading_choice

DEVICES, MEAN_GAIN, TRAINING, TEST = 10, 3e-6, 2000, 300


def main() -> None:
    system = offloading_choice.build(DEVICES, mean_gain=MEAN_GAIN)
    learner, untaught = (learned_modes.Droo(DEVICES, MEAN_GAIN) for _ in range(2))
    start = time.process_time()
    cs.simulate(system, learner, system.sample(TRAINING, seed=1))
    print(f"{TRAINING:,} slots of training took {time.process_time() - start:.0f} s of CPU.")
    untaught.learn = lambda *_: None  # type: ignore[method-assign, misc]
    policies = {
        "proven": "drift-plus-penalty",
        "droo": learner,
        "droo without learning": untaught,
        "all local": partial(cs.complete, offloads=0),
        "all offload": partial(cs.complete, offloads=1),
    }
    ranking = cs.compare(system, policies, slots=TEST, seed=0).ranking  # type: ignore[arg-type]
    ranking["share of proven"] = ranking["utility"] / ranking.loc["proven", "utility"]
    print(ranking[["utility", "share of proven", "failed_slots"]].to_string(float_format="{:.5g}".format))


if __name__ == "__main__":
    main()
