"""Short fingerprints of values, by which output folders know their inputs."""

import hashlib

import numpy as np


def digest(value: object) -> str:
    """A fingerprint of a `Network`, a `Site` or bytes."""
    sha = hashlib.sha256()
    for part in [value] if isinstance(value, bytes) else vars(value).values():
        if isinstance(part, np.ndarray):
            sha.update(repr(part.shape).encode() + part.tobytes())
        else:
            sha.update(digest(part).encode() if hasattr(part, "n_nodes") else repr(part).encode())
    return f"sha256:{sha.hexdigest()}"
