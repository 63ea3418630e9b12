"""The fields of a network file, and their types. docs/files.md describes them."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, NotRequired

from pydantic import ConfigDict, Field, GetPydanticSchema, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from escc_env.support import limits
from escc_env.support.errors import InputError, explain
from escc_env.support.limits import within

FORMATS = ("escc-network/1", "escc-network/2", "escc-network/3")
"""Each only added fields, so one schema reads all."""
SCALARS = ("name", "noise_w", "path_loss_exponent", "max_power_w", "horizon_s", "is_piece")


def _list(longest: int | None = None, shortest: int = 0) -> Any:
    return Field(min_length=shortest, max_length=longest, fail_fast=True)


_Point = Annotated[list[Annotated[float, within(limits.COORDINATE_M)]], _list(3, 2)]
_Number = Annotated[float, within((0.0, limits.GAIN[1]))]
_ONE_FAULT = {
    "mode": "left_to_right",
    "custom_error_type": "gain",
    "custom_error_message": f"must be a number from 0 to {limits.GAIN[1]:g}, or a list of such",
}
"""Otherwise pydantic reports a fault for each member of a union."""
_Gain = Annotated[
    _Number | Annotated[list[_Number], _list()],
    GetPydanticSchema(lambda kind, schema_of: schema_of(kind) | _ONE_FAULT),
]
_Gains = Annotated[list[_Gain], _list()]
_Indices = Annotated[list[int], _list()]
_Time = Annotated[float, within(limits.TIME_S)]


class _Channel(TypedDict):
    bandwidth_mhz: Annotated[float, within(limits.BANDWIDTH_MHZ)]
    name: NotRequired[str | None]


class _Relay(TypedDict):
    position: NotRequired[_Point]
    channels: NotRequired[_Indices | None]
    name: NotRequired[str | None]


class _PairGains(TypedDict):
    direct: _Gain
    to_relays: _Gains
    from_relays: _Gains


class _Pair(TypedDict):
    source: NotRequired[_Point]
    destination: NotRequired[_Point]
    rate_mbps: Annotated[float, within(limits.RATE_MBPS)]
    channels: NotRequired[_Indices | None]
    arrival_s: NotRequired[_Time]
    departure_s: NotRequired[float | None]
    gains: NotRequired[_PairGains]
    name: NotRequired[str | None]


class _Change(TypedDict):
    time_s: _Time
    channels: _Indices
    pair: NotRequired[int]
    relay: NotRequired[int]


class _LinkChange(TypedDict):
    time_s: _Time
    pair: NotRequired[int]
    gains: NotRequired[_PairGains]
    source: NotRequired[_Point]
    destination: NotRequired[_Point]
    relay: NotRequired[int]
    position: NotRequired[_Point]


class _Site(TypedDict):
    names: NotRequired[Annotated[list[str | None], _list()]]
    positions_m: NotRequired[Annotated[list[_Point], _list()]]
    gains: NotRequired[Annotated[list[_Gains], _list()]]


# The parts take on these settings, as they have none of their own.
@with_config(ConfigDict(extra="forbid", strict=True, allow_inf_nan=False))
class _File(TypedDict):
    format: str
    name: NotRequired[str | None]
    noise_w: NotRequired[float]
    path_loss_exponent: NotRequired[float]
    max_power_w: NotRequired[float | None]
    horizon_s: NotRequired[float | None]
    channels: Annotated[list[_Channel], _list(limits.MAX_CHANNELS, 1)]
    relays: NotRequired[Annotated[list[_Relay], _list(limits.MAX_RELAYS)]]
    pairs: Annotated[list[_Pair], _list(limits.MAX_PAIRS)]
    changes: NotRequired[Annotated[list[_Change], _list(limits.MAX_CHANGES)]]
    link_changes: NotRequired[Annotated[list[_LinkChange], _list()]]
    rules: NotRequired[dict[str, Any]]
    by_channel: NotRequired[bool]
    site: NotRequired[_Site]
    is_piece: NotRequired[bool]


_SCHEMA = TypeAdapter(_File)
_PARTS: dict[object, type] = {
    "channels": _Channel,
    "relays": _Relay,
    "pairs": _Pair,
    "gains": _PairGains,
    "changes": _Change,
    "link_changes": _LinkChange,
    "site": _Site,
}


def _fields_at(location: Sequence[object]) -> Iterable[str]:
    names = [part for part in location if isinstance(part, str)]
    return (_PARTS[names[-1]] if names else _File).__annotations__


def validated(document: dict[str, Any]) -> Any:
    try:
        return _SCHEMA.validate_python(document)
    except ValidationError as error:
        raise InputError(explain(error, _fields_at)) from None
