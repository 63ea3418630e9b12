"""The whole reproduction, into one folder."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from escc_env import InputError
from escc_env.files.folders import claim, versions
from escc_env.files.writing import replacing, write_csv
from escc_env.rendering.style import without_tex
from escc_env.support import limits
from escc_env.support.aliases import StrPath
from escc_env.support.errors import printable, whole_number
from escc_experiments.reproduction import claims, figures
from escc_experiments.reproduction.study import Study
from escc_experiments.running.journal import Journal, settings_in
from escc_experiments.running.workers import Workers

FORMAT, EARLIER_FORMAT = "escc-reproduction/2", "escc-reproduction/1"


def _plan(study: Study, quick: bool) -> Callable[[Path], list[list[Any]]]:
    """Ask for every series. Returns what then writes the files, and gives the claims' rows."""
    drawers = [figures.static_figure(study, number, quick) for number in (3, 4, 5)]
    drawers += [figures.bnb_figure(study, quick), figures.dynamic_figure(study)]
    planned = claims.plan_claims(study, quick)

    @without_tex()
    def write(folder: Path) -> list[list[Any]]:
        for draw in drawers:
            draw(folder)
        rows = [planned_claim.row() for planned_claim in planned]
        write_csv(folder / "claims.csv", claims.HEADER, rows)
        return rows

    return write


def _open_earlier(folder: Path, study: Study, quick: bool) -> list[list[Any]]:
    """Nothing is measured into an earlier release's folder. It only gains files that it lacks."""
    write, head = _plan(study, quick), settings_in(folder)
    if not study.is_complete:
        options = f"--networks {head['networks']} --seed {head['settings']['seed']}"
        message = (
            f"{folder}: holds an earlier release's measurements, which are not mixed with new "
            "ones; choose a new folder. If its run finished, "
            f"{'--quick ' * head['quick']}{options} shows its claims"
        )
        raise InputError(printable(message))
    study.run(Workers())
    with tempfile.TemporaryDirectory() as drawn:
        rows = write(Path(drawn))
        for file in Path(drawn).iterdir():
            if not (folder / file.name).exists():
                with replacing(folder / file.name) as scratch:
                    scratch.write_bytes(file.read_bytes())
    return rows


def reproduce(
    out: StrPath, quick: bool, networks: int | None, seed: int, jobs: int, scheduler: str | None
) -> list[str]:
    """Measure what the folder lacks, write every file, and return a summary's lines."""
    count = (
        (4 if quick else 200) if networks is None else whole_number("networks", networks, 2, 10**5)
    )
    seed = whole_number("seed", seed, 0, limits.MAX_SEED - count)
    workers = Workers(jobs, scheduler).checked()
    notes = {"networks": count, "quick": quick, "versions": versions("highspy", "pulp")}
    seeds = range(seed, seed + count)
    if settings_in(out).get("format") == EARLIER_FORMAT:
        rows = _open_earlier(Path(out), study := Study(Journal(Path(out)), seeds), quick)
    else:
        with claim(out, FORMAT, {"seed": seed}, notes) as folder:
            write = _plan(study := Study(Journal(folder), seeds), quick)
            study.run(workers)
            rows = write(folder)
    lines = [
        f"{name} ({variant}): paper {paper:+.0%}, "
        + (f"ours {ours:+.0%} [{low:+.0%}, {high:+.0%}]" if samples > 1 else "too few to tell")
        + f", n = {samples}"
        for name, variant, paper, ours, low, high, _, _, samples, *_ in rows
    ]
    gaps = [
        gap for record in study.journal.records.values() if (gap := record.get("gap") or 0) > 2e-6
    ]
    if gaps:
        lines.append(
            f"{len(gaps)} static solves met their time limit, with gaps up to {max(gaps):.3%}."
        )
    return lines
