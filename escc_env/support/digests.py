"""Short fingerprints of values, by which output folders know their inputs."""

import hashlib
from typing import Any

import numpy as np

from escc_env.support.arrays import Frozen, fields_of, is_columns

_UNLESS_SET = ("is_piece", "noise_dbm_per_hz", "cross_gain", "cross")
"""Stored runs know their networks by digests that were made without these fields."""


def _content(part: Any) -> bytes:
    if isinstance(part, np.ndarray):
        return repr(part.shape).encode() + part.tobytes()
    if is_columns(part):
        return b"".join(map(_content, part))
    return (digest(part) if isinstance(part, Frozen) else repr(part)).encode()


def digest(value: object) -> str:
    """A fingerprint of a `Network`, a `Site` or bytes."""
    sha = hashlib.sha256()
    for name, part in ({"": value} if isinstance(value, bytes) else fields_of(value)).items():
        if name not in _UNLESS_SET or not (part is None or part is False):
            sha.update(_content(part))
    return f"sha256:{sha.hexdigest()}"
