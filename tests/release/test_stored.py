"""What users stored with a release opens, whole."""

import base64
import json
import pickle
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import escc_agents
import escc_env
import escc_experiments
import escc_solvers
import pinning
from helpers import RELEASE, play


@pytest.fixture
def stored(escc):
    """A copy of the release's files, as the current folder."""
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True)
    Path("mine.py").write_text(pinning.OWN_POLICY)
    return pickle.loads(Path("values.pickle").read_bytes())


def times(document):
    """Decision times never repeat, so equal ones show that no episode was played anew."""
    return {name: policy["mean_decision_time_s"] for name, policy in document["policies"].items()}


def test_pickled_networks_and_scenarios_equal_new_ones_and_play_alike(stored):
    for name, fresh in pinning.values().items():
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


def test_a_sweeps_folder_resumes_and_its_documents_keep_their_fields(stored, escc):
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
    released_lines = (RELEASE / "swept/journal.jsonl").read_text().splitlines()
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
    assert escc("train", "--steps", 192, *pinning.TRAINING, "--out", "run").code == 0
    steps = np.loadtxt("run/curve.csv", delimiter=",", skiprows=1, usecols=1)
    assert steps.tolist() == [0, 64, 128, 192]


def contents(path):
    """A file's bytes, with what is zipped or encoded within it."""
    yield path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for data in map(archive.read, archive.namelist()):
                yield data
                yield from map(base64.b64decode, re.findall(rb':serialized:": "(.*?)"', data))


def test_the_samples_hold_no_machines_paths():
    files = [path for path in RELEASE.rglob("*") if path.is_file()]
    assert len(files) > 15
    paths = re.compile(rb"/(home|root|tmp|usr|opt|work|Users)/|site-packages")
    assert [path for path in files if any(map(paths.search, contents(path)))] == []
