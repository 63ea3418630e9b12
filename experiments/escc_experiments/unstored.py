"""What a comparison that was read from a file has in place of the things that the file lacks."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from escc_env import InputError
from escc_env.own_episodes import Networks


class Stored(NamedTuple):
    """What the file said beside the rows."""

    described: Mapping[str, Any] | None = None
    """The scenario's fields."""
    is_earlier: bool = False
    """Whether an earlier release played the episodes."""
    document: Mapping[str, Any] | None = None
    """A `--json` document. Of most measures it has only the means, which its rows lack."""


class Unstored(Networks):
    """Stands for the networks. The arguments are those of `Sample`."""

    def __init__(
        self,
        count: int | None,
        originals: Sequence[int] = (),
        pieces: bool = False,
        told: bool = True,
    ) -> None:
        self.count, self.originals, self.pieces, self.told = count, originals, pieces, told

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(
            "scenario: was read with stored results, and holds no networks; "
            "name the scenario as their run did"
        )

    known = at = sample = digest = _refuse  # type: ignore[assignment]
    first = property(_refuse)

    @property
    def by_channel(self) -> bool:
        return False
