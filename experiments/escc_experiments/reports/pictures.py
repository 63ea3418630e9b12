"""The files that `escc render` writes."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from escc_env import Allocation, ESCCEnv, Network, Scenario, generate
from escc_env.files.writing import replacing
from escc_env.rendering.picture import as_pixels, draw_scene
from escc_env.rendering.scene import Health, Scene
from escc_env.rendering.style import save_figure
from escc_env.support.aliases import Array
from escc_env.support.errors import real_number
from escc_experiments.running.columns import POLICY, Row, marked
from escc_experiments.running.episodes import watch
from escc_experiments.running.named_policies import NamedPolicy
from escc_experiments.running.seeding import run_seeded
from escc_solvers import Result

_FRAME_MS = 250


def save_solution(network: Network, result: Result, path: Path) -> None:
    """Without an allocation, every pair is drawn as unserved."""
    nobody = np.full(network.n_pairs, -1)
    allocation = result.allocation or Allocation(nobody, nobody, np.zeros(network.n_pairs))
    title = f"{result.solver}: {result.status}"
    if result.total_power_w is not None:
        title += f", {result.total_power_w:.4g} W"
    title = f"{network.name[:50]} - {title}" if network.name else title
    save_figure(draw_scene(Scene(network, np.arange(network.n_pairs), allocation, title)), path)


class _Moment(NamedTuple):
    pairs: Array
    allocation: Allocation
    moves: int
    known: int
    """The length of the power's history by then."""
    health: Health = Health()


class _Recorder:
    """An observer that keeps the whole history of the power, but only the moments to be drawn."""

    def __init__(self, times_s: Array) -> None:
        self.times_s, self.history = times_s, [(0.0, 0.0)]
        self._moments: list[_Moment] = []
        self._latest = _Moment(np.zeros(0, np.int64), Allocation([], [], []), 0, 1)

    def __call__(self, env: ESCCEnv) -> None:
        self._moments = self.moments(int(np.searchsorted(self.times_s, env.time_s)))
        self.history.append((env.time_s, env.power_w))
        moves, known = env.totals.moved_pairs, len(self.history)
        health = Health.of(env.network_state())
        self._latest = _Moment(env.pair_ids(), env.allocation(), moves, known, health)

    def moments(self, count: int) -> list[_Moment]:
        return self._moments + [self._latest] * (count - len(self._moments))


def _scenes(scenario: Scenario, entry: NamedPolicy, seed: int, times_s: Array) -> Iterator[Scene]:
    def record() -> tuple[Row, _Recorder]:
        recorder = _Recorder(times_s)
        return watch(entry, scenario, seed, recorder), recorder

    network, (row, recorder) = generate(scenario, seed), run_seeded(seed, record)
    name, history = marked(entry.label[:50], row.get("kind", POLICY)), recorder.history
    peak_w = max(power for _, power in history)
    for time_s, moment in zip(times_s, recorder.moments(len(times_s))):
        power_w = history[moment.known - 1][1]
        title = f"{name}: t = {time_s:.1f} s, {power_w:.3g} W"
        if "move_energy_j" in row:
            title += f", {moment.moves} move{'s' * (moment.moves != 1)}"
        so_far = [*history[: moment.known], (time_s, power_w)]
        yield Scene(
            network, moment.pairs, moment.allocation, title, so_far, peak_w, None, moment.health
        )


def save_moment(scenario: Scenario, entry: NamedPolicy, seed: int, at_s: float, path: Path) -> None:
    """What a policy has made of an episode by this time."""
    at_s = real_number("--at", at_s, 0, generate(scenario, seed).horizon_s)
    (scene,) = _scenes(scenario, entry, seed, np.array([at_s]))
    save_figure(draw_scene(scene), path)


def save_episode(
    scenario: Scenario, entry: NamedPolicy, seed: int, frames: int, path: Path
) -> None:
    """A GIF of one episode, with frames at equal steps of time, however many decisions it has."""
    times_s = np.linspace(0, generate(scenario, seed).horizon_s, frames)
    images = [
        Image.fromarray(as_pixels(scene)).quantize(128, Image.Quantize.FASTOCTREE)
        for scene in _scenes(scenario, entry, seed, times_s)
    ]
    with replacing(path) as scratch:
        images[0].save(
            scratch, "GIF", save_all=True, append_images=images[1:], duration=_FRAME_MS, loop=0
        )
