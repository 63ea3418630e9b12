"""Choosing which nodes relay and which form pairs, where the files do not say."""

from collections.abc import Callable, Mapping

import numpy as np

from escc_env.site import Site
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError

_USUAL = 10
Kinds = Mapping[str, list[int]]
Draw = Callable[[Array, Array, int, np.random.Generator], Array]
"""Gives about so many candidates, `[pair, 2]`, among these sources and destinations."""


class TooFewError(InputError):
    """The nodes or flows make no episode."""


def linked(site: Site) -> Array:
    """`[node, node]`: whether a link was measured, on any channel."""
    return np.asarray(np.atleast_3d(np.asarray(site.gains)).any(axis=2))


def _free_to_relay(site: Site, ends: Array | None, kinds: Kinds) -> tuple[Array, int]:
    """The nodes that are no flow's end, as relays are dedicated, and how many of them may relay."""
    busy = [
        *kinds.get("source", []),
        *kinds.get("destination", []),
        *([] if ends is None else ends.flat),
    ]
    free = np.setdiff1d(kinds.get("relay") or np.arange(site.n_nodes), busy)
    return free, min(len(free), site.n_nodes - 2)


def usual_relays(site: Site, ends: Array | None, kinds: Kinds) -> int:
    most = _free_to_relay(site, ends, kinds)[1]
    return most if kinds.get("relay") else min(_USUAL, most, site.n_nodes // 3)


def choose_relays(
    site: Site, wanted: int | None, ends: Array | None, kinds: Kinds, rng: np.random.Generator
) -> Array:
    free, most = _free_to_relay(site, ends, kinds)
    if wanted is None:
        wanted = usual_relays(site, ends, kinds)
    if wanted > most:
        raise TooFewError(f"relays: {wanted} are wanted, but only {most} nodes are free to relay")
    relays = rng.choice(free, wanted, replace=False)
    if site.gains is not None and ends is None:
        links = np.argwhere(linked(site))
        spare = np.setdiff1d(free, links[0])
        if np.isin(links, relays).any(axis=1).all() and len(spare) >= wanted:
            relays = rng.choice(spare, wanted, replace=False)  # the first draw left no pair a link
    return np.sort(relays)


def _disjoint(starts: Array, ends: Array, count: int) -> Array | None:
    """The first `count` candidates that share no node, if there are so many."""
    used: set[int] = set()
    chosen: list[tuple[int, int]] = []
    for link in zip(starts.tolist(), ends.tolist()):
        if len(chosen) < count and used.isdisjoint(link):
            chosen.append(link)
            used.update(link)
    return np.reshape(chosen, (count, 2)).astype(np.int64) if len(chosen) == count else None


def sides(site: Site, relays: Array, kinds: Kinds) -> tuple[Array, Array, Array]:
    """The nodes that do not relay, and those of them that may be sources and destinations."""
    free = np.setdiff1d(np.arange(site.n_nodes), [*relays, *kinds.get("relay", [])])
    sources, sinks = (
        np.array(kinds.get(kind) or np.setdiff1d(free, kinds.get(other, [])), np.int64)
        for kind, other in (("source", "destination"), ("destination", "source"))
    )
    return free, sources, sinks


def _any_two(sources: Array, sinks: Array, draws: int, rng: np.random.Generator) -> Array:
    ends = np.stack([rng.choice(sources, draws), rng.choice(sinks, draws)], axis=1)
    return ends[ends[:, 0] != ends[:, 1]]  # type: ignore[no-any-return]


def choose_ends(
    site: Site,
    count: int | None,
    relays: Array,
    kinds: Kinds,
    rng: np.random.Generator,
    draw: Draw | None = None,
) -> Array:
    """`[pair, 2]` nodes, each used once if there are enough. Measured pairs have a direct link."""
    free, sources, sinks = sides(site, relays, kinds)
    count = min(_USUAL, max(len(free) // 2, 1)) if count is None else count
    if site.gains is not None:
        rows, columns = np.nonzero(linked(site)[np.ix_(sources, sinks)])
        order = rng.permutation(len(rows))
        starts, ends = sources[rows[order]], sinks[columns[order]]
    elif len(sources) and len(sinks):
        draws = 4 * count + 50 * min(count, len(free)) + 100
        starts, ends = (draw or _any_two)(sources, sinks, draws, rng).T
    else:
        starts = ends = np.zeros(0, np.int64)
    if len(starts) == 0:
        if len(relays):
            choose_ends(site, 1, relays[:0], kinds, rng, draw)  # raises if they are not the cause
            raise TooFewError("relays: no two of the other nodes can form a pair; give --relays 0")
        if any(kinds.values()) and (draw is None or not (len(sources) and len(sinks))):
            raise TooFewError(
                "the nodes' roles leave no source and destination to pair; change them, "
                "or ignore them with --column role="
            )
        raise TooFewError(
            "no two nodes that could pair are there at the same time before the episode ends; "
            "give a fixed node with --nodes"
        )
    if 2 * count <= len(free) and (apart := _disjoint(starts, ends, count)) is not None:
        return apart
    return np.c_[starts, ends][rng.integers(len(starts), size=count)]  # type: ignore[no-any-return]


def serving(site: Site, ends: Array) -> Array:
    """`[node]`: whether it has both the links to relay some pair, on one channel."""
    heard, (starts, stops) = np.atleast_3d(np.asarray(site.gains)) > 0, np.unique(ends, axis=0).T
    return np.any([(heard[a] & heard[:, b]).any(axis=1) for a, b in zip(starts, stops)], axis=0)  # type: ignore[no-any-return]


def in_reach(
    site: Site, ends: Array, relays: Array, drawn: bool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """On measured links: other relays for those that serve no pair, as far as any node does.

    If no free node does and the ends were `drawn`, they are drawn again around one that could.
    """
    if drawn and not np.delete(serving(site, ends), ends).any():
        links = linked(site).astype(np.float32)
        if len(relayable := np.argwhere((links @ links) * links)):
            pair = rng.choice(relayable)
            relay = rng.choice(np.flatnonzero(links[pair[0]] * links[:, pair[1]]))
            others = np.setdiff1d(np.arange(site.n_nodes), [*pair, relay])
            relays = np.append(relay, rng.choice(others, len(relays) - 1, replace=False))
            ends = np.vstack([pair, choose_ends(site, len(ends), relays, {}, rng)[1:]])
    serves = serving(site, ends)
    spare = rng.permutation(np.setdiff1d(np.flatnonzero(serves), [*ends.flat, *relays]))
    return ends, np.sort([*relays[serves[relays]], *spare, *relays[~serves[relays]]][: len(relays)])
