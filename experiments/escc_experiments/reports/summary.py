"""What a comparison's table says, and its flat records for `episodes.csv` and pandas."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from escc_env import features
from escc_env.fields.levels import levels_of
from escc_experiments.intervals import Estimate, Sample, varies
from escc_experiments.reports.tables import Column, Table
from escc_experiments.running.columns import (
    BOUND,
    CLAIRVOYANT,
    COLUMNS,
    OPTIONAL_COLUMNS,
    POLICY,
    TERM_COLUMNS,
    Row,
    marked,
    measure,
)
from escc_experiments.scores import Scores

_LONGEST_IN_HEADER = 16


def _amount(value: float) -> str:
    """Four digits, and no exponent where writing the number out is as short."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:+z.1f}" if abs(fraction) < 1e4 else f"{100 * fraction:+.2e}"


def _cell(form: Callable[[float], str], estimate: Estimate) -> str:
    if math.isnan(estimate.value):
        return "-"
    spread = "" if math.isnan(estimate.low) else f" [{form(estimate.low)}, {form(estimate.high)}]"
    return form(estimate.value) + spread


def _share(share: float) -> str:
    return f"{100 * share:.3g}"


_Details = dict[str, tuple[str, Callable[[float], str]]]
"""By header: a column, and how its numbers are written."""
_OF_FEATURES: _Details = {
    f"{m.title} ({'%' if m.share else m.unit})": (m.share or m.name, _share if m.share else _amount)
    for m in features.MEASURES
}
_DELIVERY: _Details = {
    "throughput (Mbit/s)": ("throughput_mbps", _amount),
    "Mbit per J": ("mbit_per_j", _amount),
}
_OBJECTIVES = {
    "power": "the paper's sum of transmit powers",
    "radiated": "transmit power weighted by air time",
}


def shown_name(comparison: Scores, label: str) -> str:
    return marked(label, comparison.kind(label))


def _reference(comparison: Scores) -> str:
    reference = comparison.reference
    if comparison.bound_j is None:
        return shown_name(comparison, reference)
    return "the bound" if reference == "bound" else "the proven bound"


def _evidence(comparison: Scores) -> Iterator[str]:
    """What the means are taken over, and so what the intervals are about."""
    sample = Sample.of(comparison.scenario, comparison.seeds)
    first, last, played = sample.seeds[0], sample.seeds[-1], sample.networks_played
    seeds = f"seed {first}" if first == last else f"seeds {first} to {last}"
    excess = f"The excess over {_reference(comparison)} is paired by episode."
    if not sample.told:
        yield (
            f"Means over {seeds}, without intervals: these results do not say which episodes "
            f"replay one network. {excess}"
        )
    elif sample.pieces:
        yield (
            f"Means over {played} pieces of a trace ({seeds}). They are not independent, so there "
            f"are no intervals. {excess}"
        )
    elif sample.networks is None and played == 1:
        yield f"One episode ({seeds}), which is too few for intervals. {excess}"
    elif sample.networks is None:
        yield f"Means over {seeds}, with 95% bootstrap intervals. {excess}"
    elif played > 1:
        yield (
            f"Means over {played} replayed networks ({seeds}), with 95% bootstrap intervals over "
            f"the networks. Each counts once: its repeats are averaged first. {excess}"
        )
    else:
        yield (
            f"One network was replayed ({seeds}). Repeats of the same episode are no new evidence, "
            f"so a result that does not vary has no interval. {excess}"
        )
        names = (name for name in comparison.rows if varies(comparison.energy_j(name)))
        if varying := [shown_name(comparison, name) for name in names]:
            yield (
                f"The energy of {', '.join(varying)} varies between repeats. The 95% intervals are "
                "about a policy's own randomness on this one network only, not about others."
            )


def _occurs(comparison: Scores, column: str) -> bool:
    """Whether some policy has a mean of it other than 0."""
    means = (comparison.average(name, column) for name in comparison.rows)
    return comparison.has(column) and any(abs(mean) > 0 for mean in means)


def _counted(comparison: Scores) -> str:
    scenario = comparison.scenario
    parts = [f"The objective is {scenario.objective}: {_OBJECTIVES[scenario.objective]}."]
    for term in TERM_COLUMNS.values():
        if price := getattr(scenario, str(term.price)):
            parts.append(f"Energy includes {term.title}, at {price:g} {term.per}.")
    if _occurs(comparison, "blocking_energy_j"):
        who = "is blocked or in outage" if levels_of(scenario) else "is blocked"
        price_w = scenario.blocking_power_w
        parts.append(f"Energy includes the penalty, at {price_w:g} W for a pair that {who}.")
    return " ".join(parts)


def _on_the_bound(comparison: Scores) -> Iterator[str]:
    if comparison.bound_j is None:
        return
    bounds = [name for name in comparison.rows if comparison.kind(name) == BOUND]
    proving = [n for n in comparison.rows if not np.isnan(comparison.values(n, "bound_j")).all()]
    for name in bounds:
        yield f"The row {name} is no policy, but a proof that none can spend less."
    if bounds and len(proving) > len(bounds):
        yield f"Each episode's bound is the tightest of those from {' and '.join(proving)}."
    if comparison.scenario.switch_energy_j:
        yield "The bound pays for no move."
    if comparison.scenario.csi_delay_s:
        yield "The bound knows the true links, so it is loose by the price of late knowledge."
    if levels_of(comparison.scenario):
        yield "The bound may send any power up to the highest, and not only those of the levels."
    if comparison.cut_short:
        yield (
            f"{comparison.cut_short} of optimal's solves were cut short; "
            "the bound uses what they proved, and so lies a little below optimal."
        )


