"""The render modes of the single environment."""

from typing import Any

from escc_env.rendering.picture import DPI, SIZE_INCHES, as_pixels, draw_scene
from escc_env.rendering.scene import Scene, as_text
from escc_env.rendering.style import without_tex


class Viewer:
    """Shows scenes as text, as pixels or in a window."""

    def __init__(self, mode: str, frames_per_s: float) -> None:
        self.mode, self.frames_per_s = mode, frames_per_s
        self._window: Any = None
        self._round_s: float | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def render(self, scene: Scene) -> Any:
        if self.mode != "human":
            return as_text(scene) if self.mode == "ansi" else as_pixels(scene)
        shown_s, self._round_s = self._round_s, scene.time_s if scene.review else None
        if scene.review and shown_s == scene.time_s:
            return None  # one picture for a whole round of reviews, which takes no time
        from matplotlib import pyplot  # picks a window system, so the other modes avoid it

        if self._window is None:
            self._window = pyplot.figure(figsize=SIZE_INCHES, dpi=DPI)
            self._window.show()
        canvas = draw_scene(scene, self._window).canvas
        with without_tex():  # ticks are made as they are drawn
            canvas.draw_idle()
            canvas.start_event_loop(1 / self.frames_per_s)
        return None

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None
