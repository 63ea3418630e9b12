"""`escc import`: a network file from users' tables."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import escc_env
from escc_env import InputError
from escc_env.files.writing import new_folder
from escc_env.importing.options import HELD_OUT
from escc_env.importing.options import SETTINGS as IMPORT_SETTINGS
from escc_env.own_episodes import PARTS
from escc_env.support.errors import printable, unknown
from escc_experiments.cli import common
from escc_experiments.cli.generate import episode_name, save

_READ_HERE = ("out", "column", "table", "rows", "settings", "episodes", "held_out")


def _cut(episodes: int, held_out: float, options: dict[str, Any], out: Path) -> None:
    with new_folder(out) as scratch:
        train, test, notes = escc_env.import_episodes(episodes, held_out=held_out, **options)
        print(*map(printable, notes), sep="\n")
        for n, network in enumerate(train + test):
            name = episode_name(n, len(train) + len(test) - 1)
            escc_env.save_network(network, scratch / PARTS[n >= len(train)] / name)
    print(printable(f"Wrote {out}: {len(train):,} episodes to train on, {len(test):,} to test on"))


def import_tables(
    context: Context,
    out: Annotated[Path, Option(help="The network file to write, or the folder of episodes.")],
    nodes: Annotated[Path | None, Option(help="Positions: x, y, z, degrees or GeoJSON.")] = None,
    gains: Annotated[Path | None, Option(help="Measured links: a matrix or a list.")] = None,
    traffic: Annotated[Path | None, Option(help="Arrivals, and departures or durations.")] = None,
    movement: Annotated[
        Path | None, Option(help="Times, nodes and positions; ns-2; or SUMO's FCD.")
    ] = None,
    pairs: Annotated[int | None, Option(help="Default: up to 10, or every flow.")] = None,
    relays: Annotated[int | None, Option(help="Default: up to 10.")] = None,
    channels: Annotated[int | None, Option(help="Default: those measured, or 10.")] = None,
    by_channel: Annotated[
        bool, Option("--by-channel", help="Refuse gains that are not by channel.")
    ] = False,
    interval_s: Annotated[
        float | None, Option("--interval", help="Seconds between samples of movement. Default: 1.")
    ] = None,
    max_gap_s: Annotated[
        float | None, Option("--max-gap", help="A node is away between records more seconds apart.")
    ] = None,
    same_place_m: Annotated[
        float | None,
        Option(
            "--same-place", help="Metres within which a node's records at one time are averaged."
        ),
    ] = None,
    ns2_commands: Annotated[
        str | None, Option(help="legs, as in ns-2; or records, as SUMO's exporter writes.")
    ] = None,
    seed: Annotated[int, Option(help="For whatever the files do not give.")] = 0,
    column: Annotated[
        list[str] | None,
        Option(metavar="ROLE=NAME", help="A column's header, or number from 1. Repeatable."),
    ] = None,
    table: Annotated[
        list[str] | None,
        Option(metavar="FILE=NAME", help="A file's sheet or variable, as gains=Sheet2."),
    ] = None,
    rows: Annotated[
        list[str] | None,
        Option(metavar="FILE=WORD", help="Read only the rows with this word, as gains=gain."),
    ] = None,
    gain_unit: Annotated[
        str | None, Option(help="Received dbm, mw or w; gains as db or linear; or loss in dB.")
    ] = None,
    tx_power_dbm: Annotated[float | None, Option(help="Behind received strengths.")] = None,
    no_link: Annotated[float | None, Option(help="The value that marks a missing link.")] = None,
    ends: Annotated[
        str | None, Option(help="Whether sources and destinations are numbered the same, or apart.")
    ] = None,
    position_unit: Annotated[str | None, Option(help="m, km, cm, mm or ft.")] = None,
    time_unit: Annotated[str | None, Option(help="s, ms, us, ns, min, h or days.")] = None,
    rate_unit: Annotated[
        str | None, Option(help="bps, kbps, mbps, gbps, bytes, kbytes or mbytes.")
    ] = None,
    time_format: Annotated[str | None, Option(help="As for strptime.")] = None,
    separator: Annotated[
        str | None, Option(help="commas, semicolons, tabs, bars or spaces.")
    ] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1251 or shift_jis.")] = None,
    settings: common.Settings = None,
    episodes: Annotated[
        int | None, Option(help="Cut a trace into so many, in OUT/train and OUT/test.")
    ] = None,
    held_out: Annotated[float, Option(help="The part of them, at the end, to test on.")] = HELD_OUT,
) -> None:
    """Make a network file from positions, movement or link strengths, and from traffic.

    Tables may be text, .xlsx, .npy, .npz, .mat or .parquet files.
    """
    files = {"nodes": nodes, "gains": gains, "traffic": traffic, "movement": movement}
    for source in filter(None, files.values()):
        if os.path.realpath(source) == os.path.realpath(out):
            raise InputError(f"--out: {out} is one of the files to read")
    fields = common.overrides(settings)
    for name in fields.keys() - set(IMPORT_SETTINGS):  # here too, as `seed=1` would clash below
        raise InputError(unknown("setting", name, IMPORT_SETTINGS))
    # The other options are named as `import_network`'s keywords, and go there as they are.
    options = {name: value for name, value in context.params.items() if name not in _READ_HERE}
    options.update(files)  # as paths, where the context holds their text
    options["columns"] = common.split_assignments("--column", column)
    options["tables"] = common.split_assignments("--table", table)
    options["rows"] = common.split_assignments("--rows", rows)
    if episodes is not None:
        _cut(episodes, held_out, options | fields, out)
        return
    common.warn_of_ignored(context, ["held_out"], "there are no --episodes")
    network, notes = escc_env.import_network(**options, **fields)
    print(*map(printable, notes), sep="\n")
    save(network, out)
