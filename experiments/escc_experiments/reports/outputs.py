"""The files that `--out` leaves for people: all are rebuilt from the journal by every run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from escc_env.lowlevel.storage import write_csv, write_text
from escc_experiments.comparison import Comparison
from escc_experiments.reports.plots import comparison_figure, save_both, sweep_figure
from escc_experiments.running.episodes import COLUMNS


def write_outputs(comparisons: Sequence[Comparison], head: Mapping[str, Any], folder: Path) -> None:
    swept, columns = list(comparisons[0].point), ("seed", *COLUMNS)
    rows = (
        [*comparison.point.values(), policy, *(row[column] for column in columns)]
        for comparison in comparisons
        for policy, played in comparison.rows.items()
        for row in played
        if "error" not in row
    )
    write_csv(folder / "episodes.csv", [*swept, "policy", *columns], rows)
    summary = {**head, "results": [comparison.to_dict() for comparison in comparisons]}
    write_text(folder / "summary.json", json.dumps(summary, indent=1, allow_nan=False) + "\n")
    save_both(
        sweep_figure(comparisons) if swept else comparison_figure(comparisons[0]), folder / "energy"
    )
