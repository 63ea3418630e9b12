"""A run's resumable state, format `escc-checkpoint/1`. Loading it runs no code."""

import sys
import sysconfig
from pathlib import Path
from typing import Any

import cloudpickle
import torch

from escc_agents.agent import MODEL_FILE
from escc_agents.training.curve import Point
from escc_agents.training.policies import SCORING_POLICIES
from escc_env import InputError, Scenario
from escc_env.files.reading import check_format, naming
from escc_env.files.writing import replacing
from escc_env.scenario import HELD

FORMAT = "escc-checkpoint/1"
RUN_FORMAT = "escc-run/2"
FILE = "checkpoint.pt"


def migrated(described: list[dict[str, Any]], document: dict[str, Any]) -> dict[str, Any]:
    """A run's settings, to compare with those of the scenarios that are `described`.

    Version 1 also listed fields that had no effect. Its digests of networks cannot be taken again.
    """
    if document.get("format") != "escc-run/1":
        return document
    usual = dict(Scenario()) | {"blocking_power_w": 100.0}
    for stored, now in zip(document["settings"]["scenarios"], described):
        for field, value in (usual | stored).items():
            if field in HELD and value and field in now:
                stored[field] = now[field]
            else:
                stored[field] = None if now.get(field) is None and value == usual[field] else value
    return document | {"format": RUN_FORMAT}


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
        try:
            model.policy.load_state_dict(state["policy"])
            model.policy.optimizer.load_state_dict(state["optimizer"])
        except (RuntimeError, ValueError):
            raise InputError("holds a network with other layers; choose a new folder") from None
    points: list[Point] = state["points"]
    model.num_timesteps = points[-1]["steps"]
    return points


def save_model(model: Any, folder: Path) -> None:
    """SB3's zip. It holds the code of a user's policy class, to load without that module."""
    module = sys.modules.get(type(model.policy).__module__)
    file = getattr(module, "__file__", None)
    installed = tuple(sysconfig.get_path(name) for name in ("purelib", "platlib"))
    by_value = (
        file is not None
        and not file.startswith(installed)
        and type(model.policy) not in SCORING_POLICIES
        and type(model.policy).__module__ not in cloudpickle.list_registry_pickle_by_value()
    )
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        with replacing(folder / MODEL_FILE) as scratch:
            model.save(scratch)
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)
