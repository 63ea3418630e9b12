"""A user's own episodes: a network for each seed, from a function, a list or a folder."""

import copy
import functools
import itertools
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from escc_env.files.network_file import load_network
from escc_env.network import Network
from escc_env.support import notices
from escc_env.support.aliases import StrPath
from escc_env.support.arrays import is_sequence
from escc_env.support.digests import digest
from escc_env.support.errors import (
    InputError,
    NetworkFunctionError,
    describe_error,
    printable,
    show,
)

Draw = Callable[..., Network]
NetworksLike = Draw | Sequence[Network | StrPath]
PARTS = ("train", "test")
_SUFFIXES = (".json", ".json.gz")
_SEEDS_TO_JUDGE_BY = 32


def size_of(network: Network) -> str:
    return f"{network.n_relays} relays and {network.n_channels} channels"


def same_size(a: Network, b: Network) -> bool:
    return a.relay_channels.shape == b.relay_channels.shape


def most_at_once(network: Network) -> int:
    """The most pairs that are present at any time; at least 1."""
    gone = np.searchsorted(np.sort(network.departure_s), np.sort(network.arrival_s), side="right")
    return int((np.arange(1, network.n_pairs + 1) - gone).max(initial=1))


class Networks(ABC):
    first: Network
    """The episode of seed 0. It sets the numbers of relays and channels."""

    @property
    def by_channel(self) -> bool:
        return self.first.by_channel

    @functools.cached_property
    def said(self) -> set[str]:
        """The warnings that some episode has given, and that the others do not repeat."""
        return set()

    @abstractmethod
    def known(self) -> Iterable[Network]:
        """All the networks, or of a function the first few, drawn only as they are asked for."""

    @abstractmethod
    def at(self, seed: int) -> Network: ...

    @abstractmethod
    def digest(self) -> str: ...

    @abstractmethod
    def sample(self, seeds: Sequence[int]) -> list[Network]:
        """Up to as many networks as seeds, from which to judge them all."""

    def only(self, seeds: Iterable[int]) -> Self:
        """As little as serves these seeds, to send to a worker or load into a batch."""
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self


class NetworkFunction(Networks):
    """The episode of a seed is `draw(np.random.default_rng(seed), **keywords)`."""

    def __init__(self, draw: Draw, keywords: Mapping[str, Any] | None = None) -> None:
        self.draw, self.keywords = draw, dict(keywords or {})
        self.first = self._call(0)

    def fault(self, seed: int, cause: str) -> NetworkFunctionError:
        name = getattr(self.draw, "__name__", "the function")
        given = "".join(f" and {keyword}={show(v)}" for keyword, v in self.keywords.items())
        return NetworkFunctionError(printable(f"scenario: for seed {seed}{given}, {name} {cause}"))

    def _call(self, seed: int) -> Network:
        try:
            with notices.unless_in(self.said):
                network: Any = self.draw(np.random.default_rng(seed), **self.keywords)
        except Exception as error:
            raise self.fault(seed, f"raised {describe_error(error)}") from error
        if not isinstance(network, Network):
            raise self.fault(seed, f"must return a Network, but returned {show(network)}")
        return network

    def at(self, seed: int) -> Network:
        network = self._call(seed)
        if not same_size(network, self.first):
            cause = f"gave {size_of(network)}, but all episodes must have {size_of(self.first)}"
            raise self.fault(seed, cause)
        return network

    def sample(self, seeds: Sequence[int]) -> list[Network]:
        return [self.at(seed) for seed in seeds]

    def known(self) -> Iterable[Network]:
        return itertools.chain([self.first], map(self.at, range(1, _SEEDS_TO_JUDGE_BY)))

    def digest(self) -> str:
        """Of the first episode only. A function can be known only by what it returns."""
        return digest(b"function " + digest(self.first).encode())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NetworkFunction) or self.keywords.keys() != other.keywords.keys():
            return False
        same = (
            np.array_equal(value, other.keywords[name]) for name, value in self.keywords.items()
        )
        return (self.draw, self.first) == (other.draw, other.first) and all(same)

    def __hash__(self) -> int:
        return hash(self.first)

    def __repr__(self) -> str:
        given = "".join(f", {name}={show(value)}" for name, value in self.keywords.items())
        return f"NetworkFunction({getattr(self.draw, '__qualname__', self.draw)}{given})"


