"""What users stored with a release opens, whole."""

import json
import pickle
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import escc_agents
import escc_env
import escc_experiments
import escc_solvers
import pinning
from helpers import RELEASES, pinned, play

since_the_second = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, escc):
    """A copy of the release's files, as the current folder."""
    shutil.copytree(release, ".", dirs_exist_ok=True)
    Path("mine.py").write_text(pinning.OWN_CODE)
    return pickle.loads(Path("values.pickle").read_bytes())


def times(document):
    """Decision times never repeat, so equal ones show that no episode was played anew."""
    return {name: policy["mean_decision_time_s"] for name, policy in document["policies"].items()}


def test_pickled_networks_and_scenarios_equal_new_ones_and_play_alike(stored):
    names = stored.keys() & pinning.values().keys()
    assert len(names) >= 4
    for name in names:
        fresh = pinning.values()[name]
        assert stored[name] == fresh
        assert hash(stored[name]) == hash(fresh)
        assert stored[name].replace(noise_w=1e-9) == fresh.replace(noise_w=1e-9)
        envs = [escc_env.ESCCEnv(scenario) for scenario in (stored[name], fresh)]
        old, new = (play(env, escc_solvers.make_policy("priced", env)) for env in envs)
        assert old == new > 0


def test_pickled_results_open(stored):
    assert escc_env.check_allocation(stored["network"].at(0), stored["result"].allocation) == []
    assert stored["result"].to_dict()["status"] == "optimal"
    fresh = escc_experiments.evaluate(["grc", "online"], stored["drawn"], 3)
    assert stored["comparison"].excess("online") == pytest.approx(
        fresh.excess("online"), nan_ok=True
    )
    assert "online" in str(stored["comparison"])


@since_the_second
def test_pickled_totals_sweeps_and_functions_keep_their_values(stored):
    fresh, totals = pinning.outcomes(), stored["totals"]
    assert totals._asdict() == pytest.approx(fresh["totals"]._asdict())
    assert totals.energy_j == pytest.approx(fresh["totals"].energy_j)
    assert min(totals.circuit_energy_j, totals.switch_energy_j) > 0
    assert escc_env.generate(stored["function"], 5) == escc_env.generate(fresh["function"], 5)
    for old, new in zip(stored["swept"], fresh["swept"], strict=True):
        assert old.energy_j("grc") == pytest.approx(new.energy_j("grc"))
        assert old.bound_j == pytest.approx(new.bound_j, rel=2e-6)
        assert old.to_dict()["policies"].keys() == {"grc", "bound"}
        assert "grc" in str(old)


@since_the_second
def test_the_module_paths_in_pickles_and_zips_still_answer(release):
    listed = (release / "modules.txt").read_text().split()
    assert [path for path in listed if not callable(pkgutil.resolve_name(path))] == []
    assert pinning.module_paths(release) == listed


@since_the_second
def test_files_with_link_changes_and_rules_open_and_are_written_as_they_were(stored):
    for name, file in {"moving": "networks/0.json", "fading": "fading.json"}.items():
        assert json.loads(Path(file).read_text())["format"] == "escc-network/2"
        network = escc_env.load_network(file)
        assert network.replace(rules=stored[name].rules) == stored[name]
        escc_env.save_network(network, "again.json")
        assert Path("again.json").read_bytes() == Path(file).read_bytes()
    expected = escc_env.load_scenario("mobile", relays=2, **pinning.RADIATED)
    assert escc_env.load_scenario("scenario.toml") == expected


@since_the_second
@pytest.mark.parametrize("folder", pinning.OWN_EPISODES)
def test_a_results_folder_over_a_function_or_a_list_resumes(stored, escc, folder):
    rows = [json.loads(line)[1] for line in Path(folder, "journal.jsonl").read_text().splitlines()]
    command = [
        "compare",
        "--scenario",
        pinning.OWN_EPISODES[folder],
        *pinning.OWN_SCORING,
        "--json",
    ]
    resumed, fresh = escc(*command, "--out", folder).json, escc(*command).json
    assert pytest.approx(times(resumed)["grc"], abs=1e-15) in [r["decision_time_s"] for r in rows]
    for name, policy in fresh["policies"].items():
        assert resumed["policies"][name]["energy_j"] == pytest.approx(policy["energy_j"], rel=2e-6)


