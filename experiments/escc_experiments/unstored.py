"""What stands for the networks of a comparison that was read from a folder, which holds none."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from escc_env import InputError
from escc_env.lowlevel.inputs import Networks


class Unstored(Networks):
    def __init__(
        self, described: Mapping[str, Any], count: int | None, originals: Sequence[int]
    ) -> None:
        """`described` is the whole scenario as the folder has it. The rest is as in `Sample`."""
        self.described, self.count, self.originals = described, count, originals

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError("scenario: was read from a folder of results, which holds no networks")

    known = at = sample = digest = _refuse  # type: ignore[assignment]
    first = property(_refuse)

    @property
    def by_channel(self) -> bool:
        return False
