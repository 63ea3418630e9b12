"""The files that `--out` leaves for people: all are rebuilt from the journal by every run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from escc_env import InputError
from escc_env.files.atomic import write_text
from escc_env.files.tables import write_csv
from escc_env.own_episodes import NetworkFunction
from escc_experiments.comparison import Comparison
from escc_experiments.reports.plots import comparison_figure, save_both, sweep_figure
from escc_experiments.reports.records import records_of


def _stored(comparison: Comparison) -> dict[str, Any]:
    function = comparison.scenario.networks
    named = {"function": repr(function)} if isinstance(function, NetworkFunction) else {}
    return comparison.to_dict() | named


def _write(comparisons: Sequence[Comparison], head: Mapping[str, Any], folder: Path) -> None:
    columns, records = records_of(comparisons)
    columns += ["error"] * any(comparison.failures for comparison in comparisons)
    write_csv(folder / "episodes.csv", columns, (map(record.get, columns) for record in records))
    summary = {**head, "results": [*map(_stored, comparisons)]}
    write_text(folder / "summary.json", json.dumps(summary, indent=1, allow_nan=False) + "\n")
    first = comparisons[0]
    save_both(
        sweep_figure(comparisons) if first.point else comparison_figure(first), folder / "energy"
    )


def write_outputs(comparisons: Sequence[Comparison], head: Mapping[str, Any], folder: Path) -> None:
    try:
        _write(comparisons, head, folder)
    except InputError as error:  # Windows replaces no file that a spreadsheet or a viewer has open
        raise InputError(
            f"{error}. The episodes are kept: close that file if it is open, and repeat the run "
            "with resume=True (--resume)"
        ) from None