@since_the_second
@pytest.mark.parametrize("file", pinning.AGENTS)
def test_stored_agents_spend_their_released_energies(stored, release, file):
    assert pinning.agent_energies(file) == pytest.approx(pinned(release, "agents")[file])
    if file.endswith(".npz"):
        assert np.load(file)["format"] == f"escc-agent/{Path(file).stem[-1]}"


def test_a_network_file_opens_and_is_written_as_it_was(stored):
    assert escc_env.load_network("network.json") == stored["network"]
    escc_env.save_network(stored["network"], "again.json")
    assert Path("again.json").read_bytes() == Path("network.json").read_bytes()


def test_a_result_serves_as_a_warm_start(stored, escc):
    start = ["--warm-start", "result.json", "--solver", "grc", "--time-limit", 0]
    result = escc("solve", "network.json", "--at", 0, "--json", *start).json
    released = json.loads(Path("result.json").read_text())
    assert result["total_power_w"] == pytest.approx(released["total_power_w"])
    assert released.keys() <= result.keys()


def test_a_results_folder_over_a_network_file_resumes(stored, escc):
    lines = Path("results/journal.jsonl").read_text().splitlines()
    released = [json.loads(line)[1]["decision_time_s"] for line in lines]
    policies = ["--policies", "grc,pretrained,mine:first,online"]
    now = escc(
        "compare", "--scenario", "network.json", *policies, "--out", "results", "--json"
    ).json
    assert [*times(now).values()][:3] == released
    assert now["policies"]["online"]["mean_energy_j"] > 0


def test_a_sweeps_folder_resumes_and_its_documents_keep_their_fields(stored, release, escc):
    arguments = ["--policies", "grc,pretrained,mine:first", "--episodes", 12, "--json"]
    now = escc("compare", *arguments, "--sweep", "relays=2,4", "--out", "swept").json
    released = json.loads(Path("sweep.json").read_text())
    assert now["format"] == released["format"]
    pairs = [(escc("compare", *arguments).json, json.loads(Path("comparison.json").read_text()))]
    for new, old in [*pairs, *zip(now["results"], released["results"], strict=True)]:
        assert old.keys() <= new.keys()
        assert old["scenario"].items() <= new["scenario"].items()
        for name, policy in old["policies"].items():
            assert policy.keys() <= new["policies"][name].keys()
            assert new["policies"][name]["energy_j"] == pytest.approx(policy["energy_j"])
    stored_times = {
        json.loads(line)[1]["decision_time_s"] for line in Path("swept/journal.jsonl").open()
    }
    released_lines = (release / "swept/journal.jsonl").read_text().splitlines()
    assert stored_times == {json.loads(line)[1]["decision_time_s"] for line in released_lines}


def test_a_reproduction_folder_is_drawn_without_measuring_again(stored, escc):
    before = Path("reproduction/journal.jsonl").read_bytes()
    assert escc("reproduce", "--quick", "--networks", 2, "--out", "reproduction").code == 0
    assert Path("reproduction/journal.jsonl").read_bytes() == before
    assert Path("reproduction/figure7.png").exists()


def test_a_runs_weights_and_sb3_zip_spend_the_energy_that_it_recorded(stored):
    import torch

    recorded = torch.load("run/checkpoint.pt", weights_only=True)["points"][-1]["energy_j"]["paper"]
    env = escc_env.ESCCEnv(relays=2, channels=2)
    for path in ("run", "run/model.zip"):
        agent = escc_agents.load_agent(path, env, allow_pickle=True)
        spent = [play(env, agent, seed) for seed in escc_solvers.VALIDATION_SEEDS[:2]]
        assert np.mean(spent) == pytest.approx(recorded)


def test_a_run_resumes(stored, escc):
    network = json.loads(Path("run/settings.json").read_text())["settings"]["network"]
    arguments = [*pinning.TRAINING, "--network", network, "--out", "run"]
    assert escc("train", "--steps", 192, *arguments).code == 0
    steps = np.loadtxt("run/curve.csv", delimiter=",", skiprows=1, usecols=1)
    assert steps.tolist() == [0, 64, 128, 192]


def test_the_samples_hold_no_machines_paths(release):
    files = [path for path in release.rglob("*") if path.is_file()]
    assert len(files) > 15
    paths = re.compile(rb"/(home|root|tmp|usr|opt|work|Users)/|site-packages")
    assert [path for path in files if any(map(paths.search, pinning.contents(path)))] == []
