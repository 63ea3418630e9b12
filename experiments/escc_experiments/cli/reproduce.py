"""`escc reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from escc_env.support.errors import printable
from escc_experiments.cli import common


def reproduce(
    out: Annotated[Path, Option(help="The folder; a rerun does the rest.")] = Path("figures"),
    quick: Annotated[bool, Option("--quick", help="A few networks, and fewer points.")] = False,
    networks: Annotated[
        int | None, Option(help="For each point. Default: 200; 4 if quick.")
    ] = None,
    seed: Annotated[int, Option(help="The first network's seed.")] = 0,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
) -> None:
    """Draw the paper's Figures 3 to 7, and set our values beside its claims."""
    from escc_experiments.reproduction.run import reproduce as run  # loads matplotlib

    print(*run(out, quick, networks, seed, jobs, scheduler), sep="\n")
    print(printable(f"The figures, claims.csv and their data are in {out}"))
