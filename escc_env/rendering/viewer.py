"""The render modes of the single environment."""

from typing import TYPE_CHECKING, Any

from escc_env.network import Network
from escc_env.rendering.picture import DPI, SIZE_INCHES, as_pixels, draw_scene
from escc_env.rendering.scene import Scene, as_text

if TYPE_CHECKING:
    from escc_env.env import ESCCEnv


class Viewer:
    """Keeps the episode's map and its power so far."""

    def __init__(self, mode: str) -> None:
        self.mode = mode
        self._network: Network
        self._history: list[tuple[float, float]] = []
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def restart(self, env: "ESCCEnv") -> None:
        self._network, self._history = env.episode(), [(0.0, 0.0)] if env.time_s else []
        self.show(env)

    def record(self, env: "ESCCEnv") -> None:
        self._history.append((env.time_s, env.power_w))

    def render(self, env: "ESCCEnv") -> Any:
        title = f"t = {env.time_s:.2f} s, {env.power_w:.3g} W, {env.totals.energy_j:.4g} J so far"
        history = [*self._history, (env.time_s, env.power_w)]
        scene = Scene(self._network, env.pair_ids(), env.allocation(), title, history)
        if self.mode != "human":
            return as_text(scene) if self.mode == "ansi" else as_pixels(scene)
        from matplotlib import pyplot  # picks a window system, so the other modes avoid it

        if self._window is None:
            self._window = pyplot.figure(figsize=SIZE_INCHES, dpi=DPI)
            self._window.show()
        canvas = draw_scene(scene, self._window).canvas
        canvas.draw_idle()
        canvas.start_event_loop(1 / env.metadata["render_fps"])
        return None

    def show(self, env: "ESCCEnv") -> None:
        if self.mode == "human":
            self.render(env)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None
