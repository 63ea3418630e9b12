"""Constants that depend on what an episode comes from, such as a price in watts."""

from collections.abc import Callable, Sequence

import numpy as np

from escc_env.catalogue.entries import Entry
from escc_env.runtime.simulator import Simulator
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays


class PerEpisode(OwnsArrays):
    """Gives `work_out` of each environment's present entry, as `[env, value]`.

    So a network is played alike whether it comes alone, from a list or from a function. `name`
    stands for `work_out` in what the entries keep.
    """

    def __init__(
        self, simulator: Simulator, name: str, work_out: Callable[[Entry], Sequence[float]]
    ) -> None:
        self._simulator, self._name, self._work_out = simulator, name, work_out
        self._catalogue: object = None
        self._entries = np.full(simulator.envs, -1)
        self._values: Array | None = None

    def _of(self, entry: Entry) -> Sequence[float]:
        if self._name not in entry.derived:
            entry.derived[self._name] = self._work_out(entry)
        return entry.derived[self._name]  # type: ignore[no-any-return]

    def __call__(self) -> Array:
        simulator = self._simulator
        if self._values is None:
            self._values = np.tile(np.array(self._of(simulator.entry(0))), (simulator.envs, 1))
        if not simulator.uniform:
            catalogue, entries = simulator.catalogue, simulator.batch.episode["entry"]
            if self._catalogue is not catalogue:  # a new one numbers its entries anew
                self._catalogue, self._entries[:] = catalogue, -1
            for env in np.flatnonzero(entries != self._entries).tolist():
                self._values[env] = self._of(catalogue.entries[entries[env]])
            self._entries[:] = entries
        return self._values
