"""PPO in one file, for a team whose agents share weights. Usage: python team_ppo.py [STEPS [SEED]]

A step is one of a whole team, in which up to ten agents choose.
"""

import math
import sys

import gymnasium
import torch
from torch import nn
from torch.distributions import Categorical

from escc_env import AgentColumn
from escc_experiments import batched, evaluate
from escc_solvers import TEST_SEEDS, TRAINING_SEEDS, team_policy

STEPS = 700_000
ENVS, ROLLOUT, BATCH, EPOCHS = 128, 16, 1024, 2
LEARNING_RATE, GAMMA, LAMBDA, CLIP = 2e-3, 0.9, 0.7, 0.2


def network(inputs, outputs):
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


@torch.no_grad()
def play(envs, observation, actor):
    """A rollout as `[step, env, seat]` tensors, with one more observation than actions."""
    observations, steps = [observation], []
    for _ in range(ROLLOUT):
        choices = Categorical(logits=actor(observations[-1]))
        action = choices.sample()
        observation, reward, ended, _, _ = envs.step(action.numpy())
        reward = torch.tensor(reward).float()
        observations.append(torch.tensor(observation))
        steps.append((action, choices.log_prob(action), reward, torch.tensor(ended)[:, None]))
    return torch.stack(observations), *map(torch.stack, zip(*steps))


def advantages_of(rewards, values, ended, chooses):
    """Generalised advantages. A choice gets the agent's rewards until its next one."""
    advantages, ahead = torch.empty_like(rewards), GAMMA * values[-1]
    for t in reversed(range(len(rewards))):
        ahead = rewards[t] + ~ended[t] * ahead
        advantages[t] = ahead - values[t]
        ahead = torch.where(chooses[t], GAMMA * (values[t] + LAMBDA * advantages[t]), ahead)
    return advantages


def train(seed=0, steps=STEPS):
    """Returns the greedy policy, as a function from a batch of observations to actions."""
    torch.manual_seed(seed)
    envs = gymnasium.make_vec(
        "escc_env:ESCC-Team-v0", ENVS, autoreset_mode="SameStep", reward="charged"
    )
    inputs = envs.single_observation_space.shape[1]
    actor, critic = network(inputs, envs.single_action_space.nvec[0]), network(inputs, 1)
    parameters = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(parameters, LEARNING_RATE)
    updates = math.ceil(steps / (ENVS * ROLLOUT))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, updates)

    observation = torch.tensor(envs.reset(seed=TRAINING_SEEDS[seed * ENVS])[0])
    for _ in range(updates):
        observations, actions, log_probs, rewards, ended = play(envs, observation, actor)
        observation, chooses = observations[-1], observations[:-1, :, :, AgentColumn.CHOOSES] > 0
        with torch.no_grad():
            values = critic(observations).squeeze(-1)
        advantages = advantages_of(rewards, values, ended, chooses)
        columns = observations[:-1], actions, log_probs, advantages, advantages + values[:-1]
        columns = [column[chooses] for column in columns]  # the others' actions were ignored
        columns[3] = (columns[3] - columns[3].mean()) / (columns[3].std() + 1e-8)
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(columns[0])).split(BATCH):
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
    def act(observations):
        return actor(torch.tensor(observations)).argmax(-1).numpy()

    return act


if __name__ == "__main__":
    torch.set_num_threads(1)  # more only slow a network this small
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else STEPS
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    act = train(seed, steps)
    mine = batched(lambda envs: team_policy(act, envs))
    rules = {"grc": "grc(together=true)", "tuned": "tuned(together=true)"}
    print(evaluate({"ppo": mine, **rules}, "team", 500, TEST_SEEDS[0]))
