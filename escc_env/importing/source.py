"""One file of an import, with all that its reader needs to know."""

from collections.abc import Mapping
from typing import NamedTuple

from escc_env.importing.degrees import Frame
from escc_env.importing.options import Options
from escc_env.support import limits
from escc_env.support.aliases import StrPath

_MOST_ROWS = {
    "nodes": limits.MAX_NODES,
    "gains": limits.MAX_FILE_VALUES,
    "traffic": limits.MAX_PAIRS,
    "movement": 2_000_000,
}


class Source(NamedTuple):
    """A file and what to take from it. All files share the `options`, `frame` and `notes`."""

    kind: str
    path: StrPath
    table: str | None
    rows: str | None
    chosen: Mapping[str, str]
    """The user's header, or column number from 1, for some roles, or "" for none."""
    options: Options
    frame: Frame
    notes: list[str]

    @property
    def most_rows(self) -> int:
        return _MOST_ROWS[self.kind]

    @property
    def planar(self) -> bool:
        """Whether the user says that coordinates are lengths."""
        return self.options.position_unit is not None
