"""Seeding the global random generators, at which threads take turns."""

import contextlib
import os
import random
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from escc_agents.generators import restoring_generators, torch_generator

T = TypeVar("T")
_turn = threading.RLock()


def _free_in_child() -> None:
    """A fork copies the lock, but not the thread that would release it."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_in_child)


@contextlib.contextmanager
def exclusive_globals() -> Iterator[None]:
    """Other threads wait, and the caller's states come back afterwards. It may be nested."""
    with _turn, restoring_generators():
        yield


def _run_once(seed: int, work: Callable[[], T]) -> T:
    with exclusive_globals():
        high, low = divmod(seed, 2**32)
        random.seed(seed)
        np.random.seed((high, low))
        if (generator := torch_generator()) is not None:
            generator.manual_seed((low + high * 0x9E3779B9) % 2**32)  # it would drop the high half
        return work()


def run_seeded(seed: int, work: Callable[[], T]) -> T:
    """Work that uses the global generators then draws alike in any process and any thread.

    Work that is the first to import torch has found it unseeded, so it is done again.
    """
    if torch_generator() is None:
        try:
            result = _run_once(seed, work)
            if torch_generator() is None:
                return result
        except (Exception, SystemExit):
            if torch_generator() is None:
                raise
    return _run_once(seed, work)
