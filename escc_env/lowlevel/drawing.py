"""Scenes and the shared look of figures. Importing this loads matplotlib."""

from escc_env.rendering.picture import as_pixels, draw_scene
from escc_env.rendering.scene import Health, Scene
from escc_env.rendering.style import (
    MARKERS,
    TRUE_TYPE,
    colour,
    plain,
    save_figure,
    tidy,
    without_tex,
)
