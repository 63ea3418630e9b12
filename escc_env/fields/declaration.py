"""What the declaration of a scenario field holds, and how a value is checked against it."""

import dataclasses
import enum
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import BaseModel, GetCoreSchemaHandler
from pydantic_core import core_schema

from escc_env.support.arrays import is_sequence


class Role(enum.Enum):
    DRAWS = "says how episodes are drawn, so it is refused beside replayed networks"
    PHYSICS = "is also a field of `Network`, which brings its own"
    RULE = "says how any episode is played, so a network's `rules` may hold it"
    INTERFACE = "shapes the environment, and no episode"
    EPISODES = "holds the networks to replay"


class Lack(enum.Enum):
    """What becomes of a field whose need is not met."""

    REFUSED = "is an error"
    IDLE = "changes nothing, and warns"
    UNDRAWABLE = "is an error once episodes are drawn, so that a stored scenario still opens"


@dataclasses.dataclass(frozen=True)
class Need:
    what: str
    """Completes "it needs ...", in messages and in the docs."""
    is_met: Callable[[Any, Any], object]
    """Of a scenario and a network that it replays, or None if it draws its episodes."""
    lack: Lack = Lack.IDLE
    effect: str = "changes nothing"

    def complaint(self, field: str) -> str:
        if self.lack is not Lack.IDLE:
            return f"{field}: needs {self.what}"
        return f"{field}: {self.effect}, as it needs {self.what}"


@dataclasses.dataclass(frozen=True)
class Declared:
    """Annotates a field. The field's type and default complete the declaration.

    The type is `bool`, `int`, `float`, a `Literal` of words or `tuple[float, ...]`, perhaps with
    `| None`.
    """

    role: Role
    meaning: str
    within: tuple[float, float] | None = None
    """The closed range of a number, or of each number in a tuple."""
    unit: str = ""
    needs: tuple[Need, ...] = ()
    """They apply once the field leaves its default."""

    def __get_pydantic_core_schema__(self, kind: Any, schema_of: GetCoreSchemaHandler) -> Any:
        schema: Any = schema_of(kind)
        optional = schema["type"] == "nullable"
        value = schema["schema"] if optional else schema
        listed = value["type"] == "tuple"
        if self.within is not None:
            number = value["items_schema"][0] if listed else value
            number["ge"], number["le"] = self.within
        return core_schema.no_info_before_validator_function(
            lambda given: _plain(given, optional, listed), schema
        )


def _plain(value: Any, optional: bool, listed: bool = False) -> Any:
    """Take numpy's numbers, inf for "no limit", and for a tuple any sequence or "[1,2,3]"."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (optional and isinstance(value, float) and value == math.inf):
        return None
    if not listed:
        return value
    if isinstance(value, str):
        return tuple(map(float, value.strip("[]() ").split(",")))
    return tuple(_plain(item, False) for item in (value if is_sequence(value) else [value]))


def declarations(model: type[BaseModel]) -> dict[str, Declared]:
    return {
        name: next(note for note in field.metadata if isinstance(note, Declared))
        for name, field in model.model_fields.items()
    }
