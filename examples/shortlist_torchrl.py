"""TorchRL's PPO on the shortlist. Usage: python shortlist_torchrl.py [STEPS [SEED]]"""

import math
import sys

import gymnasium
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from escc_experiments import batched, evaluate
from escc_solvers import TEST_SEEDS, TRAINING_SEEDS, shortlist_policy

STEPS = 400_000
ENVS, ROLLOUT, BATCH, EPOCHS = 256, 4096, 512, 3


def train(seed=0, steps=STEPS):
    """Returns the greedy policy, as a function from rows of observations to actions."""
    # GymEnv("escc_env:ESCC-Shortlist-v0") works too; the native batch is faster. TorchRL resets
    # the episodes that end, so the batch must not.
    batch = gymnasium.make_vec(
        "escc_env:ESCC-Shortlist-v0", ENVS, autoreset_mode="Disabled", reward="charged"
    )
    env = GymWrapper(batch, categorical_action_encoding=True)
    env.set_seed(TRAINING_SEEDS[seed * ENVS])
    torch.manual_seed(seed)

    inputs, actions = batch.single_observation_space.shape[0], int(batch.single_action_space.n)
    logits = MLP(inputs, actions, num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictModule(logits, ["observation"], ["logits"]),
        in_keys=["logits"],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]))
    add_advantages = GAE(gamma=1.0, lmbda=0.75, value_network=critic, average_gae=True)
    ppo = ClipPPOLoss(actor, critic, entropy_bonus=False, critic_coeff=0.5, loss_critic_type="l2")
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
            decisions = add_advantages(rollout).reshape(-1)
        for _ in range(EPOCHS):
            for rows in torch.randperm(ROLLOUT).split(BATCH):
                losses = ppo(decisions[rows])
                optimiser.zero_grad()
                (losses["loss_objective"] + losses["loss_critic"]).backward()
                torch.nn.utils.clip_grad_norm_(ppo.parameters(), 0.5)
                optimiser.step()
        schedule.step()
    collector.shutdown()

    @torch.no_grad()
    def choose(rows):
        return logits(torch.tensor(rows)).argmax(-1).numpy()

    return choose


if __name__ == "__main__":
    torch.set_num_threads(1)  # more only slow a network this small
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else STEPS
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    choose = train(seed, steps)
    mine = batched(lambda envs: shortlist_policy(choose, envs))
    print(evaluate({"torchrl": mine, "grc": "grc", "tuned": "tuned"}, "paper", 2000, TEST_SEEDS[0]))
