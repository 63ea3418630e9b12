"""The whole reproduction, into one folder."""

from escc_env.lowlevel.inputs import StrPath, limits, whole_number
from escc_env.lowlevel.storage import claim, versions, write_csv
from escc_experiments.reproduction import claims, figures
from escc_experiments.reproduction.study import Study
from escc_experiments.running.journal import Journal
from escc_experiments.running.workers import Workers

FORMAT = "escc-reproduction/1"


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
    with claim(out, FORMAT, {"seed": seed}, notes) as folder:
        study = Study(Journal(folder), range(seed, seed + count))
        drawers = [figures.static_figure(study, number, quick) for number in (3, 4, 5)]
        drawers += [figures.bnb_figure(study, quick), figures.dynamic_figure(study)]
        planned = claims.plan_claims(study, quick)
        study.run(workers)
        for draw in drawers:
            draw(folder)
        rows = [planned_claim.row() for planned_claim in planned]
        write_csv(folder / "claims.csv", claims.HEADER, rows)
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
