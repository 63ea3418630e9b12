"""The policies on `outage` and `batteries`. Usage: power.py FOLDER [PRESET ...]

It resumes from FOLDER.
"""

import sys
from pathlib import Path

import gymnasium
import torch
from stable_baselines3 import PPO
from timing import describe_machine

import escc_agents
import escc_experiments

FOLDER, STEPS = Path(sys.argv[1]), 200_000
EPISODES = {"outage": 500, "batteries": 2000}
SEED = 2**31  # SB3 seeds the first episode with it, so no test seed
OTHERS = ["max-min", "tuned", "bound"]
POLICIES = {
    "outage": [*(f"grc(level={level})" for level in range(5)), "grc", *OTHERS],
    "batteries": ["grc", *OTHERS],
}


def one_line_ppo(preset):
    if not (path := FOLDER / f"ppo-{preset}.npz").exists():
        torch.set_num_threads(1)
        torch.distributions.Distribution.set_default_validate_args(False)  # quicker, no different
        env = gymnasium.make("escc_env:ESCC-Shortlist-v0", scenario=preset, reward="charged")
        escc_agents.export_agent(PPO("MlpPolicy", env, seed=SEED).learn(STEPS), path)
    return path


describe_machine()
FOLDER.mkdir(exist_ok=True)
for preset in sys.argv[2:] or POLICIES:
    policies = {name: name for name in POLICIES[preset]} | {"PPO": one_line_ppo(preset)}
    result = escc_experiments.evaluate(policies, preset, EPISODES[preset], out=FOLDER / preset)
    print(result)
    for name in policies:
        excesses = (result.excess(name, base) for base in ("grc", "tuned"))
        shown = ("{:+.1%} [{:+.1%}, {:+.1%}]".format(*excess) for excess in excesses)
        print(f"{name}, over grc and over tuned:", *shown)
