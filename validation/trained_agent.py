"""PPO of Stable-Baselines3, with its default settings, on the gallery's Markov model.

`python -m validation.trained_agent [--steps N] [--seed N]`. It needs `pip install stable-baselines3`.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import torch
from stable_baselines3 import PPO

import cvxsched as cs

MODEL = Path(__file__).parent.parent / "models" / "markov_harvesting.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000, help="of training")
    parser.add_argument("--seed", type=int, default=1, help="of training; the ranking is on the trace of 0")
    parser.add_argument("--slots", type=int, default=10_000, help="of the ranking")
    options = parser.parse_args()
    torch.set_num_threads(1)
    system, start = cs.load(MODEL), time.process_time()
    env = cs.environment(system)
    agent = PPO("MlpPolicy", env, seed=options.seed).learn(options.steps)
    print(f"{options.steps:,} steps of training took {time.process_time() - start:.0f} s of CPU.", flush=True)
    untrained = PPO("MlpPolicy", env, seed=options.seed)
    policies: dict[str, Any] = {"PPO": env.policy(agent), "PPO untrained": env.policy(untrained)}
    policies |= {name: name for name in ("drift-plus-penalty", "dynamic-programming")}
    result = cs.compare(system, policies, slots=options.slots, online=True)
    print(result)
    settled = result.ranking["settled_utility"]
    # The optimum on this very trace, so that the trace's luck cancels.
    shares = settled / (settled + result.ranking["online_gap"])
    print("Share of the online optimum:", shares.to_string(float_format="{:.1%}".format), sep="\n")


if __name__ == "__main__":
    main()
