"""Reading the results in a folder, without playing anything."""

import csv
import io
import json
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from escc_env import InputError, Scenario
from escc_env.lowlevel.inputs import HELD, StrPath, describe_error
from escc_env.lowlevel.storage import check_format, naming, read_bytes
from escc_experiments.comparison import Comparison
from escc_experiments.evaluation import FORMAT
from escc_experiments.running.columns import MEASURES, POLICY, Row
from escc_experiments.unstored import Unstored

_TERMS = ("rules", "prices_of", "fit")
_MOST_BYTES = 2**30


def _scenario_of(result: Mapping[str, Any]) -> Scenario:
    described = result["scenario"]
    fields = {f: v for f, v in described.items() if f not in HELD and v != "each network's"}
    if not any(described.get(field) for field in HELD):
        with warnings.catch_warnings(action="ignore"):  # of idle fields, which were warned of then
            return Scenario(**{f: v for f, v in fields.items() if v != getattr(Scenario(), f)})
    if described.get("networks") and "replayed" not in result:
        raise InputError(
            "does not say which episodes replay one network, which the intervals depend on; "
            "repeat the run once, which reuses its results"
        )
    count, originals = result.get("replayed", (1 if described["network"] else None, ()))
    return Scenario().model_copy(
        update=fields | {"networks": Unstored(described, count, originals)}
    )


def _row_from(record: Mapping[str, str]) -> Row:
    measures = {c: json.loads(record[c]) if record[c] else None for c in MEASURES if c in record}
    return {"seed": int(record["seed"]), **measures}


def _comparison(result: Mapping[str, Any], records: Iterator[dict[str, str]]) -> Comparison:
    """The table has a record for each episode that did not fail, in the summary's order."""
    errors = {(f["policy"], f["seed"]): f["error"] for f in result["failures"]}
    rows: dict[str, list[Row]] = {}
    for label, policy in result["policies"].items():
        kind, rows[label] = policy.get("kind", POLICY), []
        for seed, energy_j in zip(result["seeds"], policy["energy_j"], strict=True):
            if (label, seed) in errors:
                rows[label].append({"seed": seed, "error": errors[label, seed]})
                continue
            row = _row_from(next(records))
            if (row["seed"], row["energy_j"]) != (seed, energy_j):
                raise ValueError(f"episodes.csv has another energy for {label!r} on seed {seed}")
            rows[label].append(row if kind == POLICY else row | {"kind": kind})
    terms = {name: {t: p[t] for t in _TERMS if t in p} for name, p in result["policies"].items()}
    return Comparison(_scenario_of(result), result["seeds"], rows, result["point"], terms)


def load_results(folder: StrPath) -> list[Comparison]:
    """What the latest run with `out=folder` returned: a comparison for each point of its sweep.

    They print and plot as before. A folder holds no networks, so a scenario that had some
    cannot be played again from here.
    """
    summary_path, table_path = Path(folder, "summary.json"), Path(folder, "episodes.csv")
    with naming(table_path):
        text = read_bytes(table_path, _MOST_BYTES).decode("utf-8-sig", "replace")
    records = csv.DictReader(io.StringIO(text))
    with naming(summary_path):
        try:
            summary = dict(json.loads(read_bytes(summary_path, _MOST_BYTES)))
            check_format(summary, FORMAT)
            return [_comparison(result, records) for result in summary["results"]]
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, StopIteration) as error:
            raise InputError(
                f"is damaged, or does not match episodes.csv ({describe_error(error)}); "
                "repeat the run to write both again"
            ) from None
