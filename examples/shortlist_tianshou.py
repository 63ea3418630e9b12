"""Tianshou's PPO on the shortlist. Usage: python shortlist_tianshou.py [STEPS [SEED]]"""

import sys

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory, LRSchedulerFactoryLinear
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

from escc_experiments import batched, evaluate
from escc_solvers import TEST_SEEDS, TRAINING_SEEDS, shortlist_policy

STEPS = 200_000
ENVS, ROLLOUT = 64, 4096


def train(seed=0, steps=STEPS):
    """Returns the greedy policy, as a function from rows of observations to actions."""
    torch.manual_seed(seed)
    np.random.seed(seed)  # Tianshou shuffles with numpy's global generator
    envs = DummyVectorEnv(
        [lambda: gymnasium.make("escc_env:ESCC-Shortlist-v0", reward="charged")] * ENVS
    )
    envs.seed(TRAINING_SEEDS[seed * ENVS])
    observations, actions = envs.observation_space[0], envs.action_space[0]

    def body():
        return Net(state_shape=observations.shape, hidden_sizes=[64, 64], activation=torch.nn.Tanh)

    # The policy expects logits, but the actor gives probabilities unless told otherwise.
    actor = DiscreteActor(preprocess_net=body(), action_shape=actions.n, softmax_output=False)
    schedule = LRSchedulerFactoryLinear(1, steps, ROLLOUT)
    ppo = PPO(
        policy=DiscreteActorPolicy(actor=actor, action_space=actions),
        critic=DiscreteCritic(preprocess_net=body()),
        optim=AdamOptimizerFactory(lr=2e-3).with_lr_scheduler_factory(schedule),
        gamma=1.0,
        gae_lambda=0.75,
        ent_coef=0.0,
        max_grad_norm=0.5,
        max_batchsize=ROLLOUT,
    )
    ppo.run_training(
        OnPolicyTrainerParams(
            training_collector=Collector(ppo, envs, VectorReplayBuffer(ROLLOUT, ENVS)),
            max_epochs=1,
            epoch_num_steps=steps,
            collection_step_num_env_steps=ROLLOUT,
            update_step_num_repetitions=3,
            batch_size=512,
            logger=None,
            verbose=False,
            show_progress=False,
        )
    )
    envs.close()

    @torch.no_grad()
    def choose(rows):
        logits, _ = actor(rows)
        return logits.argmax(-1).numpy()

    return choose


if __name__ == "__main__":
    torch.set_num_threads(1)  # more only slow a network this small
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else STEPS
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    choose = train(seed, steps)
    mine = batched(lambda envs: shortlist_policy(choose, envs))
    print(
        evaluate({"tianshou": mine, "grc": "grc", "tuned": "tuned"}, "paper", 2000, TEST_SEEDS[0])
    )
