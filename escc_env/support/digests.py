"""Short fingerprints of values, by which output folders know their inputs."""

import hashlib
from typing import Any

import numpy as np

from escc_env.support.arrays import Frozen, is_columns

_LATER_FIELDS = ("link_changes", "rules")
"""Left out where unused, so that a network keeps the digest that it had without them."""


def _content(part: Any) -> bytes:
    if isinstance(part, np.ndarray):
        return repr(part.shape).encode() + part.tobytes()
    if is_columns(part):
        return b"".join(map(_content, part))
    return (digest(part) if isinstance(part, Frozen) else repr(part)).encode()


def digest(value: object) -> str:
    """A fingerprint of a `Network`, a `Site` or bytes."""
    sha = hashlib.sha256()
    for name, part in ({"": value} if isinstance(value, bytes) else vars(value)).items():
        if name not in _LATER_FIELDS or part:
            sha.update(_content(part))
    return f"sha256:{sha.hexdigest()}"
