"""Compiling ahead of time, where code that is not kept is a failure."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from escc_env.compiling import cache
from escc_env.compiling.decorators import COMPILED
from escc_env.compiling.machine_code import NOTICE
from escc_env.compiling.optional_code import EVERYTHING, use
from escc_env.support.errors import InputError


def _kept_in() -> Path:
    """The cache's folder, if all that this process has compiled could be written there."""
    try:
        if cache.write_faults:
            raise cache.write_faults[-1]
        return cache.root()
    except OSError as fault:
        advice = "Set NUMBA_CACHE_DIR to a folder that can be written, and start again"
        raise InputError(f"cannot keep the compiled code: {fault}. {advice}") from None


@contextlib.contextmanager
def filling_the_cache() -> Iterator[Callable[[], Path]]:
    """Compile every kernel that is called. Yields a function that checks that all was kept."""
    if not COMPILED:
        raise InputError("NUMBA_DISABLE_JIT is set, so nothing can be compiled")
    usual = NOTICE.message
    NOTICE.message = "Compiling all of escc-env, which can take a few minutes."
    try:
        use([EVERYTHING])
        yield _kept_in
    finally:
        NOTICE.message = usual
