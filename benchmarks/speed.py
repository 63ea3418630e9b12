"""Decisions per second on `paper`, beside CartPole, and mobile-env if it is installed."""

import importlib.util
import statistics

import gymnasium
from timing import describe_machine, ratio, single_runner, take_turns, vector_runner

ESCC, ENVS = "escc_env:ESCC-v0", 1024

describe_machine()
runners = {
    "CartPole-v1": single_runner(gymnasium.make("CartPole-v1"), 10_000),
    "ESCC-v0": single_runner(gymnasium.make(ESCC), 10_000),
    "CartPole-v1 x 1024": vector_runner(gymnasium.make_vec("CartPole-v1", ENVS), 1000),
    "ESCC-v0 x 1024": vector_runner(gymnasium.make_vec(ESCC, ENVS), 200),
    "ESCC-v0 x 1024, two threads": vector_runner(gymnasium.make_vec(ESCC, ENVS, threads=2), 200),
}
if importlib.util.find_spec("mobile_env"):
    other = gymnasium.make("mobile_env:mobile-small-central-v0")
    runners["mobile-env, small (a different network)"] = single_runner(other, 100)

rates = take_turns(runners, 41)
for name, measured in rates.items():
    print(f"{name:<42}{statistics.median(measured):>12,.0f} per second")
_, single, poles, batch, threaded, *_ = rates.values()
print("single / CartPole:         ", ratio(single, rates["CartPole-v1"]))
print("vector / vector CartPole:  ", ratio(batch, poles))
print("two threads / one thread:  ", ratio(threaded, batch))
