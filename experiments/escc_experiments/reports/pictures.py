"""The files that `escc render` writes."""

from pathlib import Path

import numpy as np
from PIL import Image

from escc_env import Allocation, ESCCEnv, Network, Scenario, generate
from escc_env.lowlevel.drawing import Scene, as_pixels, draw_scene, save_figure
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.storage import replacing
from escc_experiments.running.episodes import for_one_env, play_one
from escc_experiments.running.named_policies import NamedPolicy
from escc_experiments.running.seeding import seeded_globals
from escc_solvers import Result
from escc_solvers.policies.baselines import scenario_for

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


def save_episode(
    scenario: Scenario, entry: NamedPolicy, seed: int, frames: int, path: Path
) -> None:
    """A GIF of one episode, with frames at equal steps of time."""
    network = generate(scenario, seed)
    history = [(0.0, 0.0)]
    states: list[tuple[Array, Allocation, int]] = []  # with the length of the history by then
    times = np.linspace(0, network.horizon_s, frames)
    latest = np.zeros(0, np.int64), Allocation([], [], [])

    def record(env: ESCCEnv) -> None:
        nonlocal latest
        while len(states) < frames and times[len(states)] < env.time_s:
            states.append((*latest, len(history)))
        history.append((env.time_s, env.power_w))
        latest = env.pair_ids(), env.allocation()

    with seeded_globals(seed):
        play_one(
            for_one_env(entry, scenario, seed), scenario_for(entry.spec, scenario), seed, record
        )
    states += [(*latest, len(history))] * (frames - len(states))
    peak_w, images = max(power for _, power in history), []
    for time_s, (pairs, allocation, known) in zip(times, states):
        power_w = history[known - 1][1]
        title = f"{entry.label[:50]}: t = {time_s:.1f} s, {power_w:.3g} W"
        scene = Scene(
            network, pairs, allocation, title, [*history[:known], (time_s, power_w)], peak_w
        )
        images.append(Image.fromarray(as_pixels(scene)).quantize(128, Image.Quantize.FASTOCTREE))
    with replacing(path) as scratch:
        images[0].save(
            scratch, "GIF", save_all=True, append_images=images[1:], duration=_FRAME_MS, loop=0
        )
