"""TorchRL's PPO for a team, through PettingZoo. Usage: python team_torchrl.py [STEPS [SEED]]"""

import math
import sys

import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import escc_env
from escc_experiments import batched, evaluate
from escc_solvers import TEST_SEEDS, TRAINING_SEEDS, team_policy

STEPS = 40_000
ROLLOUT, BATCH, EPOCHS = 1000, 50, 4


def train(seed=0, steps=STEPS):
    """Returns the greedy policy, as a function from a batch of observations to actions."""
    team = escc_env.parallel_env("team", reward="charged")
    env = PettingZooWrapper(team, seed=TRAINING_SEEDS[seed])  # it calls the agents' group "pair"
    torch.manual_seed(seed)

    # One network serves every agent, as it acts on the last axis alone.
    inputs, actions = team.observation_space("pair_0").shape[0], int(team.action_space("pair_0").n)
    logits, seen = MLP(inputs, actions, num_cells=[64, 64]), [("pair", "observation")]
    actor = ProbabilisticActor(
        TensorDictModule(logits, seen, [("pair", "logits")]),
        in_keys=[("pair", "logits")],
        out_keys=[("pair", "action")],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = TensorDictModule(MLP(inputs, 1, num_cells=[64, 64]), seen, [("pair", "value")])
    ppo = ClipPPOLoss(actor, critic, entropy_bonus=False, critic_coeff=0.5, loss_critic_type="l2")
    keys = ("reward", "action", "value", "done", "terminated")
    ppo.set_keys(**{key: ("pair", key) for key in keys})
    ppo.make_value_estimator(ValueEstimators.GAE, gamma=0.8, lmbda=0.6)
    optimiser = torch.optim.Adam(ppo.parameters(), 2e-3)
    updates = math.ceil(steps / ROLLOUT)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, updates)

    collector = Collector(
        env,
        actor,
        frames_per_batch=ROLLOUT,
        total_frames=updates * ROLLOUT,
        auto_register_policy_transforms=True,
    )
    for rollout in collector:
        with torch.no_grad():
            ppo.value_estimator(rollout, params=ppo.critic_network_params)
        for _ in range(EPOCHS):
            for rows in torch.randperm(ROLLOUT).split(BATCH):
                losses = ppo(rollout[rows])
                optimiser.zero_grad()
                (losses["loss_objective"] + losses["loss_critic"]).backward()
                torch.nn.utils.clip_grad_norm_(ppo.parameters(), 0.5)
                optimiser.step()
        schedule.step()
    collector.shutdown()

    @torch.no_grad()
    def act(observations):
        return logits(torch.tensor(observations)).argmax(-1).numpy()

    return act


if __name__ == "__main__":
    torch.set_num_threads(1)  # more only slow a network this small
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else STEPS
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    act = train(seed, steps)
    mine = batched(lambda envs: team_policy(act, envs))
    rules = {"grc": "grc(together=true)", "tuned": "tuned(together=true)"}
    print(evaluate({"torchrl": mine, **rules}, "team", 500, TEST_SEEDS[0]))
