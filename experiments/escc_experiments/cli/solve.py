"""`escc solve`."""

from pathlib import Path
from typing import Annotated, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Argument, Context, Option

import escc_solvers
from escc_env import Allocation, InputError, Network, load_network
from escc_env.files.reading import check_format, naming, read_document
from escc_env.support.errors import printable
from escc_experiments.cli import common
from escc_solvers.result import FORMAT
from escc_solvers.static.solving import static_part


def _load_allocation(path: Path) -> Allocation:
    with naming(path):
        document = read_document(path)[0]
        check_format({"format": FORMAT} | document, FORMAT)
        try:
            rows = [
                [pair[key] for key in ("channel", "relay", "share")] for pair in document["pairs"]
            ]
        except (KeyError, TypeError):
            raise InputError("pairs: must list a channel, a relay and a share for each") from None
        return Allocation(*([-1 if row[n] is None else row[n] for row in rows] for n in range(3)))


def _label(index: int | None, names: tuple[str | None, ...], absent: str = "") -> Text:
    if index is None:
        return Text(absent)
    return Text(printable(f"{index} {(names[index] or '') if names else ''}".strip()[:60]))


def _table(network: Network, allocation: Allocation) -> Table:
    """rich draws its rules in ASCII where the output is not UTF-8."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in ("pair", "channel", "relay"):
        table.add_column(header, overflow="fold")  # the default cuts, with a sign that is not ASCII
    for header in ("share", "source (W)", "relay (W)"):
        table.add_column(header, justify="right", no_wrap=True, overflow="fold")
    for i, row in enumerate(allocation.to_rows()):
        table.add_row(
            _label(i, network.pair_names),
            _label(row["channel"], network.channel_names, "unserved"),
            _label(row["relay"], network.relay_names, "-"),
            f"{row['share']:.3f}",
            f"{row['source_power_w']:.4g}",
            f"{row['relay_power_w']:.4g}",
        )
    return table


def _warn_of_ignored(context: Context, solver: str, exports: bool, printed: bool) -> None:
    """`escc_solvers.solve` itself refuses the options that belong to another solver."""
    if exports:
        unused = ["time_limit", "gap", "warm_start", *(["solver"] if solver != "milp" else [])]
        common.warn_of_ignored(context, unused, "--export writes the MILP and solves nothing")
    elif solver == "grc":
        common.warn_of_ignored(context, ["gap"], "grc makes one pass and proves no bound")
    if (exports or solver in ("milp", "bnb")) and not printed:
        common.warn_of_ignored(context, ["segments"], "only --model printed has chords")
    if (exports or solver != "bnb") and context.params["accelerate"]:
        common.warn_of_ignored(context, ["accelerate"], "it applies only to bnb")


def solve(
    context: Context,
    file: Annotated[Path, Argument(help="A network file.")],
    solver: common.SolverOption = "exact",
    frames: common.Frames = None,
    time_limit: common.TimeLimit = None,
    gap: Annotated[
        float | None,
        Option(
            "--gap", "--epsilon", help="Stop at this relative gap. Default: 1e-6; 0.05 for bnb."
        ),
    ] = None,
    warm_start: Annotated[Path | None, Option(help="Start from an earlier --json result.")] = None,
    blocking_power: Annotated[
        float | None,
        Option(help="Watts for an unserved pair; inf serves all. Default: the file's rules."),
    ] = None,
    objective: Annotated[
        str | None, Option(help="power or radiated. Default: the file's rules, or else power.")
    ] = None,
    circuit_power: Annotated[
        float | None,
        Option(help="Watts for each transmitter in use. Default: the file's rules, or else 0."),
    ] = None,
    at: common.At = None,
    order: Annotated[str | None, Option(help="grc: file, heaviest or cheapest.")] = None,
    model: Annotated[str | None, Option(help="milp, bnb: time-indexed or printed.")] = None,
    segments: Annotated[int | None, Option(help="The printed model's number of chords.")] = None,
    shared_relays: Annotated[bool, Option("--shared-relays", help="milp: as printed.")] = False,
    accelerate: Annotated[bool, Option(help="bnb: the paper's section 5.3.")] = True,
    export: Annotated[Path | None, Option(help="Write the MILP as .lp or .mps, and stop.")] = None,
    as_json: common.Json = False,
) -> None:
    """Serve a network's pairs with least power. Ctrl-C shows the best so far."""
    network = static_part(load_network(file), at)
    given = {"order": order, "model": model, "segments": segments}
    given |= {"shared_relays": shared_relays or None, "accelerate": None if accelerate else False}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    options |= {"objective": objective, "circuit_power_w": circuit_power}
    options["blocking_power_w"] = blocking_power
    _warn_of_ignored(context, solver, export is not None, model == "printed" or shared_relays)
    if export is not None:
        options |= {} if frames is None else {"frames": frames}
        unit_w = escc_solvers.export_model(network, export, **options)
        unit = "watts" if unit_w == 1 else f"units of {unit_w:g} W"
        common.say(f"Wrote {export}; its objective is in {unit}")
        if as_json:
            common.print_json({"exported": str(export), "objective_unit_w": unit_w})
        return
    result = escc_solvers.solve(
        network,
        solver,
        frames=frames,
        time_limit_s=time_limit,
        gap=gap,
        warm_start=None if warm_start is None else _load_allocation(warm_start),
        **options,
    )
    if as_json:
        common.print_json(result.to_dict())
        return
    if result.allocation:
        Console(highlight=False, force_jupyter=False).print(_table(network, result.allocation), "")
    print(result)
