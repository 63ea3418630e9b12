import csv
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import escc_env
from escc_solvers import solve
from helpers import ENERGIES, REFERENCE, line_network


def test_compare_prints_a_table_with_every_default_policy(escc):
    code, out, _ = escc("compare", "--episodes", 3)
    assert code == 0
    for word in (
        "random",
        "direct",
        "online",
        "grc",
        "tuned",
        "general",
        "bound (lower bound)",
        "the bound",
    ):
        assert word in out


def test_compare_json_holds_the_reference_energies(escc):
    command = ["compare", "--scenario", REFERENCE / "episode-0.json", "--json"]
    for name, energy in ENERGIES["episode-0.json"].items():
        rule = ["--set", "time_sharing=paper"] * (name == "online")
        policy = escc(*command, "--policies", name, *rule).json["policies"][name]
        assert policy["energy_j"] == [policy["mean_energy_j"]] == [pytest.approx(energy)]


def test_a_generated_episode_replays_to_the_same_energies(escc):
    common = ["--seed", 4, "--scenario", "paper", "--set", "shadowing_db=3"]
    assert escc("generate", *common, "--out", "episode.json").code == 0
    assert escc("generate", *common).out == Path("episode.json").read_text()
    compare = ["compare", "--json", "--policies", "random,online,grc,general(trust=1),optimal"]
    drawn = escc(*compare, *common, "--episodes", 1).json["policies"]
    replayed = escc(*compare, "--seed", 4, "--scenario", "episode.json").json["policies"]
    assert [p["energy_j"] for p in drawn.values()] == [p["energy_j"] for p in replayed.values()]


def test_any_field_can_be_swept(escc):
    fields = ["--sweep", "max_power_w=none,5", "--sweep", "handover=true,false"]
    fields += ["--set", "blocking_power_w=20"]
    results = escc("compare", "--policies", "grc", *fields, "--out", "swept", "--json").json[
        "results"
    ]
    assert results[2]["point"] == {"max_power_w": 5, "handover": True}
    assert len({result["policies"]["grc"]["mean_energy_j"] for result in results}) == 4
    assert Image.open("swept/energy.png").width > 500


def test_solve_prints_the_designs_json_and_takes_it_as_a_warm_start(escc):
    command = ["solve", REFERENCE / "03-4x3x2.json", "--frames", 5, "--json"]
    result = escc(*command).json
    assert (result["status"], result["total_power_w"]) == ("optimal", pytest.approx(10.6763771))
    assert result["pairs"][0].keys() == {
        "channel",
        "relay",
        "share",
        "source_power_w",
        "relay_power_w",
    }
    Path("start.json").write_text(json.dumps(result))
    warm = escc(*command, "--solver", "bnb", "--time-limit", 0, "--warm-start", "start.json").json
    assert warm["pairs"] == result["pairs"]
    assert escc(*command, "--export", "model.lp").code == 0
    assert "Minimize" in Path("model.lp").read_text()


def test_an_infeasible_network_is_an_answer(escc):
    result = escc("solve", REFERENCE / "07-6x3x2.json", "--json").json
    assert (result["status"], result["total_power_w"], result["pairs"]) == ("infeasible", None, [])
    assert escc("render", REFERENCE / "07-6x3x2.json").code == 0


def test_solve_at_takes_the_pairs_present(escc):
    assert (
        len(escc("solve", REFERENCE / "episode-1.json", "--at", 0.5, "--json").json["pairs"]) == 3
    )
    assert "--at 0 in the command" in escc("solve", REFERENCE / "episode-1.json").err


def test_faulty_policy_files_are_reported(escc):
    for folder in ("v1", "v2"):
        Path(folder).mkdir()
        Path(folder, "mine.py").write_text("def make(env): return lambda *_: 1 / 0")
    code, _, err = escc("compare", "--policies", "v1/mine.py:make,v2/mine.py:make")
    assert (code, "name is taken" in err) == (2, True)
    code, _, err = escc("render", "--policy", "v1/mine.py:make", "--out", "a.gif")
    assert (code, "failed on seed 0: ZeroDivisionError" in err) == (1, True)


