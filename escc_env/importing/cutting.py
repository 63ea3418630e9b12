"""Cutting a long trace into episodes, of which the last are held out."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from escc_env.importing import drawing
from escc_env.importing.assembling import Assembly, Given
from escc_env.importing.build import read_files
from escc_env.importing.drawing import TooFewError
from escc_env.importing.gains import Measurements
from escc_env.importing.movement.paths import Path, Stay
from escc_env.importing.movement.sampling import together
from escc_env.importing.options import HELD_OUT, Options
from escc_env.importing.traffic import Traffic
from escc_env.network import Network
from escc_env.site import Site
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, real_number, whole_number

_MOST_EPISODES = 10_000


class Episodes(NamedTuple):
    train: list[Network]
    test: list[Network]
    """All of these come after all of those for training."""
    notes: list[str]


class _Piece(NamedTuple):
    given: Given
    flows: Traffic | None


def _stretch(given: Given, flows: Traffic | None) -> Stay:
    """What there is to cut. Once flows stop arriving, a piece would hold only their tails."""
    if given.movement is not None:
        end_s = given.movement.end_s
    elif given.measured is not None:
        end_s = float(np.max(given.measured.time_s))
    elif flows is not None:
        end_s = flows.end_s
    else:
        raise InputError(
            "episodes: needs times to cut by: movement, traffic, or a list of links with a column "
            "of times (--column time=NAME); for nodes that never change, use a scenario's `site`"
        )
    if flows is None:
        return 0.0, end_s
    first_s, *later_s = np.unique(flows.arrival_s).tolist()
    if later_s:  # until the next one would be due
        end_s = min(end_s, later_s[-1] + (later_s[-1] - first_s) / len(later_s))
    if end_s <= max(first_s, 0.0):
        raise InputError("episodes: no flow arrives during the trace; both must be on one clock")
    return max(first_s, 0.0), end_s


def _spans(
    given: Given, flows: Traffic | None, options: Options, count: int, notes: list[str]
) -> list[Stay]:
    """Equal stretches of the trace. Where only links have times, `horizon_s` cuts nothing."""
    start_s, end_s = _stretch(given, flows)
    if options.horizon_s is not None and (given.movement is not None or flows is not None):
        if round(start_s + count * options.horizon_s, 9) > end_s:
            raise InputError(
                f"episodes: {count} of {options.horizon_s:g} s (horizon_s) do not fit in the "
                f"trace's {end_s - start_s:g} s"
            )
        end_s = start_s + count * options.horizon_s
        notes.append(f"left out whatever comes after {end_s:g} s (horizon_s)")
    edges = np.linspace(start_s, end_s, count + 1).round(9)
    if not np.diff(edges).all():
        raise InputError(f"episodes: the trace lasts {end_s - start_s:g} s, too short to cut")
    notes.append(
        f"cut {start_s:g} s to {end_s:g} s into {count} pieces of {edges[1] - start_s:g} s"
    )
    return list(itertools.pairwise(edges.tolist()))


def _flows_in(flows: Traffic, span: Stay) -> Array:
    """A flow that crosses an edge is on both sides of it, each time for its own part."""
    arrival = (flows.arrival_s - span[0]).round(9)
    began = (
        arrival >= 0 if flows.departure_s is None else (flows.departure_s - span[0]).round(9) > 0
    )
    return np.asarray(began & (arrival < round(span[1] - span[0], 9)))


def _rows_in(measured: Measurements, span: Stay, last: bool) -> Array:
    before = np.less_equal if last else np.less
    return np.asarray((measured.time_s >= span[0]) & before(measured.time_s, span[1]))


def _path_in(path: Path, span: Stay) -> Path:
    start_s, stays = span[0], together(path.stays, [span])
    first, last = np.searchsorted(path.knots[0], span, "right")
    knots = path.knots[:, max(first - 1, 0) : last + 1].copy()
    knots[0] = (knots[0] - start_s).round(9)
    return Path(
        path.name, knots, [(round(a - start_s, 9), round(b - start_s, 9)) for a, b in stays]
    )


def _among(there: Array, given: Given, flows: Traffic | None) -> _Piece:
    """Without the nodes that are not there, unless a flow names them."""
    number = np.full(len(there), -1)
    if flows is not None and flows.ends is not None:
        there[flows.ends] = True
    if len(kept := np.flatnonzero(there)) < 2:
        raise TooFewError("it has fewer than two nodes")
    number[kept] = range(len(kept))
    if flows is not None and flows.ends is not None:
        flows = flows._replace(ends=number[flows.ends])
    whole, movement = given.site, given.movement
    site = Site(
        positions_m=None if whole.positions_m is None else whole.positions_m[kept],
        gains=None if whole.gains is None else whole.gains[np.ix_(kept, kept)],
        names=[whole.names[n] for n in kept],
    )
    kinds = {kind: [int(number[n]) for n in its if there[n]] for kind, its in given.kinds.items()}
    if movement is not None:
        movement = movement._replace(paths=[movement.paths[n] for n in kept])
    return _Piece(Given(site, kinds, given.channel_names, movement), flows)


def _piece(given: Given, flows: Traffic | None, span: Stay, last: bool, notes: list[str]) -> _Piece:
    if flows is not None:
        if not len((flows := flows.taken(_flows_in(flows, span))).arrival_s):
            raise TooFewError("it has no flow")
        ends_s = None if flows.departure_s is None else (flows.departure_s - span[0]).round(9)
        starts_s = (flows.arrival_s - span[0]).round(9).clip(0)
        flows = flows._replace(arrival_s=starts_s, departure_s=ends_s)
    if (movement := given.movement) is not None:
        paths = [_path_in(path, span) for path in movement.paths]
        given = given._replace(movement=movement._replace(paths=paths))
        return _among(np.array([bool(path.stays) for path in paths]), given, flows)
    if (measured := given.measured) is not None:
        site = Site(
            gains=measured.means(_rows_in(measured, span, last), notes), names=given.site.names
        )
        links = drawing.linked(site)
        return _among(np.asarray((links | links.T).any(0)), given._replace(site=site), flows)
    return _Piece(given, flows)


def _usual_relays(pieces: list[_Piece]) -> int:
    """The number that suits the middle piece."""
    counts = sorted(
        drawing.usual_relays(given.site, None if flows is None else flows.ends, given.kinds)
        for given, flows in pieces
    )
    return counts[(len(counts) - 1) // 2] if counts else 0


def _merged(notes: dict[int, list[str]]) -> list[str]:
    """Each note once. Where its numbers differ between pieces, the first stands for the rest."""
    alike: dict[str, dict[int, str]] = {}
    for piece, lines in notes.items():
        for line in lines:
            alike.setdefault(re.sub(r"[\d.]+", "", line), {})[piece] = line
    merged = []
    for lines_of in alike.values():
        piece, line = next(iter(lines_of.items()))
        everywhere = len(lines_of) == len(notes) and len(set(lines_of.values())) == 1
        others = f", and likewise in {len(lines_of) - 1} more" * (len(lines_of) > 1)
        merged.append(line if everywhere else f"in piece {piece + 1}{others}: {line}")
    return merged


def _left_out(given: Given, flows: Traffic | None, spans: list[Stay], end_s: float) -> list[str]:
    """Notes on what none of these pieces holds."""
    held: dict[str, Array] = {}
    for span in spans:
        if flows is not None:
            held["flows"] = held.get("flows", False) | _flows_in(flows, span)
        if given.measured is not None:
            rows = _rows_in(given.measured, span, span[1] == end_s)
            held["measurements"] = held.get("measurements", False) | rows
    return [
        f"left out {np.count_nonzero(~rows)} of {len(rows)} {what}, which lie in no episode"
        for what, rows in held.items()
        if not rows.all()
    ]


def import_episodes(episodes: int, *, held_out: float = HELD_OUT, **arguments: Any) -> Episodes:
    """Cut a trace of movement, links or traffic into so many episodes, of equal length.

    The last of them, a part `held_out` of all, are for testing. The other keywords are those of
    `import_network`. A piece with too few nodes or no flow is skipped, and the notes say so.
    """
    count = whole_number("episodes", episodes, 2, _MOST_EPISODES)
    tested = min(max(round(count * real_number("held_out", held_out, 0, 1)), 1), count - 1)
    given, flows, options, notes = read_files(arguments, count)
    spans = _spans(given, flows, options, count, notes)
    own_notes: dict[int, list[str]] = {n: [] for n in range(count)}
    pieces, networks, causes = {}, {}, {}
    for n, span in enumerate(spans):
        try:
            pieces[n] = _piece(given, flows, span, n == count - 1, own_notes[n])
        except TooFewError as error:
            causes[n] = error
    parts = {"training": range(count - tested), "testing": range(count - tested, count)}
    if options.relays is None:  # one number for all, so that they can share a batch
        options.relays = min(
            _usual_relays([pieces[n] for n in part if n in pieces]) for part in parts.values()
        )
    if given.movement is not None or flows is not None:
        options.horizon_s = round(spans[0][1] - spans[0][0], 9)
    for n, piece in pieces.items():
        try:
            networks[n] = Assembly(*piece, options, own_notes[n], n + 1).network()
        except TooFewError as error:
            causes[n] = error
    notes += _merged({n: own_notes[n] for n in networks})
    for use, part in parts.items():
        if skipped := [n for n in part if n in causes]:
            why = f"piece {skipped[0] + 1}, as {causes[skipped[0]]}"
            if len(skipped) == len(part):
                raise InputError(f"episodes: none is left for {use}; skipped {why}")
            notes.append(f"skipped {len(skipped)} of {len(part)} pieces for {use}, such as {why}")
    notes += _left_out(given, flows, [spans[n] for n in networks], spans[-1][1])
    notes.append(f"held out the time from {spans[count - tested][0]:g} s on (--held-out)")
    train, test = ([networks[n] for n in part if n in networks] for part in parts.values())
    return Episodes(train, test, notes)
