"""Reading stored results of any version, without playing or writing anything."""

import contextlib
import csv
import io
import json
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from escc_env import InputError, Scenario
from escc_env.fields.needs import links_change
from escc_env.files.reading import check_format, naming, read_bytes
from escc_env.scenario import HELD
from escc_env.support.aliases import StrPath
from escc_env.support.errors import describe_error
from escc_experiments import comparison
from escc_experiments.comparison import Comparison
from escc_experiments.evaluation import EARLIER_FORMAT, FORMAT
from escc_experiments.running import journal
from escc_experiments.running.columns import MEASURES, POLICY, Row, mean_of_runs
from escc_experiments.running.named_policies import value_of
from escc_experiments.unstored import Stored, Unstored

Document = Mapping[str, Any]
_EARLIER_COMPARISON = "escc-comparison/1"
_COMPARISONS = (comparison.FORMAT, _EARLIER_COMPARISON)
_SWEEPS = (comparison.SWEEP_FORMAT, "escc-sweep/1")
_TERMS = ("rules", "prices_of", "fit", "together")
_MOST_BYTES = 2**30


def _networks_of(result: Document) -> Unstored | None:
    """None if the episodes were drawn from the scenario's fields."""
    if "replayed" in result:
        return Unstored(*result["replayed"])
    described = result["scenario"]
    if not described.get("networks"):
        held = any(described.get(field) for field in HELD)
        return Unstored(1 if described.get("network") else None) if held else None
    # Only its first note can show that the first version played no network twice.
    no_repeats = ("Means over seeds", f"Means over {len(result['seeds'])} replayed")
    return Unstored(None, told=result.get("notes", [""])[0].startswith(no_repeats))


def _scenario_of(described: Document, networks: Unstored | None) -> Scenario:
    names = Scenario.model_fields.keys() - set(HELD)
    fields = {f: v for f, v in described.items() if f in names and v != "each network's"}
    if networks is None:
        # Idle fields were warned of then. What an earlier release played may be refused now.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
            drawn = Scenario(**{f: v for f, v in fields.items() if v != getattr(Scenario(), f)})
            # Unless set, this now follows other fields. The first version left out 1 s.
            interval_s = fields.get("link_interval_s", 1.0)
            is_alike = drawn.link_interval_s == interval_s or not links_change(drawn)
            return drawn if is_alike else drawn.replace(link_interval_s=interval_s)
    return Scenario().model_copy(update=fields | {"networks": networks or Unstored(None)})


def _row_from(record: Mapping[str, str]) -> Row:
    measures = {c: json.loads(record[c]) if record[c] else None for c in MEASURES if c in record}
    return {"seed": int(record["seed"]), **measures}


def _comparison(result: Document, records: Iterator[dict[str, str]] | None) -> Comparison:
    """`records` has one for each episode that did not fail, in order, but none for several runs."""
    errors = {(f["policy"], f["seed"]): f["error"] for f in result["failures"]}
    rows: dict[str, list[Row]] = {}
    for label, policy in result["policies"].items():
        kind, rows[label] = policy.get("kind", POLICY), []
        for n, (seed, energy_j) in enumerate(zip(result["seeds"], policy["energy_j"], strict=True)):
            if (label, seed) in errors:
                rows[label].append({"seed": seed, "error": errors[label, seed]})
                continue
            if "runs" in policy:
                rows[label].append(mean_of_runs(policy["runs"][n]))
                continue
            row = _row_from(next(records)) if records else {"seed": seed, "energy_j": energy_j}
            if (row["seed"], row["energy_j"]) != (seed, energy_j):
                raise ValueError(f"episodes.csv has another energy for {label!r} on seed {seed}")
            if own := policy.get("measures"):
                row["measures"] = {name: measure["values"][n] for name, measure in own.items()}
            rows[label].append(row if kind == POLICY else row | {"kind": kind})
    terms = {name: {t: p[t] for t in _TERMS if t in p} for name, p in result["policies"].items()}
    is_earlier = check_format(dict(result), *_COMPARISONS) == _EARLIER_COMPARISON
    stored = Stored(result["scenario"], is_earlier, None if records else result)
    scenario = _scenario_of(result["scenario"], _networks_of(result))
    return Comparison(scenario, result["seeds"], rows, result["point"], terms, stored)


def _with_onlines_rule(result: Comparison, head: Document) -> Comparison:
    """In the first version `online` had a sharing rule of its own, which the table must say."""
    rule = head["settings"].get("online_time_sharing", result.scenario.time_sharing)
    if "time_sharing" not in result.point and rule != result.scenario.time_sharing:
        for label, policy in head["policies"].items():
            if policy["spec"] == "online" and label in result.terms:
                result.terms[label].setdefault("rules", {"time_sharing": rule})  # type: ignore[attr-defined]
    return result


