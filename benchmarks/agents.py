"""The table of docs/agents.md: an agent against the baselines on test seeds.

Usage: python agents.py [AGENT]
"""

import sys

from escc_env import PRESETS, load_scenario
from escc_experiments import evaluate

AGENT = sys.argv[1] if len(sys.argv) > 1 else "pretrained"
UNSEEN = load_scenario(initial_pairs=20, relays=24, channels=16, arrival_rate=1.5)
EPISODES = 2000


def percent(estimate):
    return "{:+.1f} [{:+.1f}, {:+.1f}]".format(*(100 * part for part in estimate))


if __name__ == "__main__":
    learned = {
        name: s for name, s in PRESETS.items() if name not in ("outage", "batteries", "team")
    }
    for name, scenario in {**learned, "unseen size": UNSEEN}.items():
        policies = {"online": "online", "grc": "grc", "priced": "priced", "agent": AGENT}
        many = evaluate(policies, scenario, EPISODES)
        print(name, *(f"{p} {many.energy_j(p).mean():.4g} J," for p in policies))
        print(
            "  % against", *(f"{p} {percent(many.excess('agent', p))}" for p in ("grc", "priced"))
        )
