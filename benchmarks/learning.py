"""What learners reach. Each run's weights are kept in the part's folder."""

import functools
import runpy

import gymnasium
import torch
from stable_baselines3 import PPO

import escc_agents
from benchmarks.harness import ROOT, part, percent, rounded
from benchmarks.policies import planners
from escc_env import load_scenario
from escc_experiments import batched, evaluate
from escc_solvers import team_policy

RUNS = range(3)


def stock_ppo(folder, scenario, reward="charged"):
    """The files of three runs. SB3 seeds the first episode too, so the seeds are no test seeds."""
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # quicker, and no different
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{run}.npz" for run in RUNS]
    for run, path in enumerate(paths):
        if not path.exists():
            env = gymnasium.make("escc_env:ESCC-Shortlist-v0", scenario=scenario, reward=reward)
            escc_agents.export_agent(PPO("MlpPolicy", env, seed=2**31 + run).learn(200_000), path)
    return paths


def by_the_command(folder, network):
    torch.set_num_threads(1)
    for run in RUNS:
        escc_agents.train(folder / str(run), seed=run, network=network)
    return [folder / str(run) for run in RUNS]


def energies(result, label):
    """The mean of each run. Most policies have one."""
    return ", ".join(map(rounded, result.runs(label).mean(axis=1)))


@part
def learners(folder):
    cases = [
        *(
            ("Stock PPO", preset, functools.partial(stock_ppo, folder / preset, preset))
            for preset in ("paper", "batteries", "outage")
        ),
        ('`reward="energy"`', "paper", lambda: stock_ppo(folder / "energy", "paper", "energy")),
        ("`escc train`", "paper", lambda: by_the_command(folder / "scoring", "scoring")),
        ("`--network stock`", "paper", lambda: by_the_command(folder / "stock", "stock")),
    ]
    for learner, preset, train in cases:
        policies = {"PPO": train(), "grc": "grc", "tuned": "tuned"}
        result = evaluate(policies, preset, 500 if preset == "outage" else 2000)
        yield {
            "Learner": learner,
            "Preset": f"`{preset}`",
            "Energy (J)": energies(result, "PPO"),
            **{f"Over `{base}`": percent(result.excess("PPO", base)) for base in ("grc", "tuned")},
        }


@part
def reuse(folder):
    columns = {}
    for name, fields, episodes in (
        ("Without reviews", {}, 100),
        ("With reviews", {"review_interval_s": 1}, 40),
    ):
        scenario = load_scenario("reuse", **fields)
        policies = {f"`{policy}`": policy for policy in ("quietest", "grc", "tuned")}
        policies["PPO"] = stock_ppo(folder / f"{name} PPO", scenario)
        policies |= {f"`{label}`": policy for label, policy in planners(0.2).items()}
        policies["`bound`"] = "bound"
        result = evaluate(policies, scenario, episodes, out=folder / name)
        excesses = {label: percent(result.excess(label, "`tuned`")) for label in policies}
        excesses["PPO over `quietest`"] = percent(result.excess("PPO", "`quietest`"))
        columns[f"{name} (J)"] = {label: energies(result, label) for label in policies}
        columns[f"{name}: over `tuned`"] = excesses | {"`tuned`": ""}
    for label in excesses:
        yield {"Policy": label} | {title: cells.get(label, "") for title, cells in columns.items()}


@part
def teams(folder):
    torch.set_num_threads(1)
    train = runpy.run_path(ROOT / "examples" / "team_ppo.py")["train"]
    policies = {
        f"`{name}`, {words}": f"{name}(together={together})"
        for words, together in (("together", "true"), ("in turn", "false"))
        for name in ("grc", "tuned")
    }
    policies["PPO, together"] = [batched(functools.partial(team_policy, train(n))) for n in RUNS]
    result = evaluate(policies, "team", 2000)
    for label in policies:
        yield {
            "Policy": label,
            "Energy (J)": energies(result, label),
            "Over `tuned`, together": percent(result.excess(label, "`tuned`, together")),
            "Moves": f"{result.mean(label, 'moved_pairs').value:.0f}",
        }
