"""A release's results open whole, and are never mixed with new ones or overwritten."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from escc_env import InputError
from escc_experiments import evaluate, load_results
from escc_experiments.reproduction import study
from helpers import RELEASES, ROOT

DATA = ROOT / "tests/data"


def format_of(path):
    return json.loads(path.read_text())["format"]


FOLDERS = [
    path.parent.relative_to(DATA).as_posix()
    for path in sorted(DATA.glob("*/*/settings.json"))
    if format_of(path) == "escc-results/1"
]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def journal_of(folder):
    return [json.loads(line) for line in Path(folder, "journal.jsonl").read_text().splitlines()]


def assert_has_the_documents_numbers(result, document):
    assert (result.point, list(result.seeds)) == (document["point"], document["seeds"])
    again = result.to_dict()
    for key in ("scenario", "bound_j", "cut_short", "reference", "failures"):
        assert again[key] == document[key]
    for name, policy in document["policies"].items():
        assert "mean_decision_time_s" in policy
        for key, value in policy.items():
            if "interval" not in key:
                same = value if key == "fit" else pytest.approx(value)
                assert again["policies"][name][key] == same


@pytest.mark.parametrize("name", FOLDERS)
def test_every_row_of_a_folder_opens_and_its_bytes_stay(name, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / "old")
    before = contents(folder)
    stored = [(key, row) for key, row in journal_of(folder) if not key.startswith("fit ")]
    for source in (folder, folder / "journal.jsonl"):
        points = load_results(source)
        assert sum(len(rows) for point in points for rows in point.rows.values()) == len(stored)
        for key, row in stored:
            (point,) = (p for p in points if key.startswith(json.dumps(p.point)))
            label, at = key.rsplit(" ", 3)[1], list(point.seeds).index(row["seed"])
            assert point.kind(label) == row.get("kind", "policy")
            for column in row.keys() - {"seed", "kind"}:
                np.testing.assert_equal(point.values(label, column)[at], np.float64(row[column]))
        assert "An earlier release played" in points[0].to_markdown()
        assert points[0].to_pandas().decision_time_s.max() > 0
        assert len(points[0].plot().patches) == len(points[0].rows)
    with pytest.raises(InputError, match=r"earlier release.*choose a new folder"):
        evaluate(["grc"], out=folder, resume=True)
    assert contents(folder) == before


@pytest.mark.parametrize("name", [n for n in FOLDERS if (DATA / n / "summary.json").exists()])
def test_a_folder_has_the_means_and_intervals_of_its_summary(name):
    documents = json.loads((DATA / name / "summary.json").read_text())["results"]
    for result, document in zip(load_results(DATA / name), documents, strict=True):
        assert_has_the_documents_numbers(result, document)
        interval = document["policies"]["grc"]["mean_energy_interval_j"]
        assert result.mean("grc")[1:] == pytest.approx(np.float64(interval), nan_ok=True)


@each_release
@pytest.mark.parametrize("file", ["comparison.json", "sweep.json"])
def test_a_document_opens_with_all_its_means(release, file):
    stored = json.loads((release / file).read_text())
    documents = stored.get("results", [stored])
    for result, document in zip(load_results(release / file), documents, strict=True):
        assert_has_the_documents_numbers(result, document)
        time_s = document["policies"]["grc"]["mean_decision_time_s"]
        assert result.mean("grc", "decision_time_s").value == time_s
        assert evaluate(["grc"], result.scenario, 2).energy_j("grc") == pytest.approx(
            result.energy_j("grc")[:2]
        )


def test_todays_document_opens_as_the_table_that_it_came_from(escc):
    command = ["compare", "--scenario", "harsh", "--policies", "grc,bound", "--episodes", 3]
    Path("a.json").write_text(escc(*command, "--json").out)
    assert f"{load_results('a.json')[0]}\n" == escc(*command).out


def test_an_unfinished_run_opens_without_means_for_what_it_lacks(tmp_path):
    folder = shutil.copytree(DATA / "release-2/over-function", tmp_path / "old")
    (folder / "journal.jsonl").write_bytes((folder / "journal.jsonl").read_bytes()[:-20])
    before = contents(folder)
    (result,) = load_results(folder)
    assert result.failures == [("bound", 2, "was not played")]
    assert np.isnan(result.mean("bound")).all()
    assert np.isfinite(result.mean("grc")).all()
    assert contents(folder) == before


def test_a_list_whose_repeats_were_not_stored_gets_no_intervals():
    (result,) = load_results(DATA / "release-2/over-list")
    expected = [result.energy_j("grc").mean(), np.nan, np.nan]
    assert result.mean("grc") == pytest.approx(expected, nan_ok=True)


def test_an_old_table_says_that_online_had_its_own_rule(tmp_path):
    for name, text in contents(DATA / "stored/results-1").items():
        (tmp_path / name).write_bytes(text.replace(b"grc", b"online"))
    assert "online was played with time_sharing=paper" in str(load_results(tmp_path)[0])


def test_a_reproduction_is_drawn_from_its_measurements_and_takes_no_new_ones(escc):
    folder = shutil.copytree(RELEASES[0] / "reproduction", Path("old"))
    (folder / "figure3.csv").write_text("mine")
    before = contents(folder)
    code, _, err = escc("reproduce", "--out", folder)
    assert (code, contents(folder)) == (2, before)
    advice = err.partition("finished, ")[2].partition(" shows")[0].split()
    assert escc("reproduce", "--out", folder, *advice).code == 0
    assert contents(folder).items() > before.items()
    claims = csv.DictReader((folder / "claims.csv").read_text().splitlines())
    online = next(claim for claim in claims if claim["claim"] == "online over global")
    name = 'dynamic_power {"policy": "online"}'
    energies_j = [row["energy_j"] for key, row in journal_of(folder) if key.startswith(name)]
    assert float(online["mean_after"]) == pytest.approx(np.mean(energies_j))


def test_the_papers_claims_rest_on_the_released_measurements():
    records = [r for r in journal_of(RELEASES[-1] / "reproduction") if "bnb" not in r[0]]
    assert len(records) > 50
    for key, record in records:
        name, _, rest = key.partition(" ")
        options, _, seed = rest.rpartition(" ")
        now = getattr(study, name)(int(seed), **json.loads(options))
        for field in record.keys() - {"gap"}:
            assert now[field] == pytest.approx(record[field], rel=1e-5), key
