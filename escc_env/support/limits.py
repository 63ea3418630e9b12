"""The sizes and magnitudes past which input is refused. docs/reference.md lists them."""

from typing import Any

from pydantic import Field

from escc_env.support.errors import InputError

MAX_PAIRS = 1_000_000
MAX_INTERFERING = 2_000
MAX_RELAYS = 4_096
MAX_CHANNELS = 1_024
MAX_LEVELS = 32
MAX_CHANGES = 1_000_000
MAX_NODES = 100_000
MAX_RECORDS = 10_000_000
MAX_SAMPLES = 1_000_000
MAX_STREAM_BYTES = 4 * 2**30
MAX_SEED = 2**64 - 1
MAX_FILE_BYTES = 256 * 2**20
MAX_FILE_VALUES = 16_000_000
MAX_NESTING = 16
MAX_ARRAY_BYTES = 2 * 2**30

# Within these ranges no product or quotient in the model overflows.
RATE_MBPS = (1e-9, 1e9)
BANDWIDTH_MHZ = (1e-9, 1e9)
COORDINATE_M = (-1e8, 1e8)
TIME_S = (0.0, 1e12)
HORIZON_S = (1e-9, 1e12)
INTERVAL_S = (1e-6, 1e12)
NOISE_W = (1e-30, 1e3)
DENSITY = (-250.0, 0.0)
EXPONENT = (0.0, 8.0)
POWER_W = (1e-15, 1e15)
MARGIN_DB = (-100.0, 100.0)
ENERGY_J = (1e-15, 1e15)
GAIN = (1e-90, 1e30)


def within(bounds: tuple[float, float]) -> Any:
    """A pydantic annotation for a closed range."""
    return Field(ge=bounds[0], le=bounds[1])


def check_memory(what: str, size_bytes: float) -> None:
    """Refuse sizes that are each allowed but multiply into too much."""
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"{what} would need {size_bytes / 2**30:.1f} GiB; "
            f"the limit is {MAX_ARRAY_BYTES / 2**30:g} GiB"
        )


def check_interfering(field: str, pairs: int) -> None:
    """Cross gains grow with the square of the pairs."""
    if pairs > MAX_INTERFERING:
        raise InputError(
            f"{field}: needs the cross gains of {pairs:,} pairs; the limit is {MAX_INTERFERING:,}"
        )


def check_values(count: int) -> None:
    if count > MAX_FILE_VALUES:
        raise InputError(f"holds more than the limit of {MAX_FILE_VALUES:,} values")


def check_bytes(size: int, limit: int | None = None) -> None:
    """Refuse content past `limit`, or else past that of a whole file."""
    if size > (limit := limit or MAX_FILE_BYTES):
        raise InputError(f"is larger than the limit of {limit / 2**20:g} MiB (unzipped)")