def test_users_names_stay_text(escc):
    name = "[/red]\x1b[2J $\\frac{$ \ud800"
    escc_env.save_network(
        line_network(name=name, pair_names=[name], relay_names=[name]), "named.json"
    )
    code, out, _ = escc("solve", "named.json")
    assert (code, "\x1b" in out, "[/red]\\x1b[2J" in out) == (0, False, True)
    assert escc("render", "named.json", "--out", "named.svg").code == 0
    assert "frac" in Path("named.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compare --scenario papr", "did you mean 'paper'"),
        ("compare --policies gcr", "did you mean 'grc'"),
        ("compare --policies grc,grc", "listed twice"),
        ("compare --policies hindsigt(effort=0.5)", "did you mean 'hindsight'"),
        ("compare --policies hindsight(efort=2)", "did you mean 'effort'"),
        ("compare --policies hindsight(effort=2", "must end in"),
        ("compare --policies bound(effort=2)", "takes no options"),
        ("compare --policies lookahead(scenario=harsh)", "is for replayed networks"),
        ("render --policy bound", "nothing to draw"),
        ("compare --policies nowhere:factory", "No module named 'nowhere'"),
        ("compare --policies missing.npz", "missing.npz: cannot be read"),
        ("compare --episodes 0", "episodes"),
        ("compare --episodes many", "--episodes"),
        ("compare --seed -1", "seed"),
        ("compare --jobs 0", "jobs"),
        ("compare --resume", "needs out"),
        ("compare --set relays", "NAME=VALUE"),
        ("compare --set arrival_rate=nan", "arrival_rate"),
        ("compare --set seed=3", "unknown field"),
        ("compare --sweep relay=1,2", "did you mean 'relays'"),
        ("compare --nonsense", "--nonsense"),
        ("solve missing.json --json", "missing.json: cannot be read"),
        ("solve .", "cannot be read"),
        ("generate --out .", "cannot be written"),
        (f"generate --out {'x' * 300}.json", "cannot be written"),
        ("import --out a.json", "--nodes"),
        ("import --nodes a.csv --out a.csv", "one of the files to read"),
        ("render --out a.bmp", "must end in"),
        ("reproduce --networks 1", "networks"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(arguments, cause, escc, tmp_path):
    code, out, err = escc(*arguments.split())
    assert (code, out, err.count("\n"), list(tmp_path.iterdir())) == (2, "", 1, [])
    assert cause in err


@pytest.mark.parametrize("kind", ["--nodes", "--gains"])
def test_an_import_goes_through_solve_compare_render_and_a_site_scenario(kind, escc):
    rng = np.random.default_rng(0)
    table = rng.uniform(0, 900, (12, 2)) if kind == "--nodes" else rng.uniform(-120, -100, (12, 12))
    np.savetxt("table.txt", table, "%.2f")
    Path("flows.csv").write_text("start,end\n0,5\n1,3\n2,8\n")
    options = "--traffic", "flows.csv", "--channels", 2, "--tx-power-dbm", 0, "--out", "a.json"
    code, out, _ = escc("import", kind, "table.txt", *options)
    assert (code, "read " in out, "assumed " in out) == (0, True, True)
    assert escc("solve", "a.json", "--at", 2, "--json").json["status"] == "optimal"
    assert escc("compare", "--scenario", "a.json", "--json").json["policies"]["grc"]["excess"] >= 0
    assert escc("render", "a.json", "--at", 2, "--out", "a.png").code == 0
    assert (
        escc("render", "a.json", "--out", "a.gif", "--pictures", 3, "--policy", "optimal").code == 0
    )
    assert (Image.open("a.png").format, Image.open("a.gif").n_frames) == ("PNG", 3)
    Path("site.toml").write_text('site = "a.json"\nrelays = 3\n')
    drawn = escc("compare", "--scenario", "site.toml", "--policies", "grc", "--json").json
    assert len(set(drawn["policies"]["grc"]["energy_j"])) == 30


def test_quick_reproduction_writes_every_figure_from_real_solves(escc):
    first = escc("reproduce", "--quick", "--networks", 2)
    assert first.code == 0
    for number in range(3, 8):
        assert {path.suffix for path in Path("figures").glob(f"figure{number}.*")} == {
            ".png",
            ".pdf",
            ".csv",
        }

    def table(name):
        return list(csv.DictReader(Path("figures", name).read_text().splitlines()))

    def optimum(scenario, frames=20, **fields):
        networks = (escc_env.generate(scenario, seed, **fields).at(0) for seed in range(2))
        return np.mean([solve(network, frames=frames).total_power_w for network in networks])

    assert float(table("figure4.csv")[0]["power_w"]) == pytest.approx(optimum("static", relays=4))
    change = optimum("static", relays=12) / optimum("static", relays=4) - 1
    assert float(table("claims.csv")[0]["change"]) == pytest.approx(change)
    starts = [float(row["power_w"]) for row in table("figure7.csv") if float(row["time (s)"]) == 0]
    assert starts == pytest.approx([optimum("paper", frames=None)] * 2)
    journal = Path("figures/journal.jsonl").read_text()
    assert escc("reproduce", "--quick", "--networks", 2) == first
    assert Path("figures/journal.jsonl").read_text() == journal


@pytest.mark.parametrize("error", [KeyboardInterrupt, EOFError])
def test_only_ctrl_c_counts_as_an_interruption(escc, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(escc_env, "generate", fail)
    if error is KeyboardInterrupt:
        outcome = escc("generate")
        assert (outcome.code, outcome.err.split()[0]) == (130, "Interrupted.")
    else:
        with pytest.raises(EOFError):
            escc("generate")
