"""PPO in one file, on the shortlist. Usage: python shortlist_ppo.py [STEPS [SEED]]"""

import math
import sys

import gymnasium
import torch
from torch import nn
from torch.distributions import Categorical

from escc_experiments import batched, evaluate
from escc_solvers import TEST_SEEDS, TRAINING_SEEDS, shortlist_policy

STEPS = 500_000
ENVS, ROLLOUT, BATCH, EPOCHS = 128, 32, 512, 3
LEARNING_RATE, LAMBDA, CLIP = 2e-3, 0.75, 0.2


def network(inputs, outputs):
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


@torch.no_grad()
def play(envs, observation, actor):
    """A rollout as `[step, env]` tensors, with one more observation than actions."""
    observations, steps = [observation], []
    for _ in range(ROLLOUT):
        choices = Categorical(logits=actor(observations[-1]))
        action = choices.sample()
        observation, reward, ended, _, _ = envs.step(action.numpy())  # nothing is truncated
        observations.append(torch.tensor(observation))
        steps.append(
            (action, choices.log_prob(action), torch.tensor(reward).float(), torch.tensor(ended))
        )
    return torch.stack(observations), *map(torch.stack, zip(*steps))


def advantages_of(rewards, values, ended):
    """Generalised advantages, undiscounted as the energy is. Nothing crosses an episode's end."""
    advantages, later = torch.empty_like(rewards), 0.0
    for t in reversed(range(len(rewards))):
        later = rewards[t] - values[t] + ~ended[t] * (values[t + 1] + LAMBDA * later)
        advantages[t] = later
    return advantages


def train(seed=0, steps=STEPS):
    """Returns the greedy policy, as a function from rows of observations to actions."""
    torch.manual_seed(seed)
    # With SameStep, an episode's last step returns the next one's first observation, so every step
    # is a decision. The default, NextStep, adds a step that ignores its action and must be dropped.
    envs = gymnasium.make_vec(
        "escc_env:ESCC-Shortlist-v0", ENVS, autoreset_mode="SameStep", reward="charged"
    )
    inputs = envs.single_observation_space.shape[0]
    actor, critic = network(inputs, envs.single_action_space.n), network(inputs, 1)
    parameters = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(parameters, LEARNING_RATE)
    updates = math.ceil(steps / (ENVS * ROLLOUT))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, updates)

    observation = torch.tensor(envs.reset(seed=TRAINING_SEEDS[seed * ENVS])[0])
    for _ in range(updates):
        observations, actions, log_probs, rewards, ended = play(envs, observation, actor)
        observation = observations[-1]
        with torch.no_grad():
            values = critic(observations).squeeze(-1)
        advantages = advantages_of(rewards, values, ended)
        returns = advantages + values[:-1]
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        columns = observations[:-1], actions, log_probs, advantages, returns
        columns = [column.flatten(0, 1) for column in columns]
        for _ in range(EPOCHS):
            for rows in torch.randperm(ENVS * ROLLOUT).split(BATCH):
                seen, action, log_prob, advantage, target = (column[rows] for column in columns)
                ratio = (Categorical(logits=actor(seen)).log_prob(action) - log_prob).exp()
                gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
                error = critic(seen).squeeze(-1) - target
                optimiser.zero_grad()
                (0.5 * error.square() - gain).mean().backward()
                nn.utils.clip_grad_norm_(parameters, 0.5)
                optimiser.step()
        schedule.step()
    envs.close()

    @torch.no_grad()
    def choose(rows):
        return actor(torch.tensor(rows)).argmax(-1).numpy()

    return choose


if __name__ == "__main__":
    torch.set_num_threads(1)  # more only slow a network this small
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else STEPS
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    choose = train(seed, steps)
    mine = batched(lambda envs: shortlist_policy(choose, envs))
    print(evaluate({"ppo": mine, "grc": "grc", "tuned": "tuned"}, "paper", 2000, TEST_SEEDS[0]))