def _on_choosing(comparison: Scores) -> Iterator[str]:
    played = [name for name in comparison.rows if comparison.kind(name) != BOUND]
    if together := [name for name in played if comparison.terms.get(name, {}).get("together")]:
        note = f"Pairs choose together, as a team's do, under {', '.join(together)}."
        if in_turn := [name for name in played if name not in together]:
            note += f" They choose in turn, and so know more, under {', '.join(in_turn)}."
        yield note


def _on_its_terms(comparison: Scores, name: str) -> Iterator[str]:
    terms = comparison.terms.get(name, {})
    for field, own in terms.get("rules", {}).items():  # only in an earlier release's results
        usual = getattr(comparison.scenario, field)
        yield f"Policy {name} was played with {field}={own}, and the others with {field}={usual}."
    if "prices_of" in terms:  # the same
        yield f"Policy {name} borrowed its prices from {terms['prices_of']}."
    if "fit" in terms:
        yield f"Policy {name} {terms['fit']['note'].partition(' ')[2]}"


def notes_on(comparison: Scores) -> list[str]:
    notes = [*_evidence(comparison), _counted(comparison), *_on_the_bound(comparison)]
    notes += [m.note for m in features.MEASURES if m.note and _occurs(comparison, m.name)]
    notes += _on_choosing(comparison)
    notes += [note for name in comparison.rows for note in _on_its_terms(comparison, name)]
    for name in comparison.rows:
        if (runs := len(comparison.runs(name))) > 1:
            notes.append(
                f"Policy {name} is the mean of {runs} runs. Its intervals cover their spread"
                + (", which two runs leave very uncertain." if runs == 2 else ".")
            )
        if comparison.kind(name) == CLAIRVOYANT:
            notes.append(f"Policy {name} is clairvoyant: it reads the future, as no real one can.")
        if failed := comparison.failed(name):
            count = len(comparison.seeds)
            notes.append(f"Policy {name} failed {failed} of {count} episodes, so it has no means.")
    if comparison.stored.is_earlier:
        notes.append(
            "An earlier release played these episodes. CHANGELOG.md says what has changed."
        )
    return notes


def _details(comparison: Scores) -> _Details:
    """Where every pair gets all of its rate, the data is the same for all policies."""
    falls_short = _occurs(comparison, "blocked_share") or _occurs(comparison, "outage_s")
    details: _Details = {
        "penalty (J)": ("blocking_energy_j", _amount),
        **{f"{term.title} (J)": (column, _amount) for column, term in TERM_COLUMNS.items()},
        "moves": ("moved_pairs", _amount),
        **_OF_FEATURES,
        **(_DELIVERY if falls_short else {}),
        "radiated (J)": ("radiated_energy_j", _amount),
        "blocked (%)": ("blocked_share", _share),
        "reconfigurations": ("reconfigurations", _amount),
        "illegal actions": ("invalid_actions", _amount),
    }
    return {header: how for header, how in details.items() if _occurs(comparison, how[0])}


def table_of(comparison: Scores) -> Table:
    names, over = list(comparison.rows), _reference(comparison)

    def means(header: str, column: str, form: Callable[[float], str] = _amount) -> Column:
        return Column(header, [_cell(form, comparison.mean(name, column)) for name in names])

    short = len(ascii(over)) <= _LONGEST_IN_HEADER  # else only the notes name it
    excesses = [_cell(_percent, comparison.excess(name)) for name in names]
    columns = [
        means("energy (J)", "energy_j"),
        Column(f"over {over} (%)" if short else "excess (%)", excesses),
        *(means(name, name) for name in comparison.own_measures),
        *(means(header, *how) for header, how in _details(comparison).items()),
    ]
    title = ", ".join(f"{field} = {value}" for field, value in comparison.point.items())
    shown = Column("policy", [shown_name(comparison, name) for name in names])
    return Table(title, shown, columns, notes_on(comparison))


def _records(comparison: Scores, optional: Sequence[str]) -> Iterator[Row]:
    for name, rows in comparison.rows.items():
        shared = {**comparison.point, "policy": name, "kind": comparison.kind(name)}
        shared["objective"] = comparison.scenario.objective
        for row in rows:
            runs = [run | {"run": n} for n, run in enumerate(row.get("runs", ()))]
            for own in runs or [row]:
                yield own | shared | {column: measure(own, column) for column in optional}


def records_of(comparisons: Sequence[Scores]) -> tuple[list[str], Iterator[Row]]:
    """The columns, and a record for each policy and episode. Those that may be absent come last."""
    used = {column for comparison in comparisons for column in comparison.optional_columns}
    optional = [column for column in OPTIONAL_COLUMNS if column in used]
    optional += dict.fromkeys(name for c in comparisons for name in c.own_measures)
    run = ["run"] * any(len(c.runs(name)) > 1 for c in comparisons for name in c.rows)
    columns = [*comparisons[0].point, "policy", *run, "seed", *COLUMNS, *optional]
    if "objective" not in columns and any(c.scenario.objective != "power" for c in comparisons):
        columns.append("objective")
    if any(c.kind(name) != POLICY for c in comparisons for name in c.rows):
        columns.append("kind")
    return columns, (record for c in comparisons for record in _records(c, optional))
