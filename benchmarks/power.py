"""The policies on `outage` and `batteries`. Usage: power.py FOLDER [PRESET ...]

It resumes from FOLDER. The whole takes about 80 minutes of one core, mostly for `lookahead`.
"""

import sys
from pathlib import Path

import gymnasium
import torch
from stable_baselines3 import PPO
from timing import describe_machine

import escc_agents
import escc_experiments

FOLDER, EPISODES, STEPS = Path(sys.argv[1]), 2000, 200_000
SEED = 2**31  # SB3 seeds the first episode with it, so no test seed
OTHERS = ["max-min", "priced", "lookahead(effort=0.2)", "bound"]
POLICIES = {
    "outage": [*(f"grc(level={level})" for level in range(5)), "grc", *OTHERS],
    "batteries": ["grc", *OTHERS],
}


def one_line_ppo(preset):
    if not (path := FOLDER / f"ppo-{preset}.npz").exists():
        torch.set_num_threads(1)
        torch.distributions.Distribution.set_default_validate_args(False)  # quicker, no different
        env = gymnasium.make("escc_env:ESCC-Shortlist-v0", scenario=preset)
        escc_agents.export_agent(PPO("MlpPolicy", env, seed=SEED).learn(STEPS), path)
    return path


describe_machine()
FOLDER.mkdir(exist_ok=True)
for preset in sys.argv[2:] or POLICIES:
    policies = {name: name for name in POLICIES[preset]} | {"PPO": one_line_ppo(preset)}
    result = escc_experiments.evaluate(policies, preset, EPISODES, out=FOLDER / preset)
    print(result)
    for name in policies:
        excesses = (result.excess(name, base) for base in ("grc", "priced"))
        shown = ("{:+.1%} [{:+.1%}, {:+.1%}]".format(*excess) for excess in excesses)
        print(f"{name}, over grc and over priced:", *shown)
