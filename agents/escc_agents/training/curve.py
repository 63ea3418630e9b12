"""Validation against the baselines, and the learning curve."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from escc_agents.training.scenarios import Split
from escc_env import Scenario
from escc_env.files.writing import write_csv
from escc_env.rendering.style import colour, plain, save_figure, tidy
from escc_solvers.policies.baselines import build_policy
from escc_solvers.policies.playing import Factory, play_batched
from escc_solvers.policies.tuned import fit_tuned

BASELINES = ("online", "grc", "tuned")
_MOST = 12
Point = dict[str, Any]
"""One validation: `steps`, `seconds`, `env_seconds`, and `energy_j` by scenario."""


def _energy(factory: Factory, scenario: Scenario, seeds: Sequence[int]) -> float:
    return float(np.mean([totals.energy_j for totals in play_batched(factory, scenario, seeds)]))


def _baselines(split: Split) -> dict[str, float]:
    """`tuned` learns from the same episodes as the agent."""
    fit = fit_tuned(split.training)
    return {
        name: _energy(
            partial(build_policy, name, options={}, fit=fit), split.validation, split.seeds
        )
        for name in BASELINES
    }


class Validation:
    def __init__(self, scenarios: Mapping[str, Split]) -> None:
        """Of very many scenarios, only the first few are validated."""
        self.scenarios = scenarios = dict(itertools.islice(scenarios.items(), _MOST))
        self.baselines = {name: _baselines(split) for name, split in scenarios.items()}

    def score(self, factory: Factory) -> dict[str, float]:
        """The mean true energy on each scenario, with masks and without exploration."""
        return {name: _energy(factory, s.validation, s.seeds) for name, s in self.scenarios.items()}

    def write(self, points: list[Point], folder: Path) -> None:
        timing = ("steps", "seconds", "env_seconds")
        header = ["scenario", *timing, "agent_j", *(f"{name}_j" for name in BASELINES)]
        rows = []
        figure = Figure((1 + 3.6 * len(self.scenarios), 3.6), layout="constrained")
        panels = figure.subplots(1, len(self.scenarios), squeeze=False)[0]
        for n, (axes, (name, baselines)) in enumerate(zip(panels, self.baselines.items())):
            energies = [point["energy_j"][name] for point in points]
            for point, energy in zip(points, energies):
                rows.append([n, *(point[key] for key in timing), energy, *baselines.values()])
            axes.plot([p["steps"] for p in points], energies, ".-", color=colour(0), label="agent")
            for m, (policy, energy) in enumerate(baselines.items()):
                style = ("--", "-.", ":")[m]
                axes.axhline(energy, color=colour(m + 1), linestyle=style, label=policy)
            axes.set_title(plain(name))
            tidy(axes, "training steps", "validation energy (J)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
        write_csv(folder / "curve.csv", header, rows)
        save_figure(figure, folder / "curve.png")
