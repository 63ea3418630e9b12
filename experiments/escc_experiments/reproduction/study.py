"""Measurements that are taken once, in parallel, and kept."""

import contextlib
import functools
import json
from collections.abc import Callable
from typing import Any

from escc_experiments.reproduction.measures import Record
from escc_experiments.running.journal import Journal
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.workers import WorkerLostError, Workers

Measure = Callable[..., Record]
_CHUNK = 10


def _take(measure: Measure, options: dict[str, Any], seeds: list[int]) -> list[Record]:
    return [measure(seed, **options) for seed in seeds]


class Study:
    """Ask for every series first, then `run`; the lists that `series` returned are then filled."""

    def __init__(self, journal: Journal, seeds: range) -> None:
        self.journal, self.seeds = journal, seeds
        self._series: dict[str, tuple[Measure, dict[str, Any], range, list[Record]]] = {}

    def series(self, measure: Measure, most: int | None = None, **options: Any) -> list[Record]:
        """A record for each seed, or for the first `most`."""
        name = f"{measure.__name__} {json.dumps(options, sort_keys=True)}"
        return self._series.setdefault(name, (measure, options, self.seeds[:most], []))[3]

    @property
    def is_complete(self) -> bool:
        """Whether the journal holds all that was asked for."""
        keys = (f"{name} {seed}" for name, series in self._series.items() for seed in series[2])
        return all(key in self.journal.records for key in keys)

    def run(self, workers: Workers) -> None:
        keys, tasks = [], []
        for name, (measure, options, seeds, _) in self._series.items():
            todo = [seed for seed in seeds if f"{name} {seed}" not in self.journal.records]
            for at in range(0, len(todo), _CHUNK):
                keys.append([f"{name} {seed}" for seed in todo[at : at + _CHUNK]])
                tasks.append(functools.partial(_take, measure, options, todo[at : at + _CHUNK]))
        with (
            progress_bar("batches", True) as report,
            contextlib.closing(workers.run(tasks)) as results,
        ):
            for done, (index, records) in enumerate(results, 1):
                if isinstance(records, WorkerLostError):
                    raise WorkerLostError(f"{keys[index][0]}: {records}")
                self.journal.add(dict(zip(keys[index], records)))
                report(done, len(tasks))
        for name, (_, _, seeds, records) in self._series.items():
            records[:] = [self.journal.records[f"{name} {seed}"] for seed in seeds]
