"""The files that `--out` leaves for people: all are rebuilt from the journal by every run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from escc_env.lowlevel.inputs import NetworkFunction
from escc_env.lowlevel.storage import write_csv, write_text
from escc_experiments.comparison import Comparison
from escc_experiments.repeats import Sample
from escc_experiments.reports.plots import comparison_figure, save_both, sweep_figure
from escc_experiments.reports.records import records_of


def _stored(comparison: Comparison) -> dict[str, Any]:
    """`load_results` must also know which episodes replay one network. A reader wants more."""
    sample = Sample.of(comparison.scenario, comparison.seeds)
    own: dict[str, Any] = {"replayed": [sample.networks, list(sample.originals)]}
    if isinstance(function := comparison.scenario.networks, NetworkFunction):
        own["function"] = repr(function)
    return comparison.to_dict() | (own if comparison.scenario.networks else {})


def write_outputs(comparisons: Sequence[Comparison], head: Mapping[str, Any], folder: Path) -> None:
    columns, records = records_of(comparisons)
    rows = ([record[column] for column in columns] for record in records if "error" not in record)
    write_csv(folder / "episodes.csv", columns, rows)
    summary = {**head, "results": [*map(_stored, comparisons)]}
    write_text(folder / "summary.json", json.dumps(summary, indent=1, allow_nan=False) + "\n")
    first = comparisons[0]
    save_both(
        sweep_figure(comparisons) if first.point else comparison_figure(first), folder / "energy"
    )
