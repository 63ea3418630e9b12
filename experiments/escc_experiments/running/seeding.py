"""Seeding the generators that a whole process shares: `random`'s, numpy's and torch's."""

import contextlib
import importlib
import os
import random
import sys
import threading
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

_turn = threading.RLock()


def _free_in_child() -> None:
    """A fork copies the lock, but not the thread that would release it."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_in_child)


def exclusive_globals() -> contextlib.AbstractContextManager[object]:
    """Make other threads that ask for the global generators wait. It may be nested."""
    return _turn


class _TorchSeed:
    """Seeds torch now or, as an import hook, at the moment when someone else imports it."""

    def __init__(self, seed: int) -> None:
        high, low = divmod(seed, 2**32)
        self.seed = (low + high * 0x9E3779B9) % 2**32  # torch would drop the high half
        self.saved: tuple[Any, Any] | None = None
        self.active = False

    def __enter__(self) -> None:
        self.active = True
        if sys.modules.get("torch") is None:
            # A new list, since another thread may be walking the old one.
            sys.meta_path = [self, *sys.meta_path]
        else:
            self.apply(importlib.import_module("torch"))  # waits if a thread is still importing it

    def __exit__(self, *_: object) -> None:
        self.active = False
        if self in sys.meta_path:
            sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
        if self.saved is not None:
            generator, state = self.saved
            generator.set_state(state)

    def apply(self, torch: ModuleType) -> None:
        if self.active:
            generator = torch.default_generator
            self.saved = generator, generator.get_state()
            generator.manual_seed(self.seed)  # torch.manual_seed visits every kind of device

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "torch" or self not in (finders := sys.meta_path):
            return None
        # The hooks of enclosing blocks come later in the list, so they seed before this one.
        for finder in finders[finders.index(self) + 1 :]:
            if (spec := finder.find_spec(name, path, target)) is not None:
                if spec.loader is not None:
                    spec.loader = _SeedingLoader(spec, self)  # type: ignore[assignment]
                return spec
        return None


class _SeedingLoader:
    """Stands in for torch's loader until the import begins."""

    def __init__(self, spec: ModuleSpec, seed: _TorchSeed) -> None:
        self.loader: Any = spec.loader
        self.spec, self.seed = spec, seed

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self.spec.loader = self.loader
        self.loader.exec_module(module)
        self.seed.apply(module)


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Code that uses the global generators then draws alike in any process and any thread.

    Threads take turns, and the caller's states come back afterwards. Blocks may be nested.
    """
    with exclusive_globals(), _TorchSeed(seed):
        states = random.getstate(), np.random.get_state()
        try:
            random.seed(seed)
            np.random.seed(divmod(seed, 2**32))
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