class NetworkList(Networks):
    """The episode of a seed is `networks[seed % len(networks)]`."""

    def __init__(self, items: Iterable[Network | StrPath]) -> None:
        self.held: dict[int, Network] = {}
        self.names: dict[int, str] = {}
        self.said = set()  # now, so that the parts that `only` gives share it
        for n, item in enumerate(items):
            if isinstance(item, str | os.PathLike):
                self.names[n], item = Path(item).name, load_network(item)
            if not isinstance(item, Network):
                raise InputError(f"scenario[{n}]: must be a Network or a path, got {show(item)}")
            if not same_size(item, first := self.held.get(0, item)):
                name = printable(f" ({self.names[n]})" if n in self.names else "")
                raise InputError(
                    f"scenario[{n}]{name}: has {size_of(item)}, "
                    f"but all episodes must have {size_of(first)}"
                )
            self.held[n] = item
        if not self.held:
            raise InputError("scenario: a list of networks needs at least one")
        self.first, self.count = self.held[0], len(self.held)
        self.most_at_once = max(map(most_at_once, self.held.values()))
        self._by_channel = any(network.by_channel for network in self.held.values())

    @property
    def by_channel(self) -> bool:
        return self._by_channel

    @property
    def whole(self) -> bool:
        return len(self.held) == self.count

    @functools.cached_property
    def originals(self) -> list[int]:
        """For each network, the first that equals it."""
        firsts: dict[str, int] = {}
        return [firsts.setdefault(digest(network), n) for n, network in self.held.items()]

    def at(self, seed: int) -> Network:
        if seed % self.count not in self.held:
            raise InputError(
                f"seed {seed}: a policy that is being scored gets only its own episodes"
            )
        return self.held[seed % self.count]

    def sample(self, seeds: Sequence[int]) -> list[Network]:
        return [*self.held.values()][:: math.ceil(len(self.held) / len(seeds))]

    def known(self) -> Iterable[Network]:
        return self.held.values()

    def only(self, seeds: Iterable[int]) -> Self:
        part = copy.copy(self)
        vars(part).pop("originals", None)
        part.held, part.names = {seed % self.count: self.at(seed) for seed in seeds}, {}
        return part

    def digest(self) -> str:
        return digest(" ".join(["list", *map(digest, self.held.values())]).encode())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NetworkList) and (self.count, self.held) == (
            other.count,
            other.held,
        )

    def __hash__(self) -> int:
        return self.count

    def __repr__(self) -> str:
        return f"NetworkList({self.count:,} networks)"


def _names_in(folder: StrPath) -> list[str]:
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise InputError(f"{printable(str(folder))}: cannot be read: {error.strerror}") from None
    return [n for n in names if n.lower().endswith(_SUFFIXES) and not n.startswith(".")]


def is_in_parts(folder: StrPath) -> bool:
    """Whether its networks are in one folder for training and one for testing, and none beside."""
    return all(os.path.isdir(Path(folder, part)) for part in PARTS) and not _names_in(folder)


def _files_in(folder: StrPath) -> list[Path]:
    if is_in_parts(folder):
        train, test = (printable(str(Path(folder, part))) for part in PARTS)
        raise InputError(f"{printable(str(folder))}: has two parts; name {train} or {test}")
    if not (found := _names_in(folder)):
        raise InputError(f"{printable(str(folder))}: holds no network file (.json or .json.gz)")
    return [Path(folder, name) for name in found]


def networks_from(given: object) -> Networks:
    if isinstance(given, Networks):
        return given
    if isinstance(given, str | os.PathLike):
        return NetworkList(_files_in(given))
    if callable(given):
        return NetworkFunction(given)
    if is_sequence(given):
        return NetworkList(given)
    raise InputError(f"networks: must be a function, a list or a folder, got {show(given)}")
