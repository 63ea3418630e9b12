"""A run's resumable state, format `escc-checkpoint/1`. Loading it runs no code."""

from pathlib import Path
from typing import Any

import torch

from escc_agents.training.curve import Point
from escc_env import InputError
from escc_env.lowlevel.storage import check_format, naming, replacing

FORMAT = "escc-checkpoint/1"
FILE = "checkpoint.pt"


def save_checkpoint(model: Any, points: list[Point], folder: Path) -> None:
    state = {
        "format": FORMAT,
        "policy": model.policy.state_dict(),
        "optimizer": model.policy.optimizer.state_dict(),
        "points": points,
    }
    with replacing(folder / FILE) as scratch, scratch.open("wb") as file:
        torch.save(state, file)


def load_checkpoint(model: Any, folder: Path) -> list[Point]:
    """Restore the model if there is a checkpoint, and return the validations so far."""
    if not (folder / FILE).exists():
        return []
    with naming(folder / FILE):
        try:
            state = dict(torch.load(folder / FILE, weights_only=True))
        except Exception:  # torch reports damage through many kinds of error
            raise InputError("is damaged; delete it to start the run again") from None
        check_format(state, FORMAT)
    model.policy.load_state_dict(state["policy"])
    model.policy.optimizer.load_state_dict(state["optimizer"])
    points: list[Point] = state["points"]
    model.num_timesteps = points[-1]["steps"]
    return points
