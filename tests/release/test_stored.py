"""The networks, scenarios and solutions that users stored with a release open, whole."""

import json
import re

import pytest

import escc_env
import pinning
from helpers import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def test_network_files_hold_the_episodes_that_they_were_made_from(release, tmp_path):
    stored = {file: made for file, made in pinning.networks().items() if (release / file).exists()}
    assert stored
    for file, made in stored.items():
        network = escc_env.load_network(release / file)
        assert (
            network.rules.keys() == json.loads((release / file).read_text()).get("rules", {}).keys()
        )
        assert network.replace(rules=made.rules) == made
        escc_env.save_network(network, tmp_path / "again.json")
        assert escc_env.load_network(tmp_path / "again.json") == network


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
def test_a_scenario_file_opens(release):
    expected = escc_env.load_scenario("mobile", relays=2, max_power_w=None, **pinning.RADIATED)
    assert escc_env.load_scenario(release / "scenario.toml") == expected


def test_a_result_serves_as_a_warm_start(release, escc):
    start = ["--warm-start", release / "result.json", "--solver", "grc", "--time-limit", 0]
    result = escc("solve", release / "network.json", "--at", 0, "--json", *start).json
    released = json.loads((release / "result.json").read_text())
    assert result["total_power_w"] == pytest.approx(released["total_power_w"])
    assert released.keys() <= result.keys()


def test_the_samples_hold_no_machines_paths(release):
    files = [path for path in release.rglob("*") if path.is_file()]
    assert len(files) > 10
    paths = re.compile(rb"/(home|root|tmp|usr|opt|work|Users)/|site-packages")
    assert [path for path in files if any(map(paths.search, pinning.contents(path)))] == []
