"""The scenario's fields as columns of the row of rules that compiled code reads.

A number or a flag keeps its name, and None becomes infinity. A choice of words has a flag
`field_is_word` for each word but its default. A tuple has no column.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args, get_origin

from escc_env.fields.declaration import Role, declarations
from escc_env.fields.table import Fields


class Column(NamedTuple):
    field: str
    role: Role
    kind: type
    word: str | None = None

    def value_in(self, scenario: Fields) -> Any:
        value = getattr(scenario, self.field)
        return math.inf if value is None else value == self.word if self.word else value


def _columns() -> Iterator[tuple[str, Column]]:
    for name, declared in declarations(Fields).items():
        kind: Any = (field := Fields.model_fields[name]).annotation
        if get_origin(kind) is Literal:
            for word in (word for word in get_args(kind) if word != field.default):
                yield f"{name}_is_{word}", Column(name, declared.role, bool, word)
        elif kind in (bool, int, float, float | None):
            yield name, Column(name, declared.role, float if kind == float | None else kind)


COLUMNS = dict(_columns())
