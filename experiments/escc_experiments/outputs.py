"""The files that `--out` leaves for people: all are rebuilt from the journal by every run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from escc_env.files.atomic import write_text
from escc_env.files.tables import write_csv
from escc_experiments.comparison import Comparison
from escc_experiments.episodes import COLUMNS
from escc_experiments.plots import comparison_figure, save_both, sweep_figure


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