def _journalled(records: Document) -> dict[str, dict[str, dict[str, Row]]]:
    """The rows of each policy's latest version, by point, label and episode."""
    found: dict[str, dict[str, dict[str, Row]]] = {}
    versions: dict[tuple[str, str], str] = {}
    for key, row in records.items():
        if key.startswith("{"):  # else it is a fit
            end = json.JSONDecoder().raw_decode(key)[1]
            point, (label, version, episode) = key[:end], key[end + 1 :].rsplit(" ", 2)
            version = version.removeprefix("checked:")
            if versions.get((point, label)) != version:
                versions[point, label], found.setdefault(point, {})[label] = version, {}
            found[point][label][episode.partition("#")[0]] = row
    return found


def _from_journal(point: Document, played: Mapping[str, Document], head: Document) -> Comparison:
    """A run that did not finish. A function's episodes are named `seed@network`."""
    settings = head["settings"]
    names = {row["seed"]: name for own in played.values() for name, row in own.items()}
    seeds = range(settings["seed"], max(settings["seed"] + head["episodes"], max(names) + 1))
    rows = {
        label: [own.get(names.get(s, ""), {"seed": s, "error": "was not played"}) for s in seeds]
        for label, own in played.items()
    }
    swept = {f: value_of(v) if isinstance(v, str) else v for f, v in point.items()}
    described = settings["scenario"] | {f: swept[f] for f in swept.keys() & Scenario.model_fields}
    networks = _networks_of({"scenario": described, "seeds": seeds})
    if any("@" in name for name in names.values()):
        networks = Unstored(None)
    elif "scenario" in point:
        networks = Unstored(None, told=False)
    scenario, terms = _scenario_of(described, networks), {label: dict[str, Any]() for label in rows}
    return Comparison(scenario, seeds, rows, point, terms, Stored(described, is_earlier=True))


@contextlib.contextmanager
def _reading(path: Path, fault: str = "is damaged", advice: str = "") -> Iterator[None]:
    with naming(path):
        try:
            yield
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, StopIteration) as error:
            raise InputError(f"{fault} ({describe_error(error)}){advice}") from None


def _load_document(path: Path) -> list[Comparison]:
    with _reading(path):
        document = dict(json.loads(read_bytes(path, _MOST_BYTES)))
        is_sweep = check_format(document, *_COMPARISONS, *_SWEEPS) in _SWEEPS
        return [_comparison(r, None) for r in (document["results"] if is_sweep else [document])]


def _load_journal(folder: Path, head: Document) -> list[Comparison]:
    records = journal.Journal(folder).records
    with _reading(folder / journal.FILE):
        points = _journalled(records).items()
        results = (_from_journal(json.loads(point), played, head) for point, played in points)
        return [_with_onlines_rule(result, head) for result in results]


def _load_tables(folder: Path, advice: str) -> list[Comparison]:
    with naming(folder / "episodes.csv"):
        text = read_bytes(folder / "episodes.csv", _MOST_BYTES).decode("utf-8-sig", "replace")
    played = (record for record in csv.DictReader(io.StringIO(text)) if record["energy_j"])
    records = (record for record in played if not record.get("run"))  # the summary has the runs
    with _reading(folder / "summary.json", "is damaged, or does not match episodes.csv", advice):
        summary = dict(json.loads(read_bytes(folder / "summary.json", _MOST_BYTES)))
        check_format(summary, FORMAT, EARLIER_FORMAT)
        return [_with_onlines_rule(_comparison(r, records), summary) for r in summary["results"]]


def load_results(folder: StrPath) -> list[Comparison]:
    """What the latest run with `out=folder` returned: a comparison for each point of its sweep.

    A file that holds the output of `--json` will do too. They print and plot as before. Neither
    holds networks, so a scenario that had some cannot be played again from here.
    """
    path = Path(folder)
    if path.name != journal.FILE and path.is_file():
        return _load_document(path)
    folder = path.parent if path.name == journal.FILE else path
    head = journal.settings_in(folder)
    if head.get("format") != EARLIER_FORMAT:
        return _load_tables(folder, "; repeat the run to write both again")
    # Such a run cannot be finished or repeated any more, so its journal must open too.
    if folder != path or not all((folder / n).exists() for n in ("summary.json", "episodes.csv")):
        return _load_journal(folder, head)
    return _load_tables(folder, f"; load {folder / journal.FILE} instead")
